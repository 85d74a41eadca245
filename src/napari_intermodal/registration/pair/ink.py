"""Find the strokes of a felt pen on a bright-field slide."""

from __future__ import annotations

import numpy as np
from scipy import ndimage as ndi

from ...geometry.filters import blur, resize
from ...geometry.pixels import Pixels

_PIXELS = 200**2  # strokes are looked for on about so many
_BRIGHT = 0.55  # of white: the median pixel of a slide is brighter
_DARK = 0.4  # of white: ink lets less through
_MAX_RED = 0.03  # of white, over the green: haematoxylin, eosin and DAB all pass more red; most pens do not
_MIN_WIDTH = 3  # pixels
_MIN_LENGTH = 4.0  # widths
_STAINED = 0.9  # of white: what is darker is not bare glass
_RIM = 1.0  # pixels over which a stroke fades out
_INKED = 0.1  # the share of ink from which a pixel is left out; small, so that the faded rim goes too


def ink(pixels: Pixels) -> np.ndarray | None:
    """The pixels under long, thick strokes of green, blue or black, if an RGB slide has any."""
    if pixels.grid.ndim != 2 or len(pixels.values) not in (3, 4):
        return None
    step = max(round((pixels.grid.size / _PIXELS) ** 0.5), 1)
    valid = pixels.valid[::step, ::step]
    colours = (pixels.values[:3, ::step, ::step].T * pixels.gain[:3] + pixels.offset[:3]).T
    grey, white = colours.mean(0), (pixels.gain[:3] + pixels.offset[:3]).mean()
    if white <= 0 or not valid.any() or np.median(grey[valid]) < _BRIGHT * white:
        return None
    inky = valid & (grey < _DARK * white) & (colours[0] < colours[1] + _MAX_RED * white)
    if inky.sum() < _MIN_LENGTH * _MIN_WIDTH**2:
        return None
    labels, n = ndi.label(ndi.binary_opening(inky, np.ones((_MIN_WIDTH, _MIN_WIDTH))))
    areas = np.bincount(labels.ravel())
    # A stroke is twice as wide as its area over its outline.
    outlines = np.bincount(labels[~ndi.binary_erosion(labels > 0)], minlength=n + 1)
    long = outlines**2 > 4 * (_MIN_LENGTH + 1) ** 2 / _MIN_LENGTH * areas
    long[0] = False
    strokes = long[labels]
    # Where nothing else is there to see, the strokes are the specimen: worms, or a drawing.
    if not strokes.any() or 2 * strokes.sum() > (valid & (grey < _STAINED * white)).sum():
        return None
    return resize(blur(strokes, [_RIM] * 2), pixels.grid.shape) > _INKED
