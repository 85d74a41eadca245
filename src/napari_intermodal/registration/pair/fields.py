"""Working with displacement fields whose grids share the target's axes."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ...geometry.field import Field, determinant
from ...geometry.filters import blur, mixed, regrid
from ...geometry.grid import Grid, apply_affine, homogeneous
from ...geometry.interpolate import interpolate, resample
from ...geometry.pixels import Pixels, grid_within
from ...geometry.transform import Transform
from ...runtime.threads import parallel_map

_MIN_JACOBIAN = 0.1  # nearer to 0, the inverse is too steep to be found
_SLAB = 1 << 19  # pixels of a large image that are pulled together, so that their indices take little room
_DENSE = 20_000  # pixels of a field whose folds are many and small
_EASINGS = 100  # at most; what is still tight then is smoothed more widely
_ROUNDS = 200  # of smoothing at most, by when it is 50 pixels wide
_ROUNDS_A_PIXEL = 4  # of further width; it grows slowly, so that a small fold costs little detail
_NEAR = 8  # smoothing acts fully where one pixel in so many around is tight
_MARGIN = 1.01  # over the least Jacobian, against rounding
_CHAIN_NODES = 1 << 16  # of a composed field at most; each is sent through every transform


def per_axis(values: np.ndarray) -> np.ndarray:
    """One float32 number an axis, shaped to scale (ndim, *shape) shifts."""
    return np.asarray(values, np.float32).reshape(-1, *[1] * len(values))


def fingerprint(transform: Transform) -> tuple[bytes, bytes | None]:
    """A key that is equal for equal transforms of one pair."""
    return transform.matrix.tobytes(), transform.field.shifts.tobytes() if transform.field else None


def carried(values: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    """Values on one grid, interpolated onto another that has the same axes."""
    return regrid(values, new.shape, *_between(old, new))


def _between(old: Grid, new: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The step of the new pixels along each axis, and where the first lies, in old ones."""
    matrix = (old.from_world @ new.affine).round(9)
    return matrix.diagonal()[:-1].copy(), matrix[:-1, -1]


def shifts_on(grid: Grid, field: Field | None) -> np.ndarray:
    """A field's shifts at the pixels of `grid`, and measured in them."""
    if field is None:
        return np.zeros((grid.ndim, *grid.shape), np.float32)
    return carried(field.shifts * per_axis(field.grid.spacing / grid.spacing), field.grid, grid)


def pulled(source: Pixels, transform: Transform, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The source's values on a grid of the target's world, and where they are valid."""
    to_source = source.grid.from_world @ transform.matrix @ grid.affine
    known = None if source.valid.all() else source.valid.astype(np.float32)
    if (field := transform.field) is None:
        return resample(source.values, to_source, grid.shape, known=known)
    shifts = mixed(to_source[:-1, :-1] * (field.grid.spacing / grid.spacing), field.shifts)
    (step, first), down = _between(field.grid, grid), np.arange(grid.ndim) == 0

    def slab(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        shape, matrix = (stop - start, *grid.shape[1:]), to_source.copy()
        matrix[:, -1] += start * matrix[:, 0]
        at = regrid(shifts, shape, step, first + start * step * down)
        return resample(source.values, matrix, shape, shifts=at, known=known)

    n, rows = grid.shape[0], max(_SLAB * grid.shape[0] // grid.size, 1)
    if n <= 2 * rows:
        return slab(0, n)
    out, covered = np.empty((len(source.values), *grid.shape), np.float32), np.empty(grid.shape, bool)

    def fill(start: int) -> None:
        out[:, start : start + rows], covered[start : start + rows] = slab(start, min(start + rows, n))

    parallel_map(fill, range(0, n, rows))
    return out, covered


def with_shifts(transform: Transform, shifts: np.ndarray, grid: Grid) -> Transform:
    """The transform with another field, smoothed where it would fold."""
    return replace(transform, field=Field(unfolded(shifts.astype(np.float32)), grid))


def blended(transform: Transform, field: Field, weight: np.ndarray) -> Transform:
    """The transform with another field where the `weight` on its grid is 1, and its own where that is 0."""
    shifts = shifts_on(field.grid, transform.field)
    return with_shifts(transform, shifts + weight * (field.shifts - shifts), field.grid)


def preceded_by(step: np.ndarray, field: Field | None, grid: Grid) -> np.ndarray:
    """The whole shifts after a `step` that moved the source as `field` had warped it; in pixels of `grid`."""
    return step + interpolate(shifts_on(grid, field), np.indices(grid.shape, np.float32) + step)


def unfolded(shifts: np.ndarray) -> np.ndarray:
    """Smooth a field around the places where it nearly folds, so that it has an inverse."""
    ndim = len(shifts)
    for turn in range(_ROUNDS):
        tight = least_jacobian(shifts) < _MIN_JACOBIAN
        if not tight.any():
            break
        if not turn and tight.size > _DENSE:
            shifts = _eased(shifts, tight)
            continue
        sigma = [1 + turn / _ROUNDS_A_PIXEL] * ndim
        near = np.minimum(_NEAR * blur(tight, sigma) + tight, 1)
        shifts = shifts + near * (blur(shifts, sigma) - shifts)
    return shifts


def least_jacobian(shifts: np.ndarray) -> np.ndarray:
    """Each pixel's smallest Jacobian over the cells that meet there, which is where a cell's extremes lie."""
    ndim, sides = len(shifts), []
    for axis in range(ndim):
        before = (slice(None),) * (axis + 1)
        steps = np.zeros([n + (other == axis) for other, n in enumerate(shifts.shape, -1)], shifts.dtype)
        np.subtract(shifts[*before, 1:], shifts[*before, :-1], out=steps[*before, 1:-1])
        steps[axis] += 1
        sides.append((steps[*before, :-1], steps[*before, 1:]))
    return _least_volume(sides)


def _least_volume(sides: Iterable[Iterable[np.ndarray]]) -> np.ndarray:
    """Of the corners that the (ndim, ...) edges before and after a pixel span, one for each axis."""
    return reduce(np.minimum, (determinant(list(corner)) for corner in itertools.product(*sides)))


def _eased(shifts: np.ndarray, tight: np.ndarray) -> np.ndarray:
    """Average the `tight` pixels with their neighbours, again and again, visiting no others."""
    ndim, flat = len(shifts), shifts.reshape(len(shifts), -1).copy()
    units, strides = np.eye(ndim, dtype=np.float32), np.cumprod([1, *tight.shape[:0:-1]])[::-1]

    def neighbours(at: np.ndarray) -> np.ndarray:  # (ndim, 2, n); beyond the border, the pixel itself
        axes = zip(np.unravel_index(at, tight.shape), tight.shape, strides, strict=True)
        return np.array([(at - stride * (i > 0), at + stride * (i < n - 1)) for i, n, stride in axes])

    at, outwards = np.flatnonzero(tight), np.array([[[-1]], [[1]]], np.float32)
    for _ in range(_EASINGS):
        at = np.union1d(at, neighbours(at))
        around = neighbours(at)
        flat[:, at] = (flat[:, at] + flat[:, around].mean((1, 2))) / 2
        at = np.union1d(at, around)
        edges = (np.moveaxis(flat[:, neighbours(at)], 0, 2) - flat[:, at]) * outwards
        at = at[_least_volume(edges + units[:, None, :, None]) < _MARGIN * _MIN_JACOBIAN]
        if not len(at):
            break
    return flat.reshape(shifts.shape)


def chained(transforms: Sequence[Transform], target: Grid) -> Transform:
    """One transform for a point of `target` that passes through several; its field has the axes of that."""
    matrix = reduce(np.matmul, [each.matrix for each in transforms[::-1]])
    whole = Transform(transforms[-1].source, transforms[0].target, matrix)
    if all(each.field is None for each in transforms):
        return whole
    grid = grid_within(target, _CHAIN_NODES)
    points = grid.points().reshape(-1, grid.ndim)
    mapped = reduce(lambda at, each: each.target_to_source(at), transforms, points)
    rest, centred = mapped - apply_affine(matrix, points), points - points.mean(0)
    linear = matrix[:-1, :-1] + np.linalg.lstsq(centred, rest - rest.mean(0), rcond=1e-6)[0].T
    matrix = homogeneous(linear, mapped.mean(0) - linear @ points.mean(0))
    shifts = grid.to_index(apply_affine(np.linalg.inv(matrix), mapped)) - grid.to_index(points)
    return with_shifts(replace(whole, matrix=matrix), shifts.T.reshape(-1, *grid.shape), grid)
