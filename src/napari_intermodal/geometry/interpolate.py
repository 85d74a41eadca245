"""Linear interpolation of channels-first arrays. A 2D image is a volume of one plane to the kernels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..runtime.threads import kernel, map_chunks


def lattice(matrix: np.ndarray, shape: Sequence[int], dtype: type = np.float32) -> np.ndarray:
    """Where a homogeneous `matrix` sends every index of an array, as (n_rows - 1, *shape)."""
    at: np.ndarray = np.empty((len(matrix) - 1, *shape), dtype)
    *leading, last = np.indices(shape, sparse=True)
    for out, row in zip(at, matrix, strict=False):
        start = row[-1] + sum(weight * index for weight, index in zip(row, leading, strict=False))
        np.add(np.asarray(start, dtype), (row[-2] * last).astype(dtype), out=out)
    return at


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
    volume, flat = as_volumes(values), np.require(at, requirements=["C", "W"]).reshape(len(at), -1)
    out = np.empty((len(values), flat.shape[1]), values.dtype)
    bounded, fill = outside is not None, float(outside or 0.0)
    map_chunks(lambda start, stop: _interpolate(volume, flat, bounded, fill, out, start, stop), out.shape[1])
    return out.reshape(len(values), *at.shape[1:])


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
    return np.require(values, requirements=["C", "W"]).reshape(len(values), -1, *values.shape[-2:])


@kernel
def _cell(position: float, n: int) -> tuple[np.uintp, np.uintp, float]:
    """The pixel below a position, the step to the pixel above, and that one's weight."""
    position = min(position, n - 1.0) if position > 0 else 0.0
    below = np.uintp(position)
    weight = position - below
    # No step at weight 0: the last pixel has no neighbour, and a NaN must not spread where it has no say.
    return below, np.uintp(weight > 0), weight


@kernel
def _interpolate(
    values: np.ndarray, at: np.ndarray, bounded: bool, fill: float, out: np.ndarray, start: int, stop: int
) -> None:
    n_channels, nz, ny, nx = values.shape
    ndim = len(at)
    flat = values.reshape(n_channels, -1)
    row, plane = np.uintp(nx), np.uintp(ny * nx)
    for p in range(start, stop):
        z, y, x = at[0, p] if ndim == 3 else 0.0, at[ndim - 2, p], at[ndim - 1, p]
        if bounded and not (-0.5 <= z <= nz - 0.5 and -0.5 <= y <= ny - 0.5 and -0.5 <= x <= nx - 0.5):
            for c in range(n_channels):
                out[c, p] = fill
            continue
        k, dz, wz = _cell(z, nz)
        j, dy, wy = _cell(y, ny)
        i, dx, wx = _cell(x, nx)
        a = k * plane + j * row + i
        b = a + dy * row
        for c in range(n_channels):
            upper = (1 - wx) * flat[c, a] + wx * flat[c, a + dx]
            lower = (1 - wx) * flat[c, b] + wx * flat[c, b + dx]
            value = upper + wy * (lower - upper)
            if dz:
                upper = (1 - wx) * flat[c, a + plane] + wx * flat[c, a + plane + dx]
                lower = (1 - wx) * flat[c, b + plane] + wx * flat[c, b + plane + dx]
                value += wz * (upper + wy * (lower - upper) - value)
            out[c, p] = value
