"""Separable linear filters on finite float32 arrays whose last axes are spatial.

Along one axis, each is a product with a banded matrix, and one kernel makes them all.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.lanes import WIDTH, item, load, store
from ..runtime.products import ROWS, row_products, store_rows
from ..runtime.threads import lean_kernel, map_chunks

_RUN = 2048  # pixels of a long row, which stay in the cache for the next rows
_LEAST_SIGMA = 0.2  # pixels; under it, the neighbours' weights are lost in rounding
_NOTHING = np.empty(0, np.float32)  # where None would make the kernel compile again
_COST = 4  # pixels are filtered in the time that other kernels take for one


class _Band(NamedTuple):
    """A banded matrix of `n` rows in groups: (n_groups, span, group) `weights` from each `first` column."""

    first: np.ndarray
    weights: np.ndarray
    n: int


class _Finish(NamedTuple):
    """What the last pass does on its way out, since a pass of its own would take as long as the filter."""

    gain: np.ndarray = _NOTHING
    whole: np.ndarray = _NOTHING
    out: np.ndarray | None = None


def blur(values: np.ndarray, sigma: Sequence[float] | np.ndarray) -> np.ndarray:
    """Smooth the last ``len(sigma)`` axes with a Gaussian, in pixels, repeating the border pixels."""
    return _filtered(values, _gaussians(values.shape, sigma))


def scaled_blur(
    values: np.ndarray,
    sigma: np.ndarray,
    gain: np.ndarray | None,
    whole: np.ndarray | None = None,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """``gain * blur(values, sigma)`` over two axes or more; given a `whole`, what that leaves of it.

    `gain` has one value a pixel. `whole` and a contiguous float32 `out` are shaped like the values.
    """
    *others, down, across = _gaussians(values.shape, sigma)
    gain, whole = (_NOTHING if each is None else _flat(each) for each in (gain, whole))
    down, across = down or _blocks(values.shape[-2], 1, ROWS), across or _blocks(values.shape[-1], 1, WIDTH)
    return _filter_axis(_filtered(values, [*others, None, None]), -2, down, across, _Finish(gain, whole, out))


def _gaussians(shape: tuple[int, ...], sigma: Sequence[float] | np.ndarray) -> list[_Band | None]:
    widths = sigma.tolist() if isinstance(sigma, np.ndarray) else sigma
    return [
        _gaussian(shape[axis], width, _group(axis)) if width > _LEAST_SIGMA and shape[axis] > 1 else None
        for axis, width in enumerate(widths, -len(widths))
    ]


def resize(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Resample the last axes as `Grid.resized` does: linearly, and averaging where they shrink."""
    steps = [old / n for old, n in zip(values.shape[-len(shape) :], shape, strict=True)]
    return _resampled(values, shape, steps, [(step - 1) / 2 for step in steps])


def regrid(values: np.ndarray, shape: Sequence[int], step: ArrayLike, first: ArrayLike) -> np.ndarray:
    """Like `resize`, with output pixel ``i`` of each axis at the index ``first + i * step``.

    Where that changes nothing, the result may be `values` itself.
    """
    steps, firsts = np.full(len(shape), step, float), np.full(len(shape), first, float)
    return np.asarray(_resampled(values, shape, steps.tolist(), firsts.tolist()), np.float32)


def block_sums(values: np.ndarray, factors: Sequence[int] | np.ndarray) -> np.ndarray:
    """Add up blocks of pixels along the last axes, as `Grid.coarsened` groups them."""
    axes = enumerate(map(int, factors), -len(factors))
    return _filtered(values, [_blocks(values.shape[a], n, _group(a)) if n > 1 else None for a, n in axes])


def mixed(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The (n, *shape) sums that a small (n, n_channels) matrix makes of (n_channels, *shape) values."""
    n_groups = -(-len(matrix) // ROWS)
    weights = np.zeros((n_groups * ROWS, len(values)), np.float32)
    weights[: len(matrix)] = matrix
    groups = weights.reshape(n_groups, ROWS, len(values)).mT.copy()
    band = _Band(np.zeros(n_groups, np.intp), groups, len(matrix))
    return _filter_axis(values, -values.ndim, band, None)


def _group(axis: int) -> int:
    return WIDTH if axis == -1 else ROWS


def _resampled(
    values: np.ndarray, shape: Sequence[int], steps: list[float], firsts: list[float]
) -> np.ndarray:
    axes = enumerate(zip(values.shape[-len(shape) :], shape, steps, firsts, strict=True), -len(shape))
    return _filtered(
        values, [None if how[1:] == (how[0], 1, 0) else _tent(*how, _group(a)) for a, how in axes]
    )


def _filtered(values: np.ndarray, bands: list[_Band | None]) -> np.ndarray:
    """Apply a band, or none, along each of the last axes; the last two in one pass."""
    *others, down, across = [None, *bands]
    for axis, band in enumerate(others, -2 - len(others)):
        if band:
            values = _filter_axis(values, axis, band, None)
    if across and not down:
        rows = values.reshape(-1, values.shape[-1])
        found = _filter_axis(rows, -2, _blocks(len(rows), 1, ROWS), across)
        return found.reshape(*values.shape[:-1], -1)
    return _filter_axis(values, -2, down, across) if down else values


def _flat(values: np.ndarray) -> np.ndarray:
    return np.array(values, np.float32, order="C", copy=None if values.flags.writeable else True).ravel()


def _filter_axis(
    values: np.ndarray, axis: int, down: _Band, across: _Band | None, finish: _Finish | None = None
) -> np.ndarray:
    """Multiply an axis by `down`; if it is the last but one, then also the last by `across`."""
    before, n, after = values.shape[:axis], values.shape[axis], values.shape[axis:][1:]
    source, (gain, whole, given) = _flat(values), finish or _Finish()
    shape = (*before, down.n, across.n) if across else (*before, down.n, *after)
    out = np.empty(shape, np.float32) if given is None else given
    width = math.prod(after)
    run = width if across else min(width, _RUN)
    bands = *down, *(across or down)

    def fill(start: int, stop: int) -> None:
        scratch = np.empty(ROWS * width if across else 0, np.float32)
        _multiply(source, n, width, run, *bands, scratch, gain, whole, out.ravel(), start, stop)

    if out.size:
        n_tasks = math.prod(before) * -(-width // run) * len(down.first)
        map_chunks(fill, n_tasks, max(source.size, out.size) // (_COST * n_tasks))
    return out


def _band(n: int, columns: np.ndarray, weights: np.ndarray, group: int) -> _Band:
    """From each row's rising `columns`; weights beyond ``range(n)`` are folded onto the border."""
    n_rows, columns = len(columns), np.minimum(np.maximum(columns, 0), n - 1)
    which, lane = np.divmod(np.arange(n_rows), group)
    first = np.minimum.reduceat(columns[:, 0], np.arange(0, n_rows, group))
    span = int((columns[:, -1] - first[which]).max()) + 1
    first = np.minimum(first, n - span)
    entries = (columns + (which * span - first[which])[:, None]) * group + lane[:, None]
    folded = np.bincount(entries.ravel(), weights.ravel(), len(first) * span * group)
    return _Band(first.astype(np.intp), folded.reshape(-1, span, group).astype(np.float32), n_rows)


@lru_cache(256)
def _gaussian(n: int, sigma: float, group: int) -> _Band:
    offsets = np.arange(-math.ceil(3 * sigma), math.ceil(3 * sigma) + 1)
    taps = np.exp(-0.5 * (offsets / sigma) ** 2)
    return _band(n, np.arange(n)[:, None] + offsets, np.tile(taps / taps.sum(), n), group)


@lru_cache(256)
def _tent(n: int, n_out: int, step: float, first: float, group: int) -> _Band:
    centres, radius = first + step * np.arange(n_out)[:, None], max(step, 1.0)
    columns = np.floor(centres - radius).astype(int) + 1 + np.arange(math.ceil(2 * radius))
    weights = np.maximum(radius - np.abs(columns - centres), 0)
    return _band(n, columns, weights / weights.sum(1, keepdims=True), group)


@lru_cache(256)
def _blocks(n: int, factor: int, group: int) -> _Band:
    columns = np.arange(0, n, factor)[:, None] + np.arange(factor)
    return _band(n, columns, columns < n, group)


@lean_kernel
def _multiply(
    source: np.ndarray,
    n: int,
    width: int,
    run: int,
    first: np.ndarray,
    down: np.ndarray,
    n_rows: int,
    first_across: np.ndarray,
    across: np.ndarray,
    n_columns: int,
    scratch: np.ndarray,
    gain: np.ndarray,
    whole: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """A task is a `run` of one group of rows of a slab. Given `scratch`, they go there, and then `across`."""
    n_groups, n_runs = len(first), (width + run - 1) // run
    for task in range(start, stop):
        group, left, slab = task % n_groups, task // n_groups % n_runs * run, task // (n_groups * n_runs)
        row, top = slab * n_rows + group * ROWS, (slab * n + item(first, group)) * width
        count, span = n_rows - group * ROWS, down.shape[1]
        sums, to = (scratch, 0) if len(scratch) else (out, row * width)
        for x in range(left, min(left + run, width), WIDTH):
            found = row_products(down, group * span * ROWS, 1, ROWS, source, top + x, width, span)
            store_rows(sums, to + x, width, found, count, width - x)
        span, pixel = across.shape[1], row * n_columns % max(len(gain), 1)
        for part in range(len(first_across) if len(scratch) else 0):
            x = part * WIDTH
            found = row_products(scratch, item(first_across, part), width, 1, across, x * span, WIDTH, span)
            store_rows(out, row * n_columns + x, n_columns, found, count, n_columns - x)
        size = min(count, ROWS) * n_columns
        for x in range(0, size if len(gain) or len(whole) else 0, WIDTH):
            at = row * n_columns + x
            value = load(out, at) * load(gain, pixel + x) if len(gain) else load(out, at)
            store(out, at, load(whole, at) - value if len(whole) else value, size - x)
