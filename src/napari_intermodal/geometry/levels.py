"""The levels of a multiscale image, each in its place in the world."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .grid import Grid, homogeneous
from .image import Image

_ROUNDING = 1.05  # a level's sides are rounded, so its pitch may be a little over a power of 2


def levels_of(image: Image) -> list[Image]:
    """Each level as an image of its own, finest first."""
    found = [image.with_data(image.data)]
    for data in image.levels[1:]:
        shape = tuple(int(data.shape[axis]) for axis in image.spatial_axes)
        found.append(image.with_data(data, _level_grid(found[-1].grid, shape)))
    return found


def level_for(image: Image, pitch: Sequence[float] | np.ndarray) -> Image:
    """The coarsest level that still resolves `pitch`, given along each axis in pixels of the finest."""
    limit = _ROUNDING * np.maximum(pitch, 1) * image.grid.spacing
    return [level for level in levels_of(image) if (level.grid.spacing <= limit).all()][-1]


def _level_grid(finer: Grid, shape: tuple[int, ...]) -> Grid:
    """Pyramids are nearly always made of whole blocks, with the last partial one kept or dropped."""
    ratio = np.divide(finer.shape, shape)
    whole = np.maximum(np.rint(ratio), 1)
    step = np.where(np.abs(finer.shape / whole - shape) < 1, whole, ratio)
    return Grid(shape, finer.affine @ homogeneous(np.diag(step), (step - 1) / 2), finer.unit)
