"""A registration as a chain of stages: pixels, start, field. Each is redone only when its inputs change."""

from __future__ import annotations

import dataclasses
from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.image import Image, as_image
from ..geometry.intake import intake
from ..geometry.pixels import Pixels
from ..geometry.transform import Transform, identity
from ..runtime.errors import InputError
from ..runtime.progress import SILENT, Progress
from ..runtime.stages import KeptStages
from ..runtime.threads import parallel_map, serial_blas
from .hmm.model import HmmModel
from .methods import METHODS
from .pair.landmarks import Landmarks, checked_landmarks
from .pair.pair import Deformation, Pair, Preview, Side, membership_pixels
from .pair.specimen import specimen
from .result import Fit, Registration
from .settings import AffineSettings
from .start.initial import checked_initial, split_initial
from .start.start import Start, find_start, judged_start
from .verdict.agreement import agreement
from .verdict.doubts import doubts, notes
from .verdict.fit import overlay_fit
from .verdict.maps import agreement_map, uncertainty_map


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
        rank: int = 0,
        progress: Progress = SILENT,
        preview: Preview = lambda transform: None,
    ) -> Registration:
        """Register with the method that `settings` belong to; `preview` sees the start and each level.

        A `rank` above 0 starts from one of the next best places instead of the best.
        """
        method = METHODS[settings.kind]
        points = checked_landmarks(landmarks, self.target.grid.ndim)
        initial = checked_initial(initial, self.unmoved)
        reading, starting, deforming = progress.split([1, 6, 1 if settings.kind == "affine" else 12])
        with serial_blas():
            pair = replace(self.pair(settings, reading), model=model)
            settings = method.complete(settings.replace(motion=settings.motion or "affine"), pair)
            start, transform = self.start(pair, settings, points, initial, starting, rank)
            if not (points or transform.field):
                pair = replace(pair, support=start.support)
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
            def checked(inputs: tuple[str, Image, Any]) -> Pixels:
                name, image, mask = inputs
                return intake(image, mask, name=name, max_pixels=budget, progress=progress)

            names = "source", "target"
            both = parallel_map(checked, zip(names, (self.source, self.target), self._masks, strict=True))
            source, target = parallel_map(lambda i: Side(specimen(both[i], both[1 - i]), names[i]), (0, 1))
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
        rank: int = 0,
    ) -> tuple[Start, Transform]:
        """The second stage: the affine start, with the field that `initial` or the landmarks give it."""
        shared = AffineSettings(
            **{f.name: getattr(settings, f.name) for f in dataclasses.fields(AffineSettings)}
        )
        deformable = settings.kind != "affine"
        placed = split_initial(initial, pair.target.grid) if initial else self.unmoved
        if placed.field and deformable:
            start = pair.keep(
                "given start", placed.matrix.tobytes(), lambda: judged_start(pair, placed.matrix)
            )
            transform = placed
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
            ).ranked(rank)
            transform = replace(self.unmoved, matrix=start.matrix)
        return start, landmarks.pull(transform, pair.target.grid) if landmarks and deformable else transform

    def _result(self, pair: Pair, start: Start, found: Deformation) -> Registration:
        transform = found.transform
        fit = Fit(
            pair.keep("fit before", None, lambda: overlay_fit(pair, self.unmoved)),
            overlay_fit(pair, transform),
        )
        grid, agreed = self.target.grid, agreement(pair, transform, start)
        reasons = doubts(start, agreed, transform)
        return Registration(
            transform,
            found.uncertainty and uncertainty_map(grid, found.uncertainty, agreed),
            reasons + notes(pair, start, transform),
            found.settings,
            found.model,
            fit,
            found.details,
            trusted=not reasons,
            agreement=agreement_map(grid, agreed),
            alternatives=[replace(self.unmoved, matrix=other.matrix) for other in start.others],
        )
