"""Samples of an image's valid pixels, the same ones every time."""

from __future__ import annotations

from functools import lru_cache

import numpy as np


def draw(values: np.ndarray, valid: np.ndarray, n: int) -> np.ndarray:
    """Up to `n` of the valid pixels of (n_channels, *shape) values."""
    return values.reshape(len(values), -1).take(draw_indices(valid, n), axis=1)


def draw_indices(valid: np.ndarray, n: int) -> np.ndarray:
    """The flat indices, in order, of up to `n` true pixels, spread evenly but on no lattice."""
    count = np.count_nonzero(valid)
    if count <= n:
        return np.flatnonzero(valid)
    ranks = np.minimum((_strata(n) * (count / n)).astype(np.intp), count - 1)
    return ranks if count == valid.size else np.flatnonzero(valid)[ranks]


@lru_cache(8)
def _strata(n: int) -> np.ndarray:
    return np.arange(n) + np.random.default_rng(0).random(n)
