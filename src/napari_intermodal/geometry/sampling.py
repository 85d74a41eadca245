"""Samples of an image's valid pixels, the same ones every time."""

from __future__ import annotations

import numpy as np


def draw(values: np.ndarray, valid: np.ndarray, n: int) -> np.ndarray:
    """Up to `n` of the valid pixels of (n_channels, *shape) values."""
    return values.reshape(len(values), -1).take(draw_indices(valid, n), axis=1)


def draw_indices(valid: np.ndarray, n: int) -> np.ndarray:
    """The flat indices, in order, of up to `n` true pixels, spread evenly but on no lattice."""
    (indices,) = np.nonzero(valid.ravel())
    if len(indices) <= n:
        return indices
    strata = (np.arange(n) + np.random.default_rng(0).random(n)) * (len(indices) / n)
    return indices[np.minimum(strata.astype(np.intp), len(indices) - 1)]
