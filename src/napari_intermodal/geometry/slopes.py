"""The products of an image's slopes, from which the strength and the direction of its edges follow."""

from __future__ import annotations

import numpy as np

from ..runtime.lanes import WIDTH, Lanes, added, item, lanes_of, load, order, store, where, zeros
from ..runtime.threads import lean_kernel, map_chunks, subkernel
from .interpolate import as_volumes


def slope_forms(values: np.ndarray, forms: np.ndarray) -> np.ndarray:
    """``slope @ form @ slope``, summed over the channels, for each of (n, ndim, ndim) symmetric forms.

    The (n_channels, *shape) float32 values give (n, *shape) sums. The slopes are those of `derivatives`.
    """
    volumes, ndim, weights = as_volumes(values), values.ndim - 1, np.zeros((len(forms), 3, 3), np.float32)
    weights[:, -ndim:, -ndim:] = forms
    out, (_, nz, ny, nx) = np.empty((len(forms), *values.shape[1:]), np.float32), volumes.shape
    map_chunks(lambda start, stop: _slope_forms(volumes, weights, out.ravel(), start, stop), nz * ny, nx)
    return out


@lean_kernel
def _slope_forms(values: np.ndarray, forms: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    (n_channels, nz, ny, nx), one = values.shape, lanes_of(1, np.float32)
    for row in range(start, stop):
        for x in range(0, nx, WIDTH):
            has_left, has_right, sums = order() > -x, order() < nx - 1 - x, zeros(6)
            step = where(has_left & has_right, 0.5, one)
            for c in range(n_channels):
                at = (c * nz * ny + row) * nx + x
                u, v = _slope(values, at, row // ny, nz, ny * nx), _slope(values, at, row % ny, ny, nx)
                right = where(has_right, load(values, at + 1), load(values, at))
                w = step * (right - where(has_left, load(values, at - 1), load(values, at)))
                sums = added(sums, (u * u, 2 * u * v, 2 * u * w, v * v, 2 * v * w, w * w), one)
            for form in range(len(forms)):
                found = lanes_of(0, np.float32)
                for term, entry in enumerate((0, 1, 2, 4, 5, 8)):  # the upper triangle
                    found += item(forms, 9 * form + entry) * sums[term]
                store(out, (form * nz * ny + row) * nx + x, found, nx - x)


@subkernel
def _slope(values: np.ndarray, at: int, index: int, n: int, stride: int) -> Lanes:
    before, after = index > 0, index < n - 1
    rise = load(values, at + stride * after) - load(values, at - stride * before)
    return rise * (0.5 if before and after else 1.0)
