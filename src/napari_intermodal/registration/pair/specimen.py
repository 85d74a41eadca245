"""Tell the specimen from what instruments and people have added, which is no evidence of where it lies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.pixels import Pixels
from .ink import ink
from .surround import beyond_sweep, surround
from .tiles import without_tiles

_MIN_PIXELS = 24**2  # if fewer would be left, what seemed foreign is the specimen


def specimen(pixels: Pixels, other: Pixels) -> Pixels:
    """One image of a pair, with its surround and pen marks invalid, and its tiles' shading divided out."""
    pixels = _without(pixels, surround(pixels))
    pixels = _without(pixels, beyond_sweep(pixels, other))
    return without_tiles(_without(pixels, ink(pixels)))


def _without(pixels: Pixels, foreign: np.ndarray | None) -> Pixels:
    """Unless nothing that varies would be left, as in a drawing of one plain shape."""
    if foreign is None or np.count_nonzero(valid := pixels.valid & ~foreign) < _MIN_PIXELS:
        return pixels
    if not any(np.ptp(channel[valid]) for channel in pixels.values):
        return pixels
    return replace(pixels, values=pixels.values * valid, valid=valid)
