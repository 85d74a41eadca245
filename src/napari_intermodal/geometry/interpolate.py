"""Linear interpolation of channels-first arrays. A 2D image is a volume of one plane to the kernels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..runtime.lanes import (
    WIDTH,
    Lanes,
    item,
    lanes_of,
    load,
    load_all,
    load_whole,
    order,
    pairs,
    store,
    store_all,
    where,
)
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
    image = flat, known.astype(flat.dtype, copy=False), len(values), 4 - values.ndim, (nz, ny, nx)
    rest = shifts, outside is not None, float(outside or 0), out.ravel(), inside.ravel()
    room = -(-width // WIDTH) * WIDTH

    def fill(start: int, stop: int) -> None:
        scratch = np.zeros(room, np.int64), np.zeros((5, room), out.dtype)
        _interpolate(*image, maps, depth, height, width, *rest, *scratch, start, stop)

    map_chunks(fill, -(-inside.size // width), width)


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
    first_axis: int,
    sides: tuple[int, int, int],
    maps: np.ndarray,
    depth: int,
    height: int,
    width: int,
    shifts: np.ndarray,
    bounded: bool,
    fill: float,
    out: np.ndarray,
    inside: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Sample the rows of lattices of `depth` x `height` x `width` points, each moved by its `shifts`.

    A row is located first, so that no read waits for its address. `corners` gets each point's first
    pixel. `weights` gets the second's weight along each axis, 1 for a point inside, and a point's gain.
    """
    n, room, (nz, ny, nx) = len(inside), len(corners), sides
    dz, dy, one = ny * nx * (nz > 1), nx * (ny > 1), lanes_of(1, out.dtype)
    for row in range(start, stop):
        j, k, which = row % height, row // height % depth, row // (height * depth) % len(maps)
        first, length = row * width, min(width, n - row * width)
        for i in range(0, length, WIDTH):
            store(corners, i, lanes_of(0, np.int64), WIDTH)
            store_all(weights, 3 * room + i, room, (one, one))
        for axis in range(first_axis, 3):
            at, side = 12 * which + 4 * axis, sides[axis]
            step = item(maps, at + 2)
            origin = item(maps, at) * k + item(maps, at + 1) * j + item(maps, at + 3)
            for i in range(0, length, WIDTH):
                position = lanes_of(order(), shifts.dtype) * step + (origin + step * i)
                if len(shifts):
                    position += load(shifts, (axis - first_axis) * n + first + i)
                clamped = where(position > 0, where(position < side - 1, position, side - 1), 0)
                below = lanes_of(clamped, np.int32)
                below = where(below < side - 1, below, max(side - 2, 0))
                store(corners, i, load_whole(corners, i) * side + below, WIDTH)
                store(weights, axis * room + i, clamped - below, WIDTH)
                within = (position >= -0.5) & (position <= side - 0.5)
                store(weights, 3 * room + i, where(within, load_whole(weights, 3 * room + i), 0), WIDTH)
        for c in range(-1 if len(known) else 0, n_channels):
            image, plane = known if c < 0 else values, max(c, 0) * nz * ny * nx
            for i in range(0, length, WIDTH):
                wz, wy, wx, seen, gain = load_all(weights, i, room, 5, 5)
                found = gain * _blend(image, plane, load_whole(corners, i), dz, dy, wz, wy, wx)
                if c < 0:
                    seen, gain = where(found > 0.5, seen, 0), 1 / where(found > 0.5, found, 0.5)
                    store_all(weights, 3 * room + i, room, (seen, gain))
                else:
                    found = where(seen > 0, found, fill) if bounded else found
                    store(out, c * n + first + i, found, length - i)
        for i in range(0, length, WIDTH):
            store(inside, first + i, load_whole(weights, 3 * room + i) > 0, length - i)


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
