"""A registration as a chain of stages: pixels, start, field. Each is redone only when its inputs change."""

from __future__ import annotations

import dataclasses
from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.grid import Grid
from ..geometry.image import Image, as_image, on_grid
from ..geometry.intake import intake
from ..geometry.pixels import grid_within
from ..geometry.transform import Transform, identity
from ..runtime.errors import InputError
from ..runtime.progress import SILENT, Progress
from ..runtime.stages import KeptStages
from ..runtime.threads import parallel_map, serial_blas
from .hmm.model import HmmModel
from .methods import METHODS
from .pair.fields import carried
from .pair.landmarks import Landmarks, checked_landmarks
from .pair.pair import Deformation, Pair, Preview, Side, membership_pixels
from .result import Fit, Registration
from .settings import AffineSettings
from .start.initial import checked_initial, split_initial
from .start.start import Start, find_start
from .verdict.assessment import doubts, overlay_fit

_UNSEEN_STRAIN = 0.1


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
        initial: Any = None,
        model: HmmModel | None = None,
        progress: Progress = SILENT,
        preview: Preview = lambda transform: None,
    ) -> Registration:
        """Register with the method that `settings` belong to; `preview` sees the start and each level."""
        method = METHODS[settings.kind]
        points = checked_landmarks(landmarks, self.target.grid.ndim)
        initial = checked_initial(initial, self.unmoved)
        reading, starting, deforming = progress.split([1, 6, 1 if settings.kind == "affine" else 12])
        with serial_blas():
            pair = replace(self.pair(settings, reading), model=model)
            settings = method.complete(settings.replace(motion=settings.motion or "affine"), pair)
            start, transform = self.start(pair, settings, points, initial, starting)
            if settings.kind != "affine":
                preview(transform)
            found = method.deform(pair, transform, settings, deforming.span(0, 0.95), preview)
            deforming("Judging the result", 0.95)
            if points and settings.kind != "affine":
                found = replace(found, transform=points.pull(found.transform, pair.target.grid))
            result = self._result(pair, start, found)
        progress("Done", 1)
        return result

    def pair(self, settings: AffineSettings, progress: Progress) -> Pair:
        """The first stage: both images through the entry check."""
        budget = 1e6 * settings.max_megapixels

        def read() -> Pair:
            def side(inputs: tuple[str, Image, Any]) -> Side:
                name, image, mask = inputs
                return Side(intake(image, mask, name=name, max_pixels=budget, progress=progress), name)

            sides = zip(("source", "target"), (self.source, self.target), self._masks, strict=True)
            source, target = parallel_map(side, sides)
            if self._memberships is None:
                return Pair(source, target)
            return Pair(
                source, target, membership_pixels(self._memberships, self.source.grid, source.channels)
            )

        return self._keep("pair", budget, read)

    def start(
        self,
        pair: Pair,
        settings: AffineSettings,
        landmarks: Landmarks | None,
        initial: Transform | None,
        progress: Progress,
    ) -> tuple[Start, Transform]:
        """The second stage: the affine start, with the field that `initial` or the landmarks give it."""
        shared = AffineSettings(
            **{f.name: getattr(settings, f.name) for f in dataclasses.fields(AffineSettings)}
        )
        deformable = settings.kind != "affine"
        placed = split_initial(initial, pair.target.grid) if initial else self.unmoved
        if placed.field and deformable:
            start, transform = Start(placed.matrix), placed
        else:
            shared = shared.replace(search=shared.search and not initial)
            key = (
                shared,
                deformable,
                placed.matrix.tobytes(),
                landmarks and np.r_[landmarks.source, landmarks.target].tobytes(),
            )
            start = pair.keep(
                "start",
                key,
                lambda: find_start(pair, placed.matrix, landmarks, shared, progress, rough=deformable),
            )
            transform = replace(self.unmoved, matrix=start.matrix)
        return start, landmarks.pull(transform, pair.target.grid) if landmarks and deformable else transform

    def _result(self, pair: Pair, start: Start, found: Deformation) -> Registration:
        transform = found.transform
        fit = Fit(
            pair.keep("fit before", None, lambda: overlay_fit(pair, self.unmoved)),
            overlay_fit(pair, transform),
        )
        uncertainty = found.uncertainty and _spread_over(self.target.grid, found.uncertainty)
        warnings = doubts(pair, start, transform)
        return Registration(transform, uncertainty, warnings, found.settings, found.model, fit, found.details)


def _spread_over(grid: Grid, uncertainty: Image) -> Image:
    """The uncertainty on all of `grid`. On a huge grid it goes through a warp, which is lazy."""
    between = grid_within(grid, 1 << 24)
    values, known = carried(uncertainty.data, uncertainty.grid, between), uncertainty.grid
    # Beyond the box of a mask nothing was seen, so the error grows with the distance.
    to_known = known.from_world @ between.affine
    for axis, index in enumerate(np.indices(between.shape, sparse=True)):
        at = to_known[axis, axis] * index + to_known[axis, -1]
        beyond = np.maximum(np.abs(at - (known.shape[axis] - 1) / 2) - known.shape[axis] / 2, 0)
        values += (_UNSEEN_STRAIN * known.spacing[axis] * beyond).astype(np.float32)
    found = on_grid(values, between)
    return on_grid(values, grid) if between.shape == grid.shape else identity(between, grid).warp(found)
