"""One image's way from pixels to classes, as stages whose last results are kept."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..geometry.grid import Grid
from ..geometry.image import Image
from ..geometry.intake import intake
from ..geometry.sampling import draw_indices
from ..runtime.memory import require_memory
from ..runtime.progress import Progress
from ..runtime.stages import KeptStages
from .checks import class_warnings, range_warnings
from .hmm import Hmm, fit_hmm
from .lattice import Lattice, lay_out
from .model import ClassModel, Scale, choose_scale
from .noise import denoise, measure_noise, scaled_noise
from .pure import pure_classes
from .regions import Graph, connect, split_boundaries, watershed
from .result import Classification
from .settings import RegionHmmSettings, UnmixingSettings
from .shading import correct_shading
from .sharpen import blur_to_undo, measure_blur, sharpen
from .unmix import unmix

AnySettings = UnmixingSettings | RegionHmmSettings
_N_SAMPLES = 30_000
_FIRST_CLASSES = RegionHmmSettings(iterations=3)  # they only have to say where each pure class is


@dataclass(frozen=True, eq=False)
class _Input:
    lattice: Lattice
    values: np.ndarray
    grid: Grid
    scale: Scale
    drawn: np.ndarray  # the flat indices of a sample of valid voxels


@dataclass(frozen=True, eq=False)
class _Fit:
    memberships: np.ndarray  # (k, lattice.size)
    hmm: Hmm
    values: np.ndarray  # as the watershed sees them
    settings: AnySettings


class Stages:
    """Classifies one image that is no series. A stage runs again only if what it depends on has changed."""

    def __init__(self, image: Image, mask: Any) -> None:
        self._image, self._mask = image, mask
        self._keep = KeptStages()

    def run(
        self, k: int, method: str, model: ClassModel | None, settings: AnySettings, progress: Progress
    ) -> Classification:
        """Find `k` classes, or those of a `model`."""
        reading, fitting, finishing = progress.split([1, 10, 0.5])
        data = self._keep("input", (), lambda: _read(self._image, self._mask, reading))
        # Bytes; the fuzzy graph has nearly a region for each voxel.
        per_voxel = 24 * k + 80 if method == "frbhmm" else 8 * k + 24 * len(data.values) + 20
        require_memory(per_voxel * data.lattice.size, "The classification", "Crop the image, or use a mask.")
        samples = data.values[:, data.drawn]
        scale = data.scale if model is None else choose_scale(model, data.scale, samples, settings.rescale)
        given = None if model is None else scale.adopt(model)
        if isinstance(settings, UnmixingSettings):
            fit = self._unmix(data, k, given, settings, fitting)
        else:
            fit = self._region_hmm(data, k, given, settings, method == "rbhmm", fitting)
        finishing("Measuring classes")
        if model is not None:
            fit = replace(fit, settings=fit.settings.replace(rescale=scale is not data.scale))
        return _result(data, fit, method, model)

    def _region_hmm(
        self,
        data: _Input,
        k: int,
        given: Hmm | None,
        settings: RegionHmmSettings,
        discrete: bool,
        progress: Progress,
    ) -> _Fit:
        dividing, fitting = progress.split([1, 1 if discrete else 8])
        graph = self._graph(data.lattice, data.values, (), not discrete, dividing)
        memberships, hmm = fit_hmm(graph, k, settings, discrete=discrete, given=given, progress=fitting)
        order = np.arange(k) if given else _darkest_first(hmm, data.scale)
        return _Fit(graph.paint(memberships[order]), hmm.reordered(order), data.values, settings)

    def _unmix(
        self, data: _Input, k: int, given: Hmm | None, settings: UnmixingSettings, progress: Progress
    ) -> _Fit:
        smoothing, levelling, finding, sharpening, unmixing = progress.split([3, 1, 2, 1, 2])
        lattice = data.lattice
        measured = self._keep("noise", (), lambda: measure_noise(lattice, data.values))
        level, noise = scaled_noise(measured, settings.noise)
        values = smooth = self._keep("smooth", level, lambda: denoise(lattice, data.values, noise, smoothing))
        known = None if given is None else given.mixture.means
        key = (level, settings.shading and (k if known is None else known.tobytes()))
        if settings.shading:
            values = self._keep("even", key, lambda: correct_shading(lattice, smooth, k, known, levelling))
        hmm = given or self._keep("pure", (key, k), lambda: self._pure(data, values, key, k, finding))
        width = self._keep("blur", key, lambda: measure_blur(lattice, values, sharpening.span(0, 0)))
        blur = blur_to_undo(width, hmm.mixture, noise) if settings.blur is None else settings.blur
        sharp = sharpen(lattice, values, hmm.mixture, noise, blur, sharpening) if blur else values
        fractions = unmix(lattice, sharp, hmm.mixture, noise, max(width - blur / 2, 0), unmixing)
        return _Fit(fractions, hmm, values, settings.replace(noise=level, blur=blur))

    def _pure(self, data: _Input, values: np.ndarray, key: Hashable, k: int, progress: Progress) -> Hmm:
        dividing, fitting, purifying = progress.split([2, 1, 2])
        graph = self._graph(data.lattice, values, key, False, dividing)
        _, hmm = fit_hmm(graph, k, _FIRST_CLASSES, progress=fitting)
        hmm = replace(hmm, mixture=pure_classes(data.lattice, values, hmm.mixture, purifying))
        return hmm.reordered(_darkest_first(hmm, data.scale))

    def _graph(
        self, lattice: Lattice, values: np.ndarray, key: Hashable, refine: bool, progress: Progress
    ) -> Graph:
        flooding, refining, connecting = progress.split([3, 1, 2])

        def build() -> Graph:
            basins = self._keep("basins", key, lambda: watershed(lattice, values, flooding))
            regions = split_boundaries(lattice, basins, refining) if refine else basins
            return connect(lattice, values, regions, connecting)

        return self._keep("graph", (key, refine), build)


def _read(image: Image, mask: Any, progress: Progress) -> _Input:
    pixels = intake(image, mask, progress=progress.span(0, 0.7))
    progress("Reading the image", 0.7)
    lattice, values = lay_out(pixels)
    drawn = draw_indices(lattice.valid, _N_SAMPLES)
    return _Input(lattice, values, pixels.grid, Scale(pixels.offset, pixels.gain), drawn)


def _darkest_first(hmm: Hmm, scale: Scale) -> np.ndarray:
    return np.argsort(hmm.mixture.means @ scale.gain, kind="stable")


def _result(data: _Input, fit: _Fit, method: str, given: ClassModel | None) -> Classification:
    samples, classes = data.values[:, data.drawn], fit.hmm.mixture
    weights = fit.memberships[:, data.drawn].astype(float) ** 8 + 1e-30  # the nearly pure voxels
    deviations = (samples - classes.means[:, :, None]) ** 2 * weights[:, None]
    spreads = np.sqrt(deviations.sum(2) / weights.sum(1, keepdims=True))
    shares = fit.memberships.sum(1, dtype=float) / np.count_nonzero(data.lattice.valid)
    model = data.scale.export(fit.hmm, given.method if given else method, samples)
    return Classification(
        data.lattice.to_image(fit.memberships),
        data.grid,
        data.scale.offset + data.scale.gain * classes.means,
        data.scale.gain * spreads,
        given if given and not fit.settings.rescale else model,
        fit.settings,
        class_warnings(classes, shares, method, given, bool(fit.settings.rescale))
        + range_warnings(data.values),
        _find_regions=partial(_regions, data.lattice, fit.values),
    )


def _regions(lattice: Lattice, values: np.ndarray) -> np.ndarray:
    return lattice.to_image(watershed(lattice, values) + 1)
