"""Linear interpolation of channels-first arrays. A 2D image is a volume of one plane to the kernels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..runtime.threads import kernel, map_chunks

_RUN = 512  # points whose cells are found together


def lattice(matrix: np.ndarray, shape: Sequence[int], dtype: type = np.float32) -> np.ndarray:
    """Where a homogeneous `matrix` sends every index of an array, as (n_rows - 1, *shape)."""
    return np.add(*lattice_terms(matrix, shape, dtype))


def lattice_terms(
    matrix: np.ndarray, shape: Sequence[int], dtype: type = np.float32
) -> tuple[np.ndarray, np.ndarray]:
    """Two small arrays whose sum is the `lattice`: where each row starts, and the steps along a row."""
    columns = matrix[:-1].T.reshape(len(shape) + 1, -1, *[1] * len(shape))
    start = columns[-1]
    for axis, n in enumerate(shape[:-1]):
        start = start + columns[axis] * np.arange(n).reshape(-1, *[1] * (len(shape) - 1 - axis))
    return start.astype(dtype), (columns[-2] * np.arange(shape[-1])).astype(dtype)


def interpolate(values: np.ndarray, at: np.ndarray, *, outside: float | None = None) -> np.ndarray:
    """Sample all channels at fractional indices.

    Parameters
    ----------
    values : (n_channels, *shape) ndarray of float32 or float64
        The 2D or 3D image.
    at : (ndim, ...) ndarray of float32 or float64
        Indices into `shape`.
    outside : float, optional
        The value beyond the outer edges of the border pixels. By default those pixels extend for ever.

    Returns
    -------
    (n_channels, ...) ndarray
        In the dtype of `values`.
    """
    return _sampled(values, at, outside)[0]


def interpolate_inside(values: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `interpolate`; also which indices lie within the outer edges of the border pixels."""
    return _sampled(values, at, None)


def _sampled(values: np.ndarray, at: np.ndarray, outside: float | None) -> tuple[np.ndarray, np.ndarray]:
    volume, flat = as_volumes(values), _for_kernels(at).reshape(len(at), -1)
    out, inside = np.empty((len(values), flat.shape[1]), values.dtype), np.ones(flat.shape[1], bool)
    bounded, fill = outside is not None, float(outside or 0.0)
    map_chunks(lambda a, b: _interpolate(volume, flat, bounded, fill, out, inside, a, b), len(inside))
    return out.reshape(len(values), *at.shape[1:]), inside.reshape(at.shape[1:])


def nearest(values: np.ndarray, at: np.ndarray, *, outside: float = 0) -> np.ndarray:
    """Like `interpolate`, but copy the nearest pixel, in any dtype."""
    index = np.floor(at + 0.5).astype(np.intp)
    inside = np.logical_and.reduce([(i >= 0) & (i < n) for i, n in zip(index, values.shape[1:], strict=True)])
    flat = np.ravel_multi_index(tuple(index), values.shape[1:], mode="clip")
    found = values.reshape(len(values), -1).take(flat, axis=1)
    found[:, ~inside] = outside
    return found


def as_volumes(values: np.ndarray) -> np.ndarray:
    """A (n_channels, *shape) array in the one layout that kernels take: (n_channels, z, y, x)."""
    return _for_kernels(values).reshape(len(values), -1, *values.shape[-2:])


def _for_kernels(array: np.ndarray) -> np.ndarray:
    """Contiguous and writeable, since numba compiles anew for any other array."""
    return array if array.flags.carray else array.copy()


@kernel
def _interpolate(
    values: np.ndarray,
    at: np.ndarray,
    bounded: bool,
    fill: float,
    out: np.ndarray,
    inside: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Run by run: first find the cells, which vectorises, then visit them once a channel."""
    n_channels, nz, ny, nx = values.shape
    flat, sides, strides = values.reshape(n_channels, -1), (nz, ny, nx), (ny * nx, nx, 1)
    corners, steps = np.empty(_RUN, np.intp), np.zeros((3, _RUN), np.intp)
    weights = np.zeros((3, _RUN), values.dtype)
    for first in range(start, stop, _RUN):
        last = min(first + _RUN, stop)
        within = inside[first:last]
        for p in range(_RUN):
            corners[p] = 0
        for axis in range(3 - len(at), 3):
            positions = at[axis - 3 + len(at), first:last]
            _locate(positions, sides[axis], strides[axis], corners, steps[axis], weights[axis], within)
        for c in range(n_channels):
            found = out[c, first:last]
            _blend(flat[c], corners, steps, weights, nz > 1, found)
            for p in range(len(found) if bounded else 0):
                found[p] = found[p] if within[p] else fill


@kernel
def _locate(
    positions: np.ndarray,
    n: int,
    stride: int,
    corners: np.ndarray,
    steps: np.ndarray,
    weights: np.ndarray,
    inside: np.ndarray,
) -> None:
    """Along one axis: add the pixel below to `corners`; note the step to the next, and that one's weight."""
    for p in range(len(positions)):
        position = positions[p]
        inside[p] &= (position >= -0.5) & (position <= n - 0.5)
        clamped = min(position, n - 1.0) if position > 0 else 0.0
        below = np.floor(clamped)
        weights[p] = clamped - below
        corners[p] += np.intp(below) * stride
        # No step at weight 0: the last pixel has no neighbour, and a NaN must not spread where it has no say.
        steps[p] = stride if clamped > below else 0


@kernel
def _blend(
    flat: np.ndarray, corners: np.ndarray, steps: np.ndarray, weights: np.ndarray, deep: bool, out: np.ndarray
) -> None:
    for plane in range(1 + deep):
        for p in range(len(out)):
            a = np.uintp(corners[p] + plane * steps[0, p])
            b, dx = a + np.uintp(steps[1, p]), np.uintp(steps[2, p])
            upper = flat[a] + weights[2, p] * (flat[a + dx] - flat[a])
            lower = flat[b] + weights[2, p] * (flat[b + dx] - flat[b])
            value = upper + weights[1, p] * (lower - upper)
            out[p] = out[p] + weights[0, p] * (value - out[p]) if plane else value
