"""Open a mask's file, and lay it on its image."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..geometry.grid import Grid, unit_ratio
from ..geometry.image import Image, on_grid
from ..geometry.series import count_frames
from ..io.images import read_image
from ..runtime.errors import InputError
from .inputs import states_geometry

_ROUNDING = 1.5  # pixels by which a mask's side may miss the image's proportions, once it has been scaled
_SAME_PLACE = 0.01  # in direction cosines and in pixels; files round both


def open_mask(path: Path | None, image: Image) -> Image | None:
    """A mask for `image`. One that states no geometry covers its field of view, in any resolution."""
    if path is None:
        return None
    mask, grid = read_image(path), image.grid
    if image.series_axis is not None and tuple(mask.data.shape) == (count_frames(image), *grid.shape):
        return Image(list(mask.levels), affine=grid.affine, unit=grid.unit, series_axis=0)
    if mask.channel_axis is not None and mask.series_axis is None and mask.n_channels <= 4:
        mask = on_grid([_painted(level, mask.channel_axis) for level in mask.levels], mask.grid)
    shape = mask.grid.shape
    if shape == grid.shape and not lies_elsewhere(mask.grid, grid):
        return mask.with_data(list(mask.levels), grid)
    if states_geometry(mask):
        return mask
    scaled = np.multiply(grid.shape, max(shape) / max(grid.shape))
    if len(shape) != grid.ndim or not np.allclose(shape, scaled, rtol=0, atol=_ROUNDING):
        raise InputError(
            f"The mask {path} has shape {shape}, but its image has {grid.shape}. "
            "Give a mask of the same shape, or of the same proportions."
        )
    return mask.with_data(list(mask.levels), grid.resized(shape))


def lies_elsewhere(mask: Grid, image: Grid) -> bool:
    """Whether a mask states an orientation or an origin, and another than its image's."""
    ours, theirs = (
        np.c_[grid.affine[:-1, :-1] / grid.spacing, grid.affine[:-1, -1] * ratio / image.spacing.min()]
        for grid, ratio in ((mask, unit_ratio(mask.unit, image.unit)), (image, 1))
    )
    return not any(np.allclose(ours, other, atol=_SAME_PLACE) for other in (theirs, np.eye(*ours.shape)))


def _painted(data: Any, axis: int) -> Any:
    """Where a picture has any colour and is not transparent. Black paint on nothing counts too."""
    planes = np.moveaxis(data, axis, 0) != 0
    if len(planes) not in (2, 4):
        return planes.any(0)
    painted = planes[:-1].any(0) & planes[-1]
    return painted if painted.any() or planes[-1].all() else planes[-1]
