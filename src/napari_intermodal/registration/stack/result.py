"""What aligning a stack gives the user."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...geometry.grid import unit_ratio
from ...geometry.image import Image
from ...geometry.series import as_lazy, count_frames, is_image_list, series_like, stacked, take_frame
from ...geometry.transform import Transform
from ...runtime.errors import InputError
from ...runtime.memory import fits_at_once
from ...runtime.threads import parallel_map
from ..settings import AffineSettings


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

    def warp(self, stack: Any, *, fill: float = 0) -> Image:
        """Resample every frame of a stack once, with all its channels; a lazy stack stays lazy.

        Parameters
        ----------
        stack : Image or array-like
            The registered stack, or another with the same frames. A bare array's series runs along axis 0.
        fill : float
            The value where a frame does not reach.
        """
        return self._warp(stack, lambda transform, frame: transform.warp(frame, fill=fill))

    def warp_labels(self, stack: Any) -> Image:
        """Like `warp`, but keep label ids exactly."""
        return self._warp(stack, Transform.warp_labels)

    def _warp(self, stack: Any, warp_frame: Callable[[Transform, Any], Image]) -> Image:
        if is_image_list(stack):
            self._check_count(len(stack))
            return stacked(
                parallel_map(lambda i: warp_frame(self.transforms[i], stack[i]), range(len(stack)))
            )
        series = series_like(stack, self.transforms[0].source)
        self._check_count(count_frames(series))
        if not fits_at_once(series.data.size * series.data.dtype.itemsize):
            series = series.with_data([as_lazy(level) for level in series.levels])
        frames = parallel_map(
            lambda i: warp_frame(self.transforms[i], take_frame(series, i)), range(len(self.transforms))
        )
        levels = [
            np.stack(level, series.series_axis or 0)
            for level in zip(*(frame.levels for frame in frames), strict=True)
        ]
        return series.with_data(levels, frames[0].grid)

    def _check_count(self, n_frames: int) -> None:
        if n_frames != len(self.transforms):
            raise InputError(
                f"The stack has {n_frames} frames, but {len(self.transforms)} were registered. "
                "Give a stack with the same frames, and check its series_axis."
            )
