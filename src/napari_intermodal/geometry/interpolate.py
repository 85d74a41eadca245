"""Linear interpolation of channels-first arrays. A 2D image is a volume of one plane to the kernels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..runtime.lanes import WIDTH, Lanes, item, lanes_of, load, order, pairs, store, where
from ..runtime.threads import lean_kernel, map_chunks, subkernel

_ROW = 1024  # scattered points are sampled in rows of this many
_NOTHING = np.empty(0, np.float32)  # where None would make the kernel compile again


def lattice(matrix: np.ndarray, shape: Sequence[int], dtype: type = np.float32) -> np.ndarray:
    """Where a homogeneous `matrix` sends every index of an array, as (n_rows - 1, *shape)."""
    columns = matrix[:-1].T.reshape(len(shape) + 1, -1, *[1] * len(shape))
    start = columns[-1]
    for axis, n in enumerate(shape[:-1]):
        start = start + columns[axis] * np.arange(n).reshape(-1, *[1] * (len(shape) - 1 - axis))
    return start.astype(dtype) + (columns[-2] * np.arange(shape[-1])).astype(dtype)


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
    out = np.empty((len(values), *at.shape[1:]), values.dtype)
    inside, flat = np.empty(at.shape[1:], bool), _for_kernels(at).ravel()
    _sample(values, _NOTHING, np.zeros((1, 3, 4)), 1, 1, _ROW, flat, outside, out, inside)
    return out


def resample(
    values: np.ndarray,
    matrices: np.ndarray,
    shape: Sequence[int],
    *,
    shifts: np.ndarray | None = None,
    known: np.ndarray | None = None,
    outside: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Like `interpolate` at each matrix's `lattice`, which is never made.

    Parameters
    ----------
    values : (n_channels, *image) ndarray of float32
    matrices : (..., ndim + 1, ndim + 1) ndarray
        From indices into `shape` to those into the image.
    shape : sequence of int
    shifts : (ndim, ..., *shape) ndarray of float32, optional
        Added to the latter.
    known : image-shaped ndarray of float32, optional
        1 at the pixels that count, and 0 at the others, whose values must be 0.
    outside : float, optional

    Returns
    -------
    values : (n_channels, ..., *shape) ndarray
    inside : (..., *shape) ndarray of bool
        Which points lie within the outer edges of the border pixels, and mostly on known ones.
    """
    ndim, points = len(shape), (*matrices.shape[:-2], *shape)
    maps = np.zeros((*matrices.shape[:-2], 3, 4))
    maps[..., 3 - ndim :, 3 - ndim :] = matrices[..., :-1, :]
    out, inside = np.empty((len(values), *points), np.float32), np.empty(points, bool)
    known, shifts = (_NOTHING if each is None else _for_kernels(each).ravel() for each in (known, shifts))
    depth, height, width = (1, *shape)[-3:]
    _sample(values, known, maps.reshape(-1, 3, 4), depth, height, width, shifts, outside, out, inside)
    return out, inside


def _sample(
    values: np.ndarray,
    known: np.ndarray,
    maps: np.ndarray,
    depth: int,
    height: int,
    width: int,
    shifts: np.ndarray,
    outside: float | None,
    out: np.ndarray,
    inside: np.ndarray,
) -> None:
    flat, (nz, ny, nx) = _for_kernels(values).ravel(), (1, *values.shape[1:])[-3:]
    if nx == 1:  # pixels are read in pairs
        flat, known = (np.append(each, each[-1:]) for each in (flat, known))
    image = flat, known.astype(flat.dtype, copy=False), len(values), nz, ny, nx
    rest = shifts, outside is not None, float(outside or 0), out.ravel(), inside.ravel()
    n_rows = -(-inside.size // width)
    map_chunks(lambda a, b: _interpolate(*image, maps, depth, height, width, *rest, a, b), n_rows, width)


def nearest(values: np.ndarray, at: np.ndarray, *, outside: float = 0) -> np.ndarray:
    """Like `interpolate`, but copy the nearest pixel, in any dtype."""
    inside, flat = np.ones(at.shape[1:], bool), np.zeros(at.shape[1:], np.intp)
    for along, n in zip(at, values.shape[1:], strict=True):
        index = np.floor(along + 0.5).astype(np.intp)
        inside &= index.view(np.uintp) < n  # as which a negative index is huge
        flat *= n
        flat += index
    found = values.reshape(len(values), -1).take(flat, axis=1, mode="clip")
    np.copyto(found, outside, casting="unsafe", where=~inside)
    return found


def as_volumes(values: np.ndarray) -> np.ndarray:
    """A (n_channels, *shape) array in the one layout that kernels take: (n_channels, z, y, x)."""
    return _for_kernels(values).reshape(len(values), -1, *values.shape[-2:])


def _for_kernels(array: np.ndarray) -> np.ndarray:
    """Contiguous and writeable, since numba compiles anew for any other array."""
    return array if array.flags.carray else array.copy()


@lean_kernel
def _interpolate(
    values: np.ndarray,
    known: np.ndarray,
    n_channels: int,
    nz: int,
    ny: int,
    nx: int,
    maps: np.ndarray,
    depth: int,
    height: int,
    width: int,
    shifts: np.ndarray,
    bounded: bool,
    fill: float,
    out: np.ndarray,
    inside: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Sample the rows of lattices of `depth` x `height` x `width` points, each moved by its `shifts`."""
    n, dz, dy = len(inside), ny * nx * (nz > 1), nx * (ny > 1)
    unshifted = 3 - len(shifts) // n  # leading axes
    for row in range(start, stop):
        j, k, which = row % height, row // height % depth, row // (height * depth) % len(maps)
        for i in range(0, min(width, n - row * width), WIDTH):
            at = row * width + i
            count = min(width - i, n - at)
            z, wz, in_z = _locate(maps, 12 * which, k, j, i, shifts, at - unshifted * n, nz)
            y, wy, in_y = _locate(maps, 12 * which + 4, k, j, i, shifts, at + (1 - unshifted) * n, ny)
            x, wx, in_x = _locate(maps, 12 * which + 8, k, j, i, shifts, at + (2 - unshifted) * n, nx)
            corners, within = z * dz + y * dy + x, in_z & in_y & in_x
            wz, wy, wx = lanes_of(wz, out.dtype), lanes_of(wy, out.dtype), lanes_of(wx, out.dtype)
            gain = lanes_of(1, out.dtype)
            for c in range(-1 if len(known) else 0, n_channels):
                found = _blend(
                    known if c < 0 else values, max(c, 0) * nz * ny * nx, corners, dz, dy, wz, wy, wx
                )
                if c < 0:
                    gain, within = 1 / where(found > 0.5, found, 0.5), within & (found > 0.5)
                else:
                    store(
                        out, c * n + at, where(within, found * gain, fill) if bounded else found * gain, count
                    )
            store(inside, at, within, count)


@subkernel
def _locate(
    maps: np.ndarray, row: int, k: int, j: int, i: int, shifts: np.ndarray, at: int, n: int
) -> tuple[Lanes, Lanes, Lanes]:
    """Along one axis of `n` pixels: the first of two, the second's weight, and whether a point is inside."""
    step = item(maps, row + 2)
    first = item(maps, row) * k + item(maps, row + 1) * j + step * i + item(maps, row + 3)
    position = lanes_of(order(), shifts.dtype) * step + first
    if at >= 0:
        position += load(shifts, at)
    clamped = where(position > 0, where(position < n - 1, position, n - 1), 0)
    below = lanes_of(clamped, np.int32)
    below = where(below < n - 1, below, max(n - 2, 0))
    return lanes_of(below, np.int64), clamped - below, (position >= -0.5) & (position <= n - 0.5)


@subkernel
def _blend(
    flat: np.ndarray, at: int, corners: Lanes, dz: int, dy: int, wz: Lanes, wy: Lanes, wx: Lanes
) -> Lanes:
    found = wx
    for plane in range(1 + (dz > 0)):
        a, b = pairs(flat, at + plane * dz, corners)
        c, d = pairs(flat, at + plane * dz + dy, corners)
        value = _between(_between(a, b, wx), _between(c, d, wx), wy)
        found = _between(found, value, wz) if plane else value
    return found


@subkernel
def _between(first: Lanes, second: Lanes, weight: Lanes) -> Lanes:
    """A NaN does not spread where it has no say."""
    return where(weight > 0, where(weight < 1, first + weight * (second - first), second), first)
