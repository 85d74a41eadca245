"""Working with displacement fields whose grids share the target's axes."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ...geometry.field import Field, determinant
from ...geometry.filters import blur, regrid
from ...geometry.grid import Grid, apply_affine, homogeneous
from ...geometry.interpolate import interpolate, lattice
from ...geometry.pixels import Pixels, grid_within
from ...geometry.transform import Transform

_MIN_JACOBIAN = 0.1


def per_axis(values: np.ndarray) -> np.ndarray:
    """One float32 number an axis, shaped to scale (ndim, *shape) shifts."""
    return np.asarray(values, np.float32).reshape(-1, *[1] * len(values))


def carried(values: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    """Values on one grid, interpolated onto another that has the same axes."""
    between = old.from_world @ new.affine
    return regrid(values, new.shape, np.diag(between)[:-1].round(9), between[:-1, -1].round(9))


def shifts_on(grid: Grid, field: Field | None) -> np.ndarray:
    """A field's shifts at the pixels of `grid`, and measured in them."""
    if field is None:
        return np.zeros((grid.ndim, *grid.shape), np.float32)
    return carried(field.shifts * per_axis(field.grid.spacing / grid.spacing), field.grid, grid)


def pulled(source: Pixels, transform: Transform, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The source's values on a grid of the target's world, and where they are valid."""
    to_source = source.grid.from_world @ transform.matrix @ grid.affine
    at = lattice(to_source, grid.shape)
    if (field := transform.field) is not None:
        linear = to_source[:-1, :-1] * (field.grid.spacing / grid.spacing)
        at += carried(np.tensordot(linear, field.shifts, 1), field.grid, grid)
    if source.valid.all():
        inside = [(i >= -0.5) & (i <= n - 0.5) for i, n in zip(at, source.grid.shape, strict=True)]
        return interpolate(source.values, at), np.logical_and.reduce(inside)
    share = interpolate(source.valid[None].astype(np.float32), at, outside=0)[0]
    return interpolate(source.values, at) / np.maximum(share, np.float32(0.5)), share > 0.5


def with_shifts(transform: Transform, shifts: np.ndarray, grid: Grid) -> Transform:
    """The transform with another field, smoothed where it would fold."""
    return replace(transform, field=Field(unfolded(shifts.astype(np.float32)), grid))


def preceded_by(step: np.ndarray, field: Field | None, grid: Grid) -> np.ndarray:
    """The whole shifts after a `step` that moved the source as `field` had warped it; in pixels of `grid`."""
    return step + interpolate(shifts_on(grid, field), np.indices(grid.shape, np.float32) + step)


def unfolded(shifts: np.ndarray) -> np.ndarray:
    """Smooth a field around the places where it nearly folds, so that it has an inverse."""
    ndim = len(shifts)
    for turn in range(200):
        tight = least_jacobian(shifts) < _MIN_JACOBIAN
        if not tight.any():
            break
        sigma = [1 + turn / 4] * ndim
        near = np.minimum(8 * blur(tight, sigma) + tight, 1)
        shifts = shifts + near * (blur(shifts, sigma) - shifts)
    return shifts


def least_jacobian(shifts: np.ndarray) -> np.ndarray:
    """Each pixel's smallest Jacobian over the cells that meet there, which is where a cell's extremes lie."""
    ndim, sides = len(shifts), []
    for axis in range(ndim):
        padding = [(0, 0)] + [(int(axis == other),) * 2 for other in range(ndim)]
        steps = np.pad(np.diff(shifts, axis=axis + 1), padding)
        steps[axis] += 1
        before = (slice(None),) * (axis + 1)
        sides.append((steps[*before, :-1], steps[*before, 1:]))
    return np.minimum.reduce([determinant(list(corner)) for corner in itertools.product(*sides)])


def chained(transforms: Sequence[Transform], target: Grid) -> Transform:
    """One transform for a point of `target` that passes through several; its field has the axes of that."""
    matrix = reduce(np.matmul, [each.matrix for each in transforms[::-1]])
    whole = Transform(transforms[-1].source, transforms[0].target, matrix)
    if all(each.field is None for each in transforms):
        return whole
    grid = grid_within(target, 1 << 16)
    points = grid.points().reshape(-1, grid.ndim)
    mapped = reduce(lambda at, each: each.target_to_source(at), transforms, points)
    rest, centred = mapped - apply_affine(matrix, points), points - points.mean(0)
    linear = matrix[:-1, :-1] + np.linalg.lstsq(centred, rest - rest.mean(0), rcond=1e-6)[0].T
    matrix = homogeneous(linear, mapped.mean(0) - linear @ points.mean(0))
    shifts = grid.to_index(apply_affine(np.linalg.inv(matrix), mapped)) - grid.to_index(points)
    return with_shifts(replace(whole, matrix=matrix), shifts.T.reshape(-1, *grid.shape), grid)
