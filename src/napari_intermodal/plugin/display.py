"""Gets pixels ready for the screen in a worker, so that the main thread has none to compute."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..geometry.grid import Grid
from ..geometry.image import Image
from ..geometry.lazy import Box, boxes, chunk_shape, load, stream
from ..geometry.pixels import pitch_for, shape_at_pitch
from ..runtime.progress import Progress

_HELD_BYTES = 1 << 26


def plane_box(grid: Grid, sliders: Mapping[str, int]) -> Box:
    """The plane of a grid that the sliders show, with a thickness of one; all of it if there is none."""
    letters = "ZYX"[-grid.ndim :]
    return tuple(
        slice(sliders[x], sliders[x] + 1) if x in sliders and grid.ndim == 3 else slice(None) for x in letters
    )


def within(grid: Grid, n_pixels: int) -> Grid:
    """The same field of view in at most about `n_pixels`."""
    return grid if grid.size <= n_pixels else grid.resized(shape_at_pitch(grid, pitch_for(grid, n_pixels)))


def settled(image: Image, progress: Progress) -> Image:
    """An image with its coarsest level computed, if that is small. A series stays lazy, frame by frame."""
    *finer, last = image.levels
    if image.series_axis is not None or math.prod(last.shape) * last.dtype.itemsize > _HELD_BYTES:
        return image
    return image.with_data([*finer, _loaded(last, progress)])


def _loaded(data: Any, progress: Progress) -> np.ndarray:
    if isinstance(data, np.ndarray):
        return data
    out, parts = np.empty(data.shape, data.dtype), list(boxes(data.shape, chunk_shape(data)))
    pieces = stream(partial(load, data), parts, _HELD_BYTES, partial(progress, "Drawing the result"))
    for box, piece in zip(parts, pieces, strict=True):
        out[box] = piece
    return out
