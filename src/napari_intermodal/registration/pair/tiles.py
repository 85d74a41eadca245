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
_MIN_TILES = 2.2  # along an axis, to find their period
_MIN_REPEATS = 1.9  # to tell their shading from the specimen
_MIN_SEEN = 0.25  # of the lines; a mean of fewer is shrunk
_LINES = 256  # at least, that are averaged into a profile
_WIDTHS = (0.5, 1.5, 4.0)  # pixels of smoothing: for seams, and for tiles that have none
_MIN_RHYTHM = 0.5  # correlation between one half of the image and the other, a tile further on
_HARMONIC = 0.8  # of the best correlation: the shortest period that reaches it is the tile
_MAX_SHARE = 0.5  # of the slopes' variance; a pattern that explains more is the specimen, such as a grating
_MAX_ECHO = 0.5  # if what the pattern leaves repeats too, it is the specimen that repeats
_FLOOR = (0.05, 5.0)  # spans between no light and the darkest pixels, as far as the file's zero is believed


def without_tiles(pixels: Pixels) -> Pixels:
    """The image, divided by any shading that repeats along its rows or columns."""
    if min(pixels.grid.shape[-2:]) < _MIN_TILES * _MIN_TILE:
        return pixels
    floor = np.clip(pixels.offset / pixels.gain, *_FLOOR).astype(np.float32)
    profiles = {axis: _slopes(pixels, float(floor.mean()), axis) for axis in (-2, -1)}
    periods = {
        axis: next(filter(None, (_period(gaussian_filter1d(halves, width)) for width in _WIDTHS)), None)
        for axis, (halves, _) in profiles.items()
    }
    # Tiles are often square, and may show their rhythm clearly along one axis alone.
    if not (either := periods[-1] or periods[-2]):
        return pixels
    floor = floor.reshape(-1, *[1] * pixels.grid.ndim)
    light = pixels.values + floor
    for axis, (halves, slopes) in profiles.items():
        pattern = _folded(halves.mean(0), period := periods[axis] or either)
        if pattern.var() > _MAX_SHARE * slopes.var() or _echo(slopes - pattern, period) > _MAX_ECHO:
            return pixels
        if len(pattern) > _MIN_REPEATS * period:
            light /= _shading(pattern, period).reshape(-1, *[1] * (-1 - axis))
    return replace(pixels, values=(light - floor) * pixels.valid)


def _slopes(pixels: Pixels, floor: float, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of the light's logarithm along an axis: their mean in each half, and on some lines."""
    shape = pixels.grid.shape
    step = max(int((pixels.grid.size / shape[axis] / _LINES) ** (1 / (len(shape) - 1))), 1)
    lines = tuple(slice(None, None, 1 if other == axis else step) for other in range(-len(shape), 0))
    light = sum(pixels.values[:, *lines]) * np.float32(1 / len(pixels.values))
    logs, valid = (
        np.moveaxis(each, axis, -1).reshape(-1, shape[axis])
        for each in (np.log(np.maximum(light, 0) + floor), pixels.valid[lines].copy())
    )
    seen = (valid[:, 1:] & valid[:, :-1]).astype(np.float32)
    slopes = np.diff(logs) * seen
    halves = np.eye(2, dtype=np.float32)[:, 2 * np.arange(len(seen)) // len(seen)]
    return halves @ slopes / np.maximum(halves @ seen, _MIN_SEEN * len(seen) / 2), slopes


def _folded(profile: np.ndarray, period: float) -> np.ndarray:
    """At each index, the mean of all that lie whole periods away."""
    at, n = np.arange(len(profile)), len(profile) // period + 1
    return np.nanmean(
        np.interp(at + period * np.arange(-n, n + 1)[:, None], at, profile, np.nan, np.nan), axis=0
    )


def _echo(slopes: np.ndarray, period: float) -> float:
    """The correlation of (n_lines, n) slopes with those a period further on."""
    smooth, lag = gaussian_filter1d(slopes, _WIDTHS[1]), round(period)
    a, b = smooth[:, lag:], smooth[:, :-lag]
    return float((a * b).sum() / (np.sqrt((a**2).sum() * (b**2).sum()) + 1e-20))


def _shading(slopes: np.ndarray, period: float) -> np.ndarray:
    """The factor whose logarithm has these slopes, less any trend from tile to tile."""
    logs, at = np.r_[0, slopes.cumsum()], np.arange(len(slopes) + 1)
    logs -= at * np.nanmedian(np.interp(at + period, at, logs, right=np.nan) - logs) / period
    return np.exp(logs - logs.mean()).astype(np.float32)


def _period(halves: np.ndarray) -> float | None:
    """The lag at which the profiles of both halves repeat each other; a specimen's rarely do."""
    n = halves.shape[1]
    halves = halves - halves.mean(1, keepdims=True)
    power = np.linalg.norm(halves, axis=1).prod() + 1e-12
    if halves[0] @ halves[1] < _MIN_RHYTHM * power:
        return None
    first, second = fft.rfft(halves, 2 * n)
    products = fft.irfft((first * second.conj()).real)[:n] * n / (n - np.arange(n))
    rhythm = products / power
    lags = np.arange(_MIN_TILE, int(n / _MIN_TILES) + 1)
    peaks = lags[(rhythm[lags] >= rhythm[lags - 1]) & (rhythm[lags] > rhythm[lags + 1])]
    if not len(peaks) or rhythm[peaks].max() < _MIN_RHYTHM:
        return None
    lag = peaks[(rhythm[peaks] >= _HARMONIC * rhythm[peaks].max()).argmax()]
    # Any two edges have some lag between them. There must be a third, or the border must be the third.
    seam = np.abs(halves.sum(0)).argmax()
    from_border = n < 3 * lag + _MIN_TILE and min(abs(seam - lag), abs(seam - 2 * lag)) < _WIDTHS[-1]
    if not from_border and rhythm[2 * lag - 1 : 2 * lag + 2].max() < _MIN_RHYTHM:
        return None
    before, top, after = rhythm[lag - 1 : lag + 2]
    return float(lag + (after - before) / (2 * (2 * top - before - after)))
