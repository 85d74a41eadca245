"""The entry check that every public function passes its images through."""

from __future__ import annotations

import math
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from ..runtime.errors import BlankError, InputError
from ..runtime.memory import require_memory
from ..runtime.progress import SILENT, Progress
from ..runtime.threads import parallel_map, thread_count
from .image import as_image
from .masks import mask_on
from .pixels import Pixels
from .reading import read_reduced, reduction

_TAILS = (0.1, 99.9)  # the percentiles that become 0 and 1
MAX_SPANS = 20  # how far a real structure may lie beyond them
_NO_SIGNAL = 1e6  # what lies so many spans out is a marker, such as a file's "no data"
_N_SAMPLES = 50_000  # pixels whose percentiles set the scale; sorting all would take longer than reading
_STRIP = 1 << 16  # pixels that are scaled together, and stay in the cache


def intake(
    image: Any,
    mask: Any = None,
    *,
    name: str = "image",
    max_pixels: float = math.inf,
    progress: Progress = SILENT,
) -> Pixels:
    """Check an image as users really bring it, and put it in the form that algorithms take.

    Any real dtype, byte order, layout and range of values will do. NaN and infinity are "no data", and lone
    hot or dead pixels are clipped. The input is never changed.

    Parameters
    ----------
    image : Image or array-like
    mask : Image or array-like, optional
        Non-zero where pixels count. A bare array has the image's spatial shape; an `Image` may lie on any
        grid in the same world.
    name : str
        What error messages call the image.
    max_pixels : float
        A larger image is read from a coarser level, or averaged down in pieces, to at most this many.
    progress : Progress

    Raises
    ------
    InputError
        If the image is a series, is blank, or has no pixel in its mask.
    """
    image = as_image(image)
    if image.series_axis is not None:
        raise InputError(f"The {name} is a series. Pass one frame of it, or use register_stack.")
    level, factors = reduction(image, max_pixels)
    grid = level.grid.coarsened(factors)
    # The result and what was read, and for the channels being scaled a copy of their valid pixels and masks.
    held = 16 if factors.max() > 1 else 4 + image.data.dtype.itemsize
    n_bytes = grid.size * (held * image.n_channels + 12 * min(image.n_channels, thread_count()))
    require_memory(n_bytes, f"The {name}", "Crop it or scale it down.")
    inside = None if mask is None else mask_on(grid, mask, image.grid, name)
    raw = read_reduced(level, factors, partial(progress, f"Reading the {name}"))
    valid = _valid(raw, inside, name)
    values = np.zeros(raw.shape, np.float32)
    ranges = parallel_map(lambda c: _standardise(raw[c], valid, values[c]), range(len(raw)))
    offset, gain = np.transpose(ranges)
    if not gain.any():
        where = "" if mask is None else " inside its mask"
        raise BlankError(f"The {name} is blank: every pixel{where} has the same value. Choose another image.")
    return Pixels(values, valid, grid, offset, np.where(gain > 0, gain, 1.0))


def _valid(raw: np.ndarray, inside: np.ndarray | None, name: str) -> np.ndarray:
    valid = np.ones(raw.shape[1:], bool) if inside is None else inside
    if raw.dtype.kind == "f":
        filled = [finite for channel in raw if (finite := np.isfinite(channel) & valid).any()]
        valid = np.logical_and.reduce(filled) if filled else np.zeros_like(valid)
    if not valid.any():
        where = "" if inside is None else " inside its mask"
        raise BlankError(f"The {name} has no finite pixel{where}. Check how it was made.")
    return valid


def _standardise(channel: np.ndarray, valid: np.ndarray, out: np.ndarray) -> tuple[float, float]:
    """Put the valid pixels into `out`, on a scale of about 0 to 1; return their offset, and gain or 0."""
    whole, channel = valid.all(), np.ascontiguousarray(channel)
    exact = np.float32 if channel.dtype.kind != "f" and channel.itemsize <= 2 else np.float64
    counted = channel.ravel() if whole else channel[valid]
    sample = counted.take(_spread(len(counted))) if len(counted) > _N_SAMPLES else counted
    sample = np.sort(sample.astype(float if sample.itemsize > 2 else np.float32))
    if not np.isfinite(sample[[0, -1]]).all():
        return 0.0, 0.0
    low, high = sample[np.rint(np.divide(_TAILS, 100) * (len(sample) - 1)).astype(int)].tolist()
    if low == high:  # a few spots on a flat ground, or nothing at all
        low, high = float(counted.min()), float(counted.max())
    if low == high:
        return low, 0.0
    rows = max(_STRIP // out[0].size, 1)
    for strip in (slice(first, first + rows) for first in range(0, len(out), rows)):
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = np.subtract(channel[strip], low, dtype=exact)
            scaled /= high - low
        np.clip(scaled, -_NO_SIGNAL, _NO_SIGNAL, out=out[strip], where=True if whole else valid[strip])
    least, most = _range_without_lone_pixels(out)
    if MAX_SPANS < most < _NO_SIGNAL and _is_noise(out, valid):  # a few spots on a noisy ground
        out /= most
        least, most, high = least / most, 1.0, low + float(most) * (high - low)
    np.clip(out, max(least, -MAX_SPANS), min(most, MAX_SPANS), out=out)
    return low, high - low


@lru_cache(4)
def _spread(n: int) -> np.ndarray:
    """Indices into so many pixels. Steps of the golden ratio cannot fall in step with the rows."""
    return (_golden_steps() * n).astype(np.intp)


@cache
def _golden_steps() -> np.ndarray:
    return np.sort(np.arange(_N_SAMPLES) * 0.6180339887498949 % 1)


def _is_noise(values: np.ndarray, valid: np.ndarray) -> bool:
    """Whether the pixels between 0 and 1 correlate with their neighbours by less than a half."""
    usual = valid & (values >= 0) & (values <= 1)
    pairs = usual[..., 1:] & usual[..., :-1]
    return bool(pairs.any() and np.diff(values)[pairs].var() > values[usual].var())


def _range_without_lone_pixels(values: np.ndarray) -> tuple[float, float]:
    """The extremes that three touching pixels share, but at least 0 to 1."""
    (height, width), flat = values.shape[-2:], values.reshape(-1)
    at = np.flatnonzero((flat < 0) | (flat > 1))  # only the tails can widen that
    at = at[(at % width < width - 1) & (at // width % height < height - 1)]
    corners = flat[[at, at + 1, at + width]]
    return corners.max(0).min(initial=0), corners.min(0).max(initial=1)
