"""Separable linear filters on float32 arrays whose last axes are spatial."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.threads import kernel, map_chunks

Band = tuple[np.ndarray, np.ndarray]
"""A banded matrix: each row's first column, (n_out,), and its weights from there on, (n_out, width)."""

_RUN = 2048  # pixels that are summed together, and stay in the nearest cache
_LONG_ROW = 127  # pixels; shorter rows are joined, or their loops would end before they vectorise


def blur(values: np.ndarray, sigma: Sequence[float] | np.ndarray) -> np.ndarray:
    """Smooth the last ``len(sigma)`` axes with a Gaussian, in pixels, repeating the border pixels.

    Several times faster than scipy's filter, since the loops vectorise.
    """
    for axis, width in enumerate(sigma, -len(sigma)):
        if width > 0.2 and values.shape[axis] > 1:
            values = _blur_axis(values, float(width), axis)
    return values


def resize(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Resample the last axes as `Grid.resized` does: linearly, and averaging where they shrink."""
    for axis, n in enumerate(shape, -len(shape)):
        if n != (old := values.shape[axis]):
            values = _filter_axis(values, _tent(old, n, old / n, (old / n - 1) / 2), axis)
    return values


def regrid(values: np.ndarray, shape: Sequence[int], step: ArrayLike, first: ArrayLike) -> np.ndarray:
    """Like `resize`, with output pixel ``i`` of each axis at the index ``first + i * step``.

    Where that changes nothing, the result may be `values` itself.
    """
    steps, firsts = np.full(len(shape), step, float), np.full(len(shape), first, float)
    for axis in range(-1, -len(shape) - 1, -1):  # the slow last axis first, while the array is small
        if (values.shape[axis], steps[axis], firsts[axis]) != (shape[axis], 1, 0):
            band = _tent(values.shape[axis], shape[axis], float(steps[axis]), float(firsts[axis]))
            values = _filter_axis(values, band, axis)
    return np.asarray(values, np.float32)


def block_sums(values: np.ndarray, factors: Sequence[int] | np.ndarray) -> np.ndarray:
    """Add up blocks of pixels along the last axes, as `Grid.coarsened` groups them."""
    for axis, factor in enumerate(factors, -len(factors)):
        if factor > 1:
            values = _filter_axis(values, _blocks(values.shape[axis], int(factor)), axis)
    return values


def mixed(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The (n, *shape) sums that a small (n, n_channels) matrix makes of (n_channels, *shape) values."""
    return _filter_axis(values, (np.zeros(len(matrix), np.intp), np.array(matrix, np.float32, order="C")), 0)


def _slabs(values: np.ndarray, axis: int) -> np.ndarray:
    """The values as (all axes before, the axis, all axes after)."""
    shape = math.prod(values.shape[:axis]), values.shape[axis], math.prod(values.shape[axis:][1:])
    return np.array(values, np.float32, order="C", copy=None if values.flags.writeable else True).reshape(
        shape
    )


def _filter_axis(values: np.ndarray, band: Band, axis: int) -> np.ndarray:
    """Multiply one axis by a banded matrix."""
    source, (first, weights) = _slabs(values, axis), band
    out = np.empty((len(source), len(first), source.shape[2]), np.float32)
    if (width := source.shape[2]) > 1:
        n_runs, cost = len(source) * -(-width // _RUN) * len(first), min(width, _RUN) // 2
        map_chunks(lambda a, b: _mix_rows(source, first, weights, out, a, b), n_runs, cost)
    else:
        rows, filtered, cost = source[..., 0], out[..., 0], source.shape[1] // 2
        map_chunks(lambda a, b: _mix_pixels(rows[a:b], first, weights, filtered[a:b]), len(rows), cost)
    return out.reshape(*values.shape[:axis], -1, *values.shape[axis:][1:])


def _blur_axis(values: np.ndarray, sigma: float, axis: int) -> np.ndarray:
    source, taps = _slabs(values, axis), _gaussian(sigma)
    n_slabs, n, stride = source.shape
    if stride > _LONG_ROW:
        return _filter_axis(values, _repeated(n, sigma), axis)
    rows, out = source.reshape(n_slabs, -1), np.empty((n_slabs, n * stride), np.float32)
    map_chunks(lambda a, b: _convolve(rows[a:b], taps, stride, out[a:b]), n_slabs, n * stride // 2)
    return out.reshape(values.shape)


def _band(n: int, columns: np.ndarray, weights: np.ndarray) -> Band:
    """Fold the weights of columns beyond ``range(n)`` onto the border."""
    width = min(columns.shape[1], n)
    first = np.clip(columns[:, 0], 0, n - width)
    entries = columns.clip(0, n - 1) + (np.arange(len(columns)) * width - first)[:, None]
    weights = np.broadcast_to(weights, columns.shape)
    folded = np.bincount(entries.ravel(), weights.ravel(), len(columns) * width)
    return first.astype(np.intp), folded.reshape(-1, width).astype(np.float32)


@lru_cache(256)
def _gaussian(sigma: float) -> np.ndarray:
    offsets = np.arange(-math.ceil(3 * sigma), math.ceil(3 * sigma) + 1)
    weights = np.exp(-0.5 * (offsets / sigma) ** 2)
    return (weights / weights.sum()).astype(np.float32)


@lru_cache(256)
def _repeated(n: int, sigma: float) -> Band:
    taps = _gaussian(sigma)
    return _band(n, np.arange(n)[:, None] + np.arange(len(taps)) - len(taps) // 2, taps)


@lru_cache(256)
def _tent(n: int, n_out: int, step: float, first: float) -> Band:
    centres, radius = first + step * np.arange(n_out)[:, None], max(step, 1.0)
    columns = np.floor(centres - radius).astype(int) + 1 + np.arange(math.ceil(2 * radius))
    weights = np.maximum(radius - np.abs(columns - centres), 0)
    return _band(n, columns, weights / weights.sum(1, keepdims=True))


@lru_cache(256)
def _blocks(n: int, factor: int) -> Band:
    columns = np.arange(0, n, factor)[:, None] + np.arange(factor)
    return _band(n, columns, columns < n)


@kernel
def _mix_rows(
    source: np.ndarray, first: np.ndarray, weights: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """One run of every row before the next run, since neighbouring rows share their inputs."""
    _, n, width = source.shape
    flat, sums = source.reshape(-1), out.reshape(-1)
    for task in range(start, stop):
        column, i = divmod(task, len(first))
        slab, run = divmod(column, (width + _RUN - 1) // _RUN)
        x = run * _RUN
        begin, to = (slab * n + first[i]) * width + x, (slab * len(first) + i) * width + x
        _sum_taps(flat, begin, width, weights[i], sums, to, min(_RUN, width - x))


@kernel
def _mix_pixels(rows: np.ndarray, first: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Four rows at a time, which share the weights and hide each other's latency."""
    last = len(rows) - 1
    for r in range(0, len(rows), 4):
        s, t, u = np.uintp(min(r + 1, last)), np.uintp(min(r + 2, last)), np.uintp(min(r + 3, last))
        for i in range(len(first)):
            a = b = c = d = np.float32(0)
            for k in range(weights.shape[1]):
                w, x = weights[i, k], np.uintp(first[i] + k)
                a, b, c, d = a + w * rows[r, x], b + w * rows[s, x], c + w * rows[t, x], d + w * rows[u, x]
            out[r, i], out[s, i], out[t, i], out[u, i] = a, b, c, d


@kernel
def _convolve(rows: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray) -> None:
    """Taps lie `stride` apart. Rows are laid end to end with their borders repeated, to make long runs."""
    n, rim = rows.shape[1], len(taps) // 2 * stride
    length = n + 2 * rim
    together = max(_RUN // length, 1)
    padded, sums = np.empty(together * length, np.float32), np.empty(together * length, np.float32)
    for first in range(0, len(rows), together):
        count = min(together, len(rows) - first)
        for r in range(count):
            row, at = np.uintp(first + r), r * length
            for x in range(n):
                padded[np.uintp(at + rim + x)] = rows[row, x]
            for beyond in range(0, rim, stride):
                for x in range(stride):
                    padded[np.uintp(at + beyond + x)] = rows[row, x]
                    padded[np.uintp(at + rim + n + beyond + x)] = rows[row, np.uintp(n - stride + x)]
        for x in range(0, count * length - 2 * rim, _RUN):
            _sum_taps(padded, x, stride, taps, sums, x, min(_RUN, count * length - 2 * rim - x))
        for r in range(count):
            for x in range(n):
                out[np.uintp(first + r), x] = sums[np.uintp(r * length + x)]


@kernel
def _sum_taps(
    flat: np.ndarray, start: int, stride: int, taps: np.ndarray, out: np.ndarray, to: int, n: int
) -> None:
    """``out[to + x]`` becomes the sum of ``taps[k] * flat[start + k * stride + x]``, four taps a pass."""
    last, zero = len(taps) - 1, np.float32(0)
    for x in range(n):
        out[np.uintp(to + x)] = 0
    for k in range(0, len(taps), 4):
        a, b = start + k * stride, start + min(k + 1, last) * stride
        c, d = start + min(k + 2, last) * stride, start + min(k + 3, last) * stride
        wa, wb = taps[k], taps[k + 1] if k < last else zero
        wc, wd = taps[k + 2] if k + 1 < last else zero, taps[k + 3] if k + 2 < last else zero
        for x in range(n):
            near = wa * flat[np.uintp(a + x)] + wb * flat[np.uintp(b + x)]
            out[np.uintp(to + x)] += near + wc * flat[np.uintp(c + x)] + wd * flat[np.uintp(d + x)]
