"""One image's way from pixels to classes, as stages whose last results are kept."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.image import Image
from ..runtime.errors import BlankError, InputError
from ..runtime.memory import require_memory
from ..runtime.progress import SILENT, Progress
from ..runtime.stages import KeptStages
from .background import has_counterstain, parts_by_hue
from .brightness import choose_scale, to_values
from .checks import class_doubts, lesson_doubts, model_doubts, range_doubts
from .fit import Fit, as_result, grouped, measured_classes
from .hmm import Hmm, fit_hmm
from .model import ClassModel, parts_of, plain_legend
from .noise import denoise, measure_noise, scaled_noise
from .pure import pure_classes
from .regions import Graph, connect, settle_boundaries, split_boundaries, watershed
from .result import Classification
from .scan import Scale, Scan, read_scan
from .settings import AnySettings, RegionHmmSettings, UnmixingSettings
from .shading import correct_shading
from .sharpen import blur_to_undo, measure_blur, sharpen
from .stains import in_density, is_stained, stray_light
from .taught.examples import Examples, Strokes
from .taught.looks import Looks
from .taught.pupil import Lesson, Pupil, learn
from .unmix import unmix

_FIRST_CLASSES = RegionHmmSettings(iterations=3)  # they only have to say where each pure class is


class Stages:
    """Classifies one image that is no series. A stage runs again only if what it depends on has changed."""

    def __init__(self, image: Image, mask: Any) -> None:
        self._image, self._mask = image, mask
        self._keep = KeptStages()

    def find(self, k: int, method: str, settings: AnySettings, progress: Progress) -> Classification:
        """Find `k` classes by their intensities alone."""
        reading, fitting, finishing = progress.split([1, 10, 0.5])
        scan, groups = self._scan(reading), np.arange(k)
        if isinstance(settings, UnmixingSettings):
            fit, groups = self._unmix_anew(scan, k, settings, fitting)
        else:
            fit = self._region_hmm(scan, k, None, settings, method, fitting)
        finishing("Measuring classes")
        doubts = class_doubts(fit.scan, fit.hmm.mixture, fit.memberships) + range_doubts(scan.values)
        return grouped(as_result(scan, fit, method, doubts), groups)

    def apply(
        self,
        model: ClassModel,
        method: str,
        settings: AnySettings,
        progress: Progress,
        strokes: Strokes | None = None,
    ) -> Classification:
        """Find the classes of a model. `strokes` are among those that taught it."""
        reading, fitting, finishing = progress.split([1, 10, 0.5])
        scan, parts = self._scan(reading), parts_of(model)
        if model.means.shape[1] != len(scan.values):
            raise InputError(
                f"The model was fitted to {model.means.shape[1]} channels, but the image has "
                f"{len(scan.values)}. Give the same channels, or fit a new model."
            )
        seen = self._seen(scan, parts.floor)
        scale = choose_scale(model, seen, settings.rescale)
        given, rescaled = to_values(parts.hmm, scale), scale is not seen.scale
        k, settings = len(parts.groups), settings.replace(rescale=rescaled)
        if isinstance(settings, UnmixingSettings):
            settings = settings.replace(density=parts.floor is not None)
        if parts.looks is not None:
            fit = self._recognise(parts.looks, parts.floor, scale, strokes, settings, fitting)
        elif isinstance(settings, UnmixingSettings):
            fit = self._unmix(seen, k, given, settings, fitting)
        else:
            fit = self._region_hmm(seen, k, given, settings, method, fitting)
        finishing("Measuring classes")
        doubts = model_doubts(model, method, rescaled) + range_doubts(scan.values)
        found = grouped(as_result(scan, replace(fit, floor=parts.floor), method, doubts), parts.groups)
        matched = replace(found.model, method=model.method, names=model.names, colours=model.colours)
        return replace(found, model=matched if rescaled else model)

    def teach(self, examples: Examples, settings: UnmixingSettings, progress: Progress) -> Classification:
        """Learn the classes from the strokes on this image, and find them."""
        (reading, learning, following), strokes = progress.split([1, 4, 6]), examples.frames[0]
        lesson = learn(examples.ids, [(self._pupil(reading), strokes)], settings.density, learning)
        return self.follow(lesson, strokes, settings, following)

    def follow(
        self, lesson: Lesson, strokes: Strokes | None, settings: UnmixingSettings, progress: Progress
    ) -> Classification:
        """Find the classes of a lesson, to which this image may have given `strokes`."""
        scan, settings = self._scan(), settings.replace(density=lesson.floor is not None)
        scale = self._pupil().seen(lesson.floor).scan.scale
        fit = self._recognise(lesson.looks, lesson.floor, scale, strokes, settings, progress)
        found = as_result(scan, fit, "auto", lesson_doubts(lesson) + range_doubts(scan.values))
        return replace(found, model=found.model.named(*plain_legend(lesson.ids)))

    def pupil(self) -> Pupil | None:
        """The image, to learn from; ``None`` if it shows nothing."""
        try:
            return self._pupil()
        except BlankError:
            return None

    def _scan(self, progress: Progress = SILENT) -> Scan:
        return self._keep("scan", (), lambda: read_scan(self._image, self._mask, progress))

    def _seen(self, scan: Scan, floor: np.ndarray | None) -> Scan:
        """The scan in the terms of the classes: as it is, or in optical density."""
        if floor is None:
            return scan
        return self._keep("dense", floor.tobytes(), lambda: in_density(scan, floor))

    def _pupil(self, progress: Progress = SILENT) -> Pupil:
        scan = self._scan(progress)
        _require_bytes(scan, 16 * len(scan.values) + 100)
        return self._keep("pupil", (), lambda: Pupil(scan))

    def _recognise(
        self,
        looks: Looks,
        floor: np.ndarray | None,
        scale: Scale,
        strokes: Strokes | None,
        settings: AnySettings,
        progress: Progress,
    ) -> Fit:
        pupil = self._pupil().seen(floor)
        scan = pupil.scan
        _require_bytes(scan, len(looks.classes.means) * (16 + 4 * len(looks.basis.axes)) + 60)
        memberships = pupil.classify(looks, scale, strokes, progress)
        own = Scale(looks.offset, looks.gain).within(scale)  # the same features, of this image's intensities
        looks = replace(
            looks, offset=scan.scale.offset + scan.scale.gain * own.offset, gain=scan.scale.gain * own.gain
        )
        return Fit(memberships, measured_classes(scan, memberships), scan, settings, floor, looks)

    def _region_hmm(
        self,
        scan: Scan,
        k: int,
        given: Hmm | None,
        settings: RegionHmmSettings,
        method: str,
        progress: Progress,
    ) -> Fit:
        discrete = method == "rbhmm"
        _require_bytes(scan, 8 * k + 24 * len(scan.values) + 20 if discrete else 24 * k + 80)
        dividing, fitting = progress.split([1, 1 if discrete else 8])
        graph = self._graph(scan, _identity(scan), method, dividing)
        memberships, hmm = fit_hmm(graph, k, settings, discrete=discrete, given=given, progress=fitting)
        order = np.arange(k) if given else _darkest_first(hmm, scan.scale)
        return Fit(graph.paint(memberships[order]), hmm.reordered(order), scan, settings)

    def _unmix_anew(
        self, scan: Scan, k: int, settings: UnmixingSettings, progress: Progress
    ) -> tuple[Fit, np.ndarray]:
        """Choose the terms and the number of parts, and unmix. Also gives each part's class."""
        density, shades = settings.density, settings.backgrounds
        if density is None:
            density = self._keep("stained", k, lambda: is_stained(scan, k))
        floor = stray_light(scan) if density else None
        seen = self._seen(scan, floor)
        (choosing, unmixing), hmm = progress.split([bool(density), 1]), None
        if density and shades in (None, 2):
            key = k, settings.noise, settings.shading, shades
            shades, hmm = self._keep("shades", key, lambda: self._two_shades(seen, k + 1, settings, choosing))
        shades = shades or 1
        settings, parts = settings.replace(density=density, backgrounds=shades), np.arange(k + shades - 1)
        fit = self._unmix(seen, len(parts), None, settings, unmixing, hmm)
        groups = np.minimum(parts, k - 1) if density else np.maximum(parts - shades + 1, 0)
        return replace(fit, floor=floor), groups

    def _two_shades(
        self, scan: Scan, n: int, settings: UnmixingSettings, progress: Progress
    ) -> tuple[int, Hmm | None]:
        """How many shades a stained background has, unless that is set; if two, also all `n` parts."""
        cleaning, finding = progress.split([4, 2])
        even, key, _ = self._cleaned(scan, n, None, settings, cleaning)
        if n == 3:
            hmm = self._pure(even, key, n, finding)
            two = has_counterstain(even, hmm.mixture)
        else:
            parts, two = parts_by_hue(even, self._graph(even, key, "auto", finding), n)
            hmm = Hmm(parts, np.full((n, n), 1 / n))
        return (2, hmm) if two or settings.backgrounds == 2 else (1, None)

    def _unmix(
        self,
        scan: Scan,
        k: int,
        given: Hmm | None,
        settings: UnmixingSettings,
        progress: Progress,
        found: Hmm | None = None,
    ) -> Fit:
        """The parts are `given` by a model, or were `found` in this scan already, or are found now."""
        _require_bytes(scan, 8 * k + 24 * len(scan.values) + 20)
        cleaning, finding, sharpening, unmixing = progress.split([4, 2, 1, 2])
        even, key, (level, noise) = self._cleaned(scan, k, given, settings, cleaning)
        lattice, values, hmm = even.lattice, even.values, given or found or self._pure(even, key, k, finding)
        width = self._keep("blur", key, lambda: measure_blur(lattice, values, sharpening.span(0, 0)))
        blur = blur_to_undo(width, hmm.mixture, noise) if settings.blur is None else settings.blur
        sharp = sharpen(lattice, values, hmm.mixture, noise, blur, sharpening) if blur else values
        fractions = unmix(lattice, sharp, hmm.mixture, noise, max(width - blur / 2, 0), unmixing)
        return Fit(fractions, hmm, even, settings.replace(noise=level, blur=blur))

    def _cleaned(
        self, scan: Scan, k: int, given: Hmm | None, settings: UnmixingSettings, progress: Progress
    ) -> tuple[Scan, Hashable, tuple[float, np.ndarray]]:
        """The scan without noise and shading; what that depends on; and the `scaled_noise`."""
        (smoothing, levelling), lattice, terms = progress.split([3, 1]), scan.lattice, _identity(scan)
        measured = self._keep("noise", terms, lambda: measure_noise(lattice, scan.values))
        level, noise = scaled_noise(measured, settings.noise)
        values = smooth = self._keep(
            "smooth", (terms, level), lambda: denoise(lattice, scan.values, noise, smoothing)
        )
        known = None if given is None else given.mixture.means
        key = (terms, level, settings.shading and (k if known is None else known.tobytes()))
        if settings.shading:
            stained = scan is not self._scan()
            values = self._keep(
                "even", key, lambda: correct_shading(lattice, smooth, k, known, levelling, stained=stained)
            )
        return replace(scan, values=values), key, (level, noise)

    def _pure(self, scan: Scan, key: Hashable, k: int, progress: Progress) -> Hmm:
        dividing, fitting, purifying = progress.split([2, 1, 2])

        def find() -> Hmm:
            _, hmm = fit_hmm(self._graph(scan, key, "auto", dividing), k, _FIRST_CLASSES, progress=fitting)
            hmm = replace(hmm, mixture=pure_classes(scan.lattice, scan.values, hmm.mixture, purifying))
            return hmm.reordered(_darkest_first(hmm, scan.scale))

        return self._keep("pure", (key, k), find)

    def _graph(self, scan: Scan, key: Hashable, method: str, progress: Progress) -> Graph:
        flooding, refining, connecting = progress.split([3, 1, 2])
        lattice, values = scan.lattice, scan.values

        def build() -> Graph:
            regions = self._keep("basins", key, lambda: watershed(lattice, values, flooding))
            if method == "frbhmm":
                regions = split_boundaries(lattice, regions, refining)
            elif method == "rbhmm":
                regions = settle_boundaries(lattice, values, connect(lattice, values, regions, refining))
            return connect(lattice, values, regions, connecting)

        return self._keep("graph", (key, method), build)


def _identity(scan: Scan) -> Hashable:
    """Tells the scan as it was read from the same in optical density."""
    return scan.scale.offset.tobytes(), scan.scale.gain.tobytes()


def _require_bytes(scan: Scan, per_voxel: int) -> None:
    """`per_voxel` is a stage's estimate of its peak: so much a class, so much a channel, and the rest."""
    require_memory(per_voxel * scan.lattice.size, "The classification", "Crop the image, or use a mask.")


def _darkest_first(hmm: Hmm, scale: Scale) -> np.ndarray:
    return np.argsort(hmm.mixture.means @ scale.gain, kind="stable")
