"""The maps of a result, on all of the target's grid. On a huge grid they are lazy."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...geometry.grid import Grid
from ...geometry.image import Image, on_grid
from ...geometry.lazy import lazy_array
from ...geometry.pixels import grid_within
from ...geometry.transform import identity
from ..pair.fields import carried
from .agreement import Agreement

MAX_MAP_PIXELS = 1 << 24  # of a map that is held in memory
_UNSEEN_STRAIN = 0.1  # by which the error grows with the distance from all that was seen
_VAGUE = 2.0  # pixels of the level that matches best: how far off a result is where no block confirms it
_PLAIN = 0.3  # of those pixels: the error radius that is presumed of a method which states none
_COARSE_PIXELS = 5000  # about a field's nodes; the radius is smooth
_LOST = 0.3  # of the target's side: how far off a wrong start is


def agreement_map(grid: Grid, agreement: Agreement) -> Image:
    """NaN, too, beyond the box of a mask."""
    between, known = grid_within(grid, MAX_MAP_PIXELS), np.isfinite(agreement.values)
    values, share = carried(np.stack([np.nan_to_num(agreement.values), known]), agreement.grid, between)
    np.copyto(share, np.nan, where=share < 0.5)
    if (beyond := _beyond(agreement.grid, between)).any():
        np.copyto(share, np.nan, where=beyond > 0)
    values /= share
    np.minimum(values, 1, out=values)
    if between.shape == grid.shape:
        return on_grid(values, grid)
    # It is seldom read at full size, where it and the uncertainty could take 2 GB together.
    return _spread_over(
        grid, lazy_array(values.__getitem__, values.shape, values.dtype, values.shape), between
    )


def error_radius(uncertainty: Image | None, agreement: Agreement) -> Image:
    """A method's error radius, or a usual one if it has none, widened where the blocks do not confirm it."""
    grid = uncertainty.grid if uncertainty else grid_within(agreement.grid, _COARSE_PIXELS)
    vague = _VAGUE * agreement.pitch * (1 - carried(agreement.clarity, agreement.grid, grid)) ** 2
    least = uncertainty.data if uncertainty else np.float32(_PLAIN * agreement.pitch)
    return on_grid(np.hypot(least, vague), grid)


def uncertainty_map(grid: Grid, uncertainty: Image, belief: float) -> Image:
    """An error radius, widened if the `belief` in the start is under 1."""
    lost = (1 - belief) * _LOST * float(uncertainty.grid.extent.max())
    between = grid_within(grid, MAX_MAP_PIXELS)
    values = carried(uncertainty.data + np.float32(lost), uncertainty.grid, between)
    values += _UNSEEN_STRAIN * _beyond(uncertainty.grid, between)
    return _spread_over(grid, values, between)


def _beyond(known: Grid, grid: Grid) -> np.ndarray:
    """How far each pixel of `grid` lies outside `known`, summed over their common axes, in world units."""
    to_known, total = known.from_world @ grid.affine, np.zeros([1] * grid.ndim, np.float32)
    for axis, index in enumerate(np.indices(grid.shape, sparse=True)):
        at = to_known[axis, axis] * index + to_known[axis, -1]
        beyond = np.maximum(np.abs(at - (known.shape[axis] - 1) / 2) - known.shape[axis] / 2, 0)
        if beyond.any():
            total = total + (known.spacing[axis] * beyond).astype(np.float32)
    return total


def _spread_over(grid: Grid, values: Any, between: Grid) -> Image:
    if between.shape == grid.shape:
        return on_grid(values, grid)
    return identity(between, grid).warp(on_grid(values, between))
