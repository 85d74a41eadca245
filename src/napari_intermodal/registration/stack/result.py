"""What aligning a stack gives the user."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...geometry.grid import unit_ratio
from ...geometry.image import Image
from ...geometry.lazy import Box, lazy_array, load
from ...geometry.series import as_lazy, count_frames, is_image_list, series_like, stacked, take_frame
from ...geometry.transform import Transform, checked_points
from ...runtime.errors import InputError
from ...runtime.memory import fits_at_once
from ...runtime.threads import parallel_map
from ..settings import AffineSettings
from .coverage import cropped

_WHOLE_FRAME = 1 << 23  # pixels; a larger frame of a lazy stack is warped tile by tile


@dataclass(frozen=True, eq=False)
class StackRegistration:
    """The result of `register_stack`.

    Attributes
    ----------
    transforms : list of Transform
        One a frame, with that frame as the source. A chain is composed into one.
    skipped : list of int
        The frames that were blank or matched nothing, and take their neighbours' transforms.
    warnings : list of str
    settings : AffineSettings
        The settings that every frame started from.
    """

    transforms: list[Transform]
    skipped: list[int]
    warnings: list[str]
    settings: AffineSettings

    @property
    def drift(self) -> np.ndarray:
        """How far the reference's centre has moved in each frame, (n_frames, ndim), in the stack's unit."""
        unit, target = self.transforms[0].source.unit, self.transforms[0].target
        moved = [x.target_to_source(target.centre) * unit_ratio(x.source.unit, unit) for x in self.transforms]
        return np.array(moved) - target.centre * unit_ratio(target.unit, unit)

    def warp(self, stack: Any, *, fill: float = 0, crop: bool = False) -> Image:
        """Resample every frame of a stack once, with all its channels; a lazy stack stays lazy.

        Parameters
        ----------
        stack : Image or array-like
            The registered stack, or another with the same frames. A bare array's series runs along axis 0.
        fill : float
            The value where a frame does not reach.
        crop : bool
            Whether to keep only a box that every frame covers. The origin moves to match.
        """
        return self._warp(stack, lambda transform, frame: transform.warp(frame, fill=fill), crop)

    def warp_labels(self, stack: Any, *, crop: bool = False) -> Image:
        """Like `warp`, but keep label ids exactly."""
        return self._warp(stack, Transform.warp_labels, crop)

    def source_to_target(self, points: ArrayLike) -> np.ndarray:
        """Move (n, 1 + ndim) points, each by the transform of its own frame.

        A row is the frame's index from 0, which is kept, and then world coordinates in array order.
        """
        points = checked_points(points, 1 + self.transforms[0].source.ndim)
        moved = points.reshape(-1, points.shape[-1]).copy()
        frames, n = np.rint(moved[:, 0]), len(self.transforms)
        if not np.isin(frames, range(n)).all():
            raise InputError(f"Some points lie in no frame. Count the frames from 0 to {n - 1}.")
        for frame in np.unique(frames).astype(int).tolist():
            own = frames == frame
            moved[own, 1:] = self.transforms[frame].source_to_target(moved[own, 1:])
        return moved.reshape(points.shape)

    def _warp(self, stack: Any, warp_frame: Callable[[Transform, Any], Image], crop: bool) -> Image:
        transforms = cropped(self.transforms) if crop else self.transforms
        if is_image_list(stack):
            self._check_count(len(stack))
            return stacked(parallel_map(lambda i: warp_frame(transforms[i], stack[i]), range(len(stack))))
        series, grid = series_like(stack, transforms[0].source), transforms[0].target
        self._check_count(count_frames(series))
        axis, data = (series.series_axis or 0) % len(series.data.shape), series.data
        in_memory = isinstance(data, np.ndarray) and fits_at_once(data.nbytes)

        def warped(index: int) -> Image:
            return warp_frame(transforms[index], take_frame(series, index))

        small = len(series.levels) == 1 and max(grid.size, series.grid.size) <= _WHOLE_FRAME
        if not in_memory and small and len((first := warped(0)).levels) == 1:
            return series.with_data(_frame_by_frame(warped, first, axis, len(transforms)), grid)
        if not in_memory:
            series = series.with_data([as_lazy(level) for level in series.levels])
        frames = parallel_map(warped, range(len(transforms)))
        levels = [np.stack(level, axis) for level in zip(*(frame.levels for frame in frames), strict=True)]
        return series.with_data(levels, grid)

    def _check_count(self, n_frames: int) -> None:
        if n_frames != len(self.transforms):
            raise InputError(
                f"The stack has {n_frames} frames, but {len(self.transforms)} were registered. "
                "Give a stack with the same frames, and check its series_axis."
            )


def _frame_by_frame(warped: Callable[[int], Image], first: Image, axis: int, n_frames: int) -> Any:
    """One lazy array for all frames, since each read from a stack of lazy arrays walks through them all."""

    def read(box: Box) -> np.ndarray:
        within = (*box[:axis], *box[axis + 1 :])
        return np.stack([load(warped(index).data, within) for index in range(n_frames)[box[axis]]], axis)

    shape, chunks = list(first.data.shape), list(first.data.shape)
    shape.insert(axis, n_frames)
    chunks.insert(axis, 1)
    return lazy_array(read, shape, first.data.dtype, chunks)
