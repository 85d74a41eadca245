"""Take the shading of its tiles out of a stitched image.

Two scans of one microscope share that grid, and it would match better than their specimen does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from ...geometry.pixels import Pixels

_MIN_TILE = 24  # pixels
_MIN_TILES = 2.5  # along an axis
_LINES = 256  # that are averaged into a profile
_WIDTHS = (1.5, 4.0)  # pixels over which the profiles are smoothed: for seams, and for tiles that have none
_MIN_RHYTHM = 0.5  # correlation between one half of the image and the other, a tile further on
_HARMONIC = 0.8  # of the best correlation: the shortest period that reaches it is the tile
_MAX_SHARE = 0.5  # of the slopes' variance; a pattern that explains more is the specimen, such as a grating
_FLOOR = (0.05, 5.0)  # spans between no light and the darkest pixels, as far as the file's zero is believed


def without_tiles(pixels: Pixels) -> Pixels:
    """The image, divided by any shading that repeats along its rows or columns."""
    floor = np.clip(pixels.offset / pixels.gain, *_FLOOR).astype(np.float32)
    floor = floor.reshape(-1, *[1] * pixels.grid.ndim)
    values = pixels.values
    for axis in (-2, -1):
        if (shading := _shading(values, floor, pixels.valid, axis)) is not None:
            values = (
                (values + floor) / np.expand_dims(shading, tuple(range(-1, axis, -1))) - floor
            ) * pixels.valid
    return replace(pixels, values=values)


def _shading(values: np.ndarray, floor: np.ndarray, valid: np.ndarray, axis: int) -> np.ndarray | None:
    """The factor at each index along an axis, if one repeats."""
    n = valid.shape[axis]
    if n < _MIN_TILES * _MIN_TILE or valid.size < n * _MIN_TILE:
        return None
    valid = np.moveaxis(valid, axis, -1)
    lines = np.unravel_index(
        np.arange(0, valid.size // n, max(valid.size // n // _LINES, 1)), valid.shape[:-1]
    )
    light = np.mean([channel[lines] for channel in np.moveaxis(values, axis, -1)], 0).clip(0) + floor.mean()
    seen = valid[lines][:, 1:] & valid[lines][:, :-1]
    slopes = np.diff(np.log(light)) * seen
    halves = np.array([part.sum(0) for part in np.array_split(slopes, 2)])
    halves /= np.maximum([part.sum(0) for part in np.array_split(seen, 2)], len(seen) / 8)
    periods = (_period(gaussian_filter1d(halves, width)) for width in _WIDTHS)
    if (period := next(filter(None, periods), None)) is None:
        return None
    at, repeats = np.arange(n - 1), np.arange(-(n // period), n // period + 1)[:, None]
    pattern = np.nanmean(np.interp(at + period * repeats, at, halves.mean(0), np.nan, np.nan), axis=0)
    if pattern.var() > _MAX_SHARE * slopes.var():
        return None
    logs, at = np.r_[0, pattern.cumsum()], np.arange(n)
    logs -= at * np.nanmedian(np.interp(at + period, at, logs, right=np.nan) - logs) / period  # no trend
    return np.exp(logs - logs.mean()).astype(np.float32)


def _period(halves: np.ndarray) -> float | None:
    """The lag at which the profiles of both halves repeat each other; a specimen's rarely do."""
    n = halves.shape[1]
    halves = halves - halves.mean(1, keepdims=True)
    first, second = fft.rfft(halves, 2 * n)
    products = fft.irfft((first * second.conj()).real)[:n] * n / (n - np.arange(n))
    rhythm = products / (np.linalg.norm(halves, axis=1).prod() + 1e-12)
    lags = np.arange(_MIN_TILE, int(n / _MIN_TILES) + 1)
    peaks = lags[(rhythm[lags] >= rhythm[lags - 1]) & (rhythm[lags] > rhythm[lags + 1])]
    if not len(peaks) or min(rhythm[0], rhythm[peaks].max()) < _MIN_RHYTHM:
        return None
    lag = peaks[(rhythm[peaks] >= _HARMONIC * rhythm[peaks].max()).argmax()]
    if rhythm[2 * lag - 1 : 2 * lag + 2].max() < _MIN_RHYTHM:  # any two edges have some lag between them
        return None
    before, top, after = rhythm[lag - 1 : lag + 2]
    return float(lag + (after - before) / (2 * (2 * top - before - after)))
