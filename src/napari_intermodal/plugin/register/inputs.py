"""What a registration starts from, and what it ends with. Both may be used in a worker."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from ...geometry.grid import Grid
from ...geometry.intake import intake
from ...geometry.pixels import Pixels
from ...geometry.series import take_channels
from ...geometry.transform import Transform
from ...registration.pipeline import Pipeline
from ...registration.verdict.maps import MAX_MAP_PIXELS
from ...runtime.progress import Progress
from ..layers import Axes, Snapshot, merged
from ..masks import Mask, on_frame
from .landmarks.pairs import SOURCE, PointPair
from .landmarks.subject import plainly_missed

VIEW_PIXELS = 1 << 22  # of each image in a view; more than a screen has


@dataclass(frozen=True, eq=False)
class Inputs:
    """The layers of a run, with the stages that were computed from them.

    Attributes
    ----------
    owner : hashable
        Runs with the same owner update the same layers.
    name : str
        The source's.
    source, target : tuple of Snapshot
        One for each channel layer. A series that is aligned to itself has no target.
    masks : tuple of Mask
        A pair's two, or the one of a series.
    reference : str or int
        For such a series, the frame that the others are aligned to.
    channels : list of int or None
        Those of the source that a series' motion is estimated on.
    crop : bool
        Whether a series is shown only where all its frames reach.
    files : tuple
        The paths that the source and the target were opened from, or ``None``.
    readers : tuple
        The plugins that opened those.
    key : hashable
        Is the same for all runs on these two images, whichever of their channels they take.
    roles : tuple
        Those of the source's leading axes, and of the target's.
    edition : int
        Counts the user's changes to the layers, so that a result knows when it is out of date.
    """

    owner: Hashable
    name: str
    source: tuple[Snapshot, ...]
    target: tuple[Snapshot, ...]
    masks: tuple[Mask, ...] = ()
    memberships: tuple[Snapshot, ...] = ()
    reference: str | int = "previous"
    channels: list[int] | None = None
    crop: bool = False
    files: tuple[str | None, str | None] = (None, None)
    readers: tuple[str | None, str | None] = (None, None)
    key: Hashable = None
    roles: tuple[tuple[str, ...], ...] = ()
    edition: int = 0
    _pixels: list[Pixels] = field(default_factory=list, init=False)

    @property
    def is_series(self) -> bool:
        """Whether there is a transform for each frame."""
        return "T" in self.source[0].axes

    @property
    def over(self) -> Axes:
        """The axes of the layer that results lie over."""
        return (self.target or self.source)[0].axes

    @property
    def sides(self) -> tuple[Snapshot, Snapshot]:
        """The first layer of a pair's source, and of its target."""
        return self.source[0], self.target[0]

    @property
    def grids(self) -> tuple[Grid, Grid]:
        """The pixels of a pair's source, and of its target."""
        return self.source[0].image.grid, self.target[0].image.grid

    @property
    def covered(self) -> set[Hashable]:
        """The ids of the layers that a result stands in for."""
        return {each.id for each in self.source} - {each.id for each in self.target}

    @cached_property
    def pipeline(self) -> Pipeline:
        """Keeps the stages of a pair from one preview to the next."""
        masks = [make() for make in self.masks] or [None, None]
        memberships = merged(self.memberships) if self.memberships else None
        source, target = merged(self.source), merged(self.target)
        if self.channels is not None:
            source = take_channels(source, self.channels)
            target = (
                take_channels(target, self.channels) if self.target[0].key == self.source[0].key else target
            )
        return Pipeline(source, target, masks[0], masks[1], memberships)

    def pixels(self, progress: Progress) -> Sequence[Pixels]:
        """The source and the target of a pair, small enough to draw."""
        if not self._pixels:
            sides = zip(("source", "target"), (self.source, self.target), progress.split([1, 1]), strict=True)
            self._pixels.extend(
                [intake(merged(x), name=n, max_pixels=VIEW_PIXELS, progress=p) for n, x, p in sides]
            )
        return self._pixels

    def frame(self, index: int, *, as_estimated: bool = False) -> Inputs:
        """One frame of a series, paired with the target's, or else with the frame that it is aligned to.

        That is the first, if a chain of frames leads there; or `as_estimated`, its neighbour in the chain.
        """
        reference = self.reference if isinstance(self.reference, int) else 0
        if as_estimated and self.reference == "previous":
            reference = max(index - 1, 0)
        target = [each.frame(index) for each in self.target] or [
            each.frame(reference) for each in self.source
        ]
        masks = [on_frame(mask, index) for mask in self.masks]
        masks += [(lambda: None) if self.target else on_frame(mask, reference) for mask in self.masks]
        source = tuple(each.frame(index) for each in self.source)
        return replace(self, source=source, target=tuple(target), masks=tuple(masks))

    def without_stages(self) -> Inputs:
        """The same layers, holding on to nothing that was computed."""
        return replace(self)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished registration.

    Attributes
    ----------
    inputs : Inputs
    result : Registration or the result of `register_stack`
    settings : AffineSettings
        As they were asked for, with the automatic ones still open.
    facts : list of str
        The lines of the summary.
    rank : int
        Which of the search's places it started from; 0 is the best.
    placed, reused_model : bool
        Whether it started from where the source lay, and whether it was given its model.
    pairs : tuple of PointPair
        The landmarks that it was given, in the order of the result's.
    """

    inputs: Inputs
    result: Any
    settings: Any
    facts: list[str]
    rank: int = 0
    placed: bool = False
    reused_model: bool = False
    pairs: tuple[PointPair, ...] = ()

    @property
    def errors(self) -> dict[PointPair, float]:
        """How far off each pair is, in the source's world."""
        return dict(zip(self.pairs, self.result.landmark_errors.tolist(), strict=True))

    @property
    def wrong(self) -> list[PointPair]:
        """The pairs that contradict the images and the other pairs."""
        return list(compress(self.pairs, self.result.wrong_landmarks))

    @cached_property
    def overruled(self) -> list[PointPair]:
        """The pairs that were weighed against the images, and that the result still plainly misses."""
        if not self.pairs or self.settings.landmark_mode != "evidence":
            return []
        transform, (source, target) = self.result.transform, self.result.landmarks
        misses = np.linalg.norm(transform.source_to_target(source) - target, axis=1)
        missed = plainly_missed(misses, transform.target)
        return list(compress(self.pairs, missed & ~self.result.wrong_landmarks))

    @property
    def grids(self) -> tuple[Grid, Grid]:
        """The pixels of a pair's source, and of its target."""
        return self.inputs.grids

    def across(self, side: int, points: np.ndarray) -> np.ndarray:
        """Where the result puts (..., ndim) array indices of one side on the other."""
        transform = self.result.transform
        send = transform.source_to_target if side == SOURCE else transform.target_to_source
        return self.grids[1 - side].to_index(send(self.grids[side].to_world(points)))

    @property
    def transforms(self) -> Sequence[Transform]:
        """One for a pair, or one for each frame."""
        return self.result.transforms if self.inputs.is_series else [self.result.transform]

    @property
    def n_bytes(self) -> int:
        """About how much memory it takes to keep."""
        fields = sum(each.field.shifts.nbytes for each in self.transforms if each.field is not None)
        maps = 0 if self.inputs.is_series else 8 * min(self.transforms[0].target.size, MAX_MAP_PIXELS)
        return 2 * fields + maps
