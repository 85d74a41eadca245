"""A registration in stages: pixels, start, field, landmarks. Each is kept until its inputs change."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.field import Field
from ..geometry.image import Image, as_image
from ..geometry.intake import intake
from ..geometry.pixels import Pixels
from ..geometry.transform import Transform, identity
from ..runtime.errors import InputError
from ..runtime.memory import reuse_freed_memory
from ..runtime.progress import SILENT, Progress
from ..runtime.stages import KeptStages
from ..runtime.threads import meanwhile, parallel_map, serial_blas
from .given import Given
from .guidance.guide import Guided, guided, guided_affine, unaided_by_pixels
from .guidance.place import guided_start
from .hmm.model import HmmModel
from .methods import METHODS
from .pair.fields import fingerprint
from .pair.landmarks import Landmarks, checked_landmarks
from .pair.pair import Deformation, Pair, Preview, Side, membership_pixels
from .pair.specimen import specimen
from .result import Fit, Registration
from .settings import AffineSettings
from .start.initial import checked_initial, split_initial
from .start.start import Start, find_start, judged_start
from .verdict.agreement import Agreement, agreement
from .verdict.doubts import doubts, notes, wrong_landmarks
from .verdict.fit import overlay_fit
from .verdict.maps import agreement_map, error_radius, uncertainty_map


class Pipeline:
    """Registers one pair, again and again with other settings, as a live preview does.

    Making it reads no pixel. The arguments are those of `register`.
    """

    def __init__(
        self,
        source: Any,
        target: Any,
        source_mask: Any = None,
        target_mask: Any = None,
        memberships: Any = None,
    ) -> None:
        self.source, self.target = as_image(source), as_image(target)
        self._masks, self._memberships = (source_mask, target_mask), memberships
        self._keep = KeptStages()
        if self.source.grid.ndim != self.target.grid.ndim:
            raise InputError(
                f"The source is {self.source.grid.ndim}D and the target is {self.target.grid.ndim}D. "
                "Take one plane of the volume, or name its extra axis with channel_axis or series_axis."
            )
        self.unmoved = identity(self.source.grid, self.target.grid)

    def run(
        self,
        settings: AffineSettings,
        *,
        landmarks: Any = None,
        numbers: Sequence[int] | None = None,
        initial: Any = None,
        model: HmmModel | None = None,
        rank: int = 0,
        progress: Progress = SILENT,
        preview: Preview = lambda transform: None,
    ) -> Registration:
        """Register with the method that `settings` belong to; `preview` sees the start and each level.

        A `rank` above 0 starts from one of the next best places instead of the best. Warnings call the
        landmarks by their rising `numbers`, and else count them from 1.
        """
        method, ndim = METHODS[settings.kind], self.target.grid.ndim
        points, initial = checked_landmarks(landmarks, ndim), checked_initial(initial, self.unmoved)
        if settings.landmark_mode == "only" and not points:
            raise InputError(
                "The landmark_mode is 'only', but there are no landmarks. Give some, or set it to 'evidence'."
            )
        asked, pairs = settings, (points.source, points.target) if points else None
        reading, starting, deforming = progress.split([1, 6, 1 if settings.kind == "affine" else 12])
        guide: Guided | None = None
        reuse_freed_memory()
        with serial_blas():
            pair, given = self._read(settings, reading)
            pair = replace(pair, model=model)
            settings = method.complete(settings.replace(motion=settings.motion or "affine"), pair)
            if points and settings.landmark_mode == "only":
                start, found, guide = self._from_landmarks(pair, settings, points, initial)
                agreed = agreement(pair, found.transform, start)
                result = self._result(pair, start, found, agreed, guide, numbers)
            else:
                fitting, guiding = deforming.split([4, bool(points)])
                with meanwhile(method.prepare(pair, initial or self.unmoved, settings)):
                    start, transform = self.start(pair, settings, points, initial, starting, rank)
                    pair = replace(pair, support=math.inf if transform.field else start.support)
                    found = self._deformed(pair, start, transform, settings, fitting, preview)
                with meanwhile([found.uncertainty]):
                    key = fingerprint(found.transform), start.support
                    agreed = pair.keep("agreement", key, lambda: agreement(pair, found.transform, start))
                    if points:
                        guide = _guided(pair, found, agreed, points, settings, guiding)
                        preview(guide.transform)
                        agreed = agreement(pair, guide.transform, start)
                    result = self._result(pair, start, found, agreed, guide, numbers)
        progress("Done", 1)
        return replace(result, given=replace(given, settings=asked, landmarks=pairs))

    def pair(self, settings: AffineSettings, progress: Progress) -> Pair:
        """The first stage: both images through the entry check."""
        return self._read(settings, progress)[0]

    def _read(self, settings: AffineSettings, progress: Progress) -> tuple[Pair, Given]:
        budget = 1e6 * settings.max_megapixels

        def read() -> tuple[Pair, Given]:
            def checked(inputs: tuple[str, Image, Any]) -> Pixels:
                name, image, mask = inputs
                return intake(image, mask, name=name, max_pixels=budget, progress=progress)

            names = "source", "target"
            both = parallel_map(checked, zip(names, (self.source, self.target), self._masks, strict=True))
            source, target = parallel_map(lambda i: Side(specimen(both[i], both[1 - i]), names[i]), (0, 1))
            classes = None
            if self._memberships is not None:
                classes = membership_pixels(self._memberships, self.source.grid, source.channels)
            return Pair(source, target, classes), Given.of(both, self._masks)

        return self._keep("pair", budget, read)

    def start(
        self,
        pair: Pair,
        settings: AffineSettings,
        landmarks: Landmarks | None,
        initial: Transform | None,
        progress: Progress,
        rank: int = 0,
    ) -> tuple[Start, Transform]:
        """The second stage: the affine start, with the field that `initial` gives it."""
        shared = AffineSettings(
            **{f.name: getattr(settings, f.name) for f in dataclasses.fields(AffineSettings)}
        ).replace(search=settings.search and not initial, landmark_mode="evidence")
        rough = settings.kind != "affine"
        placed = split_initial(initial, pair.target.grid) if initial else self.unmoved
        matrix = placed.matrix
        if placed.field and rough:
            return pair.keep("given start", matrix.tobytes(), lambda: judged_start(pair, matrix)), placed

        key, (alone, guiding) = (shared, rough, matrix.tobytes()), progress.split([2, bool(landmarks)])
        start = unaided = pair.keep(
            "start", key, lambda: find_start(pair, matrix, shared, alone, rough=rough)
        )
        if landmarks:
            start = pair.keep(
                "guided start",
                (key, landmarks.source.tobytes(), landmarks.target.tobytes()),
                lambda: guided_start(pair, unaided, matrix, landmarks, shared, guiding, rough=rough),
            )
        start = start.ranked(rank)
        return start, replace(self.unmoved, matrix=start.matrix)

    def _deformed(
        self,
        pair: Pair,
        start: Start,
        transform: Transform,
        settings: AffineSettings,
        progress: Progress,
        preview: Preview,
    ) -> Deformation:
        """The third stage: what the images say. A change of the landmarks alone seldom repeats it."""
        mode, settings = settings.landmark_mode, settings.replace(landmark_mode="evidence")

        def deform() -> Deformation:
            if settings.kind != "affine":
                preview(transform)
            found = METHODS[settings.kind].deform(pair, transform, settings, progress.span(0, 0.95), preview)
            progress("Judging the result", 0.95)
            return found

        found = pair.keep("field", (settings, fingerprint(transform), start.support, pair.model), deform)
        return replace(found, settings=found.settings.replace(landmark_mode=mode))

    def _from_landmarks(
        self, pair: Pair, settings: AffineSettings, landmarks: Landmarks, initial: Transform | None
    ) -> tuple[Start, Deformation, Guided]:
        """The pixels only judge this result."""
        placed = split_initial(initial, pair.target.grid) if initial else self.unmoved
        guide = unaided_by_pixels(replace(placed, field=None), landmarks, settings)
        return judged_start(pair, guide.transform.matrix), Deformation(guide.transform, settings), guide

    def _result(
        self,
        pair: Pair,
        start: Start,
        found: Deformation,
        agreed: Agreement,
        guide: Guided | None,
        numbers: Sequence[int] | None,
    ) -> Registration:
        transform, grid = (guide or found).transform, self.target.grid
        fit = Fit(
            pair.keep("fit before", None, lambda: overlay_fit(pair, self.unmoved)),
            overlay_fit(pair, transform),
        )
        reasons, remarks = (
            doubts(start, agreed, transform, clicked=bool(guide)),
            notes(pair, start, transform),
        )
        agreed_map = agreement_map(grid, agreed)
        uncertainty = found.uncertainty()  # last, as another thread may still be at it
        radius, belief = error_radius(uncertainty, agreed), agreed.belief
        if guide:
            remarks = _named_landmarks(guide, numbers, found.settings) + remarks
            radius = guide.radius or radius
            belief = 1.0 if (~guide.wrong).sum() > grid.ndim else belief
        return Registration(
            transform,
            uncertainty and uncertainty_map(grid, radius, belief),
            reasons + remarks,
            found.settings,
            found.model,
            fit,
            found.details,
            trusted=not reasons,
            agreement=agreed_map,
            alternatives=[replace(self.unmoved, matrix=other.matrix) for other in start.others],
            landmark_errors=guide.errors if guide else np.empty(0),
            wrong_landmarks=guide.wrong if guide else np.empty(0, bool),
        )


def _named_landmarks(guide: Guided, numbers: Sequence[int] | None, settings: AffineSettings) -> list[str]:
    """The notes on wrong pairs. A table from which pairs were deleted has gaps in its `numbers`."""
    rows = np.arange(len(guide.errors)) if numbers is None else np.subtract(numbers, 1)
    errors, wrong = np.zeros(rows[-1] + 1), np.zeros(rows[-1] + 1, bool)
    errors[rows], wrong[rows] = guide.errors, guide.wrong
    source = guide.transform.source
    unit = source.unit or ("pixels" if np.allclose(source.spacing, 1) else None)
    return wrong_landmarks(errors, wrong, unit, used=settings.landmark_mode != "evidence")


def _guided(
    pair: Pair,
    found: Deformation,
    agreed: Agreement,
    landmarks: Landmarks,
    settings: AffineSettings,
    progress: Progress,
) -> Guided:
    """The fourth stage: what the landmarks add."""

    def refit(start: Transform, bend: Field) -> Transform:
        bent = replace(pair, support=math.inf, bend=bend, keep=KeptStages())
        return METHODS[settings.kind].deform(bent, start, settings, progress, lambda shown: None).transform

    radius = error_radius(found.uncertainty(), agreed)
    if settings.kind == "affine":
        return guided_affine(found.transform, radius, agreed, landmarks, settings)
    return guided(found.transform, radius, agreed, landmarks, settings, refit)
