"""Masks, as users give them and as booleans on a grid."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..runtime.errors import InputError
from .grid import Grid, unit_ratio
from .image import Image, on_grid
from .lazy import Box
from .levels import level_for
from .reading import read_box
from .transform import identity


def mask_on(grid: Grid, mask: Any, image_grid: Grid, name: str) -> np.ndarray:
    """A user's mask for an image on `image_grid`, as booleans on `grid`."""
    if isinstance(mask, str | os.PathLike):
        raise InputError(f"The mask {mask} is a file's name. To open a file, use read_image.")
    if isinstance(mask, Sequence) and len(mask) and len(getattr(mask[0], "shape", ())) == grid.ndim:
        mask = Image(mask, spacing=[1] * grid.ndim)  # a bare pyramid
    shape = mask.grid.shape if isinstance(mask, Image) else np.shape(mask)
    # An Image that states no geometry is as bare as its array.
    placed = isinstance(mask, Image) and (mask.grid.placed or shape != image_grid.shape)
    fits = len(shape) == grid.ndim if placed else shape == image_grid.shape
    if not fits or (isinstance(mask, Image) and len(mask.data.shape) != grid.ndim):
        raise InputError(
            f"The mask has shape {np.shape(getattr(mask, 'levels', [mask])[0])}, but the {name} has "
            f"{image_grid.shape}. Give a mask with one value for each pixel."
        )
    if not placed:
        mask = on_grid(mask.levels if isinstance(mask, Image) else mask, image_grid)
    mask = level_for(mask, grid.spacing.min() * unit_ratio(grid.unit, mask.unit) / mask.grid.spacing)
    on = mask if mask.grid.matches(grid) else identity(mask.grid, grid).warp_labels(mask)
    flags = read_box(on, (slice(None),) * grid.ndim)
    inside = (flags != 0) & (flags == flags)  # NaN is outside
    if not inside.any():
        raise InputError(f"The mask covers none of the {name}. Paint where it should count, or use no mask.")
    return inside


def bounding_box(flags: np.ndarray) -> Box:
    """The smallest box that holds every true pixel, of which there must be one."""
    axes = range(flags.ndim)
    used = (np.flatnonzero(flags.any(tuple(set(axes) - {axis}))) for axis in axes)
    return tuple(slice(int(planes[0]), int(planes[-1]) + 1) for planes in used)
