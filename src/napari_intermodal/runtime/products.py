"""Parts of float32 kernels: the heart of a matrix product, and the sums of runs along a row."""

from __future__ import annotations

import numpy as np

from .lanes import WIDTH, Lanes, item, lanes_of, load, load_whole, store
from .threads import subkernel

ROWS = 6
"""Summed together: enough to hide an addition's latency, and few enough for any processor's registers."""


@subkernel
def row_products(
    numbers: np.ndarray, at: int, gap: int, step: int, rows: np.ndarray, start: int, stride: int, n: int
) -> tuple[Lanes, ...]:
    """For each row r, the sum over k of ``numbers[at + r gap + k step] * rows[start + k stride:]``."""
    a = b = c = d = e = f = lanes_of(0, np.float32)
    for k in range(n):
        row, i = load(rows, start + k * stride), at + k * step
        a, b = a + row * item(numbers, i), b + row * item(numbers, i + gap)
        c, d = c + row * item(numbers, i + 2 * gap), d + row * item(numbers, i + 3 * gap)
        e, f = e + row * item(numbers, i + 4 * gap), f + row * item(numbers, i + 5 * gap)
    return a, b, c, d, e, f


@subkernel
def store_rows(out: np.ndarray, at: int, stride: int, rows: tuple[Lanes, ...], count: int, n: int) -> None:
    """Write the first `n` lanes of the first `count` rows, `stride` apart."""
    for r in range(ROWS):
        if r < count:
            store(out, at + r * stride, rows[r], n)


def room_for_runs(n_rows: int, n: int, run: int) -> np.ndarray:
    """Rows for `sum_runs`, each with zeros beyond its `n` numbers."""
    return np.zeros((n_rows, (n + run + 2 * WIDTH) // WIDTH * WIDTH), np.float32)


@subkernel
def sum_runs(rows: np.ndarray, row: int, n: int, run: int, out: np.ndarray, at: int, stride: int) -> None:
    """Add up each `run` of a row's `n` numbers, which is used up. The sums go to `out`, `stride` apart."""
    first = row * rows.shape[1]
    for x in range(first, first + n, WIDTH):
        found = load_whole(rows, x)
        for k in range(x + 1, x + run):
            found += load_whole(rows, k)
        store(rows, x, found, WIDTH)
    for i in range((n + run - 1) // run):
        out[np.uintp(at + i * stride)] = item(rows, first + i * run)
