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


def blur(values: np.ndarray, sigma: Sequence[float] | np.ndarray) -> np.ndarray:
    """Smooth the last ``len(sigma)`` axes with a Gaussian, in pixels, repeating the border pixels.

    Several times faster than scipy's filter, since the loops vectorise.
    """
    for axis, width in enumerate(sigma, -len(sigma)):
        if width > 0.2 and values.shape[axis] > 1:
            values = _filter_axis(values, _gaussian(values.shape[axis], float(width)), axis, shifts=True)
    return values


def resize(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Resample the last axes as `Grid.resized` does: linearly, and averaging where they shrink."""
    for axis, n in enumerate(shape, -len(shape)):
        if n != (old := values.shape[axis]):
            values = _filter_axis(values, _tent(old, n, old / n, (old / n - 1) / 2), axis)
    return values


def regrid(values: np.ndarray, shape: Sequence[int], step: ArrayLike, first: ArrayLike) -> np.ndarray:
    """Like `resize`, with output pixel ``i`` of each axis at the index ``first + i * step``."""
    steps, firsts = np.broadcast_to(step, len(shape)), np.broadcast_to(first, len(shape))
    for axis in range(-1, -len(shape) - 1, -1):  # the slow last axis first, while the array is small
        band = _tent(values.shape[axis], shape[axis], float(steps[axis]), float(firsts[axis]))
        values = _filter_axis(values, band, axis)
    return values


def block_sums(values: np.ndarray, factors: Sequence[int] | np.ndarray) -> np.ndarray:
    """Add up blocks of pixels along the last axes, as `Grid.coarsened` groups them."""
    for axis, factor in enumerate(factors, -len(factors)):
        if factor > 1:
            values = _filter_axis(values, _blocks(values.shape[axis], int(factor)), axis)
    return values


def _filter_axis(values: np.ndarray, band: Band, axis: int, *, shifts: bool = False) -> np.ndarray:
    """Multiply one axis by a banded matrix; `shifts` says that its inner rows are shifts of each other."""
    first, weights = band
    before, after = values.shape[:axis], values.shape[axis:][1:]
    source = np.require(values, np.float32, ["C", "W"]).reshape(math.prod(before), -1, math.prod(after))
    out = np.empty((len(source), len(first), source.shape[2]), np.float32)
    if source.shape[2] > 1:
        n_rows, cost = len(source) * len(first), source.shape[2] // 2
        map_chunks(lambda a, b: _mix_rows(source, first, weights, out, a, b), n_rows, cost)
    else:
        rows, filtered, cost = source[..., 0], out[..., 0], source.shape[1] // 2
        map_chunks(
            lambda a, b: _mix_pixels(rows[a:b], first, weights, shifts, filtered[a:b]), len(rows), cost
        )
    return out.reshape(*before, -1, *after)


def _band(n: int, columns: np.ndarray, weights: np.ndarray) -> Band:
    """Fold the weights of columns beyond ``range(n)`` onto the border."""
    width = min(columns.shape[1], n)
    first = np.clip(columns[:, 0], 0, n - width)
    folded = np.zeros((len(columns), width), np.float32)
    np.add.at(folded, (np.arange(len(columns))[:, None], columns.clip(0, n - 1) - first[:, None]), weights)
    return first.astype(np.intp), folded


@lru_cache(256)
def _gaussian(n: int, sigma: float) -> Band:
    offsets = np.arange(-math.ceil(3 * sigma), math.ceil(3 * sigma) + 1)
    weights = np.exp(-0.5 * (offsets / sigma) ** 2)
    return _band(n, np.arange(n)[:, None] + offsets, weights / weights.sum())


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
    for task in range(start, stop):
        slab, i = divmod(task, len(first))
        mixed = out[slab, i]
        for x in range(len(mixed)):
            mixed[x] = 0
        for k in range(weights.shape[1]):
            weight, row = weights[i, k], source[slab, first[i] + k]
            for x in range(len(mixed)):
                mixed[x] += weight * row[x]


@kernel
def _mix_pixels(
    rows: np.ndarray, first: np.ndarray, weights: np.ndarray, shifts: bool, out: np.ndarray
) -> None:
    n, width = weights.shape
    half = width // 2
    n_inner = n - 2 * half if shifts and n > width else 0
    for r in range(len(rows)):
        row, mixed = rows[r], out[r]
        for edge in range(n - n_inner):
            i = edge if edge < half else edge + n_inner
            total, base = np.float32(0), np.uintp(first[i])
            for k in range(width):
                total += weights[i, k] * row[base + np.uintp(k)]
            mixed[i] = total
        inner = mixed[half : half + n_inner]
        for x in range(n_inner):
            inner[x] = 0
        for k in range(width if n_inner else 0):
            weight, shifted = weights[half, k], row[k:]
            for x in range(n_inner):
                inner[x] += weight * shifted[x]
