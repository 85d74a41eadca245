"""Moran's I in a running window: how much of an image's variation is structure, and not noise."""

from __future__ import annotations

import numpy as np

_FLAT = 1e-6  # a window of less variance is blank; the image as a whole has a variance of about 1


def moran_map(values: np.ndarray, valid: np.ndarray, half: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Moran's I of the valid pixels around each pixel, with those that share a side as neighbours.

    Parameters
    ----------
    values : (n_channels, height, width) ndarray
        Products of deviations are summed over the channels.
    valid : (height, width) ndarray of bool
    half : pair of int
        The window reaches this many pixels to either side.

    Returns
    -------
    moran : (height, width) ndarray
        About 0 for noise and 1 for smooth structure; 0 where the window is blank.
    score : (height, width) ndarray
        By how many standard deviations I exceeds that of noise.
    """
    values = values * valid.astype(float)
    n = np.maximum(_window_sums(valid, half), 1)
    mean = _window_sums(values, half) / n
    square = (mean**2).sum(0)
    variance = _window_sums((values**2).sum(0), half) / n - square
    n_pairs, products = np.zeros((2, *valid.shape))
    for one, other, axis in ((np.s_[:-1, :], np.s_[1:, :], 0), (np.s_[:, :-1], np.s_[:, 1:], 1)):
        a, b, both = values[:, *one], values[:, *other], valid[one] & valid[other]
        pairs = _window_sums(both, half, between=axis)
        products += _window_sums((a * b).sum(0), half, between=axis) + pairs * square
        products -= (mean * _window_sums((a + b) * both, half, between=axis)).sum(0)
        n_pairs += pairs
    moran = np.divide(products, n_pairs * variance, out=0 * square, where=(variance > _FLAT) & (n_pairs > 0))
    return moran, (moran + 1 / np.maximum(n - 1, 1)) * np.sqrt(n_pairs)


def _window_sums(values: np.ndarray, half: tuple[int, int], between: int | None = None) -> np.ndarray:
    """Sums over each pixel's window. Along the axis `between`, the values lie between the pixels."""
    for axis, reach in enumerate(half):
        n, short = values.shape[axis - 2], int(axis == between)
        running = np.insert(np.cumsum(values, axis - 2, dtype=float), 0, 0, axis - 2)
        pixel = np.arange(n + short)
        first, last = np.maximum(pixel - reach, 0), np.minimum(pixel + reach + 1 - short, n)
        values = running.take(last, axis - 2) - running.take(first, axis - 2)
    return values
