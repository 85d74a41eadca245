"""Morphology by balls of any radius, in pixels."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

CRACK, THREAD = 1 / 150, 1 / 100  # of an image's longer side: gaps that are closed, fibres that are dropped
_DUST = 0.04  # of the largest piece


def grown(mask: np.ndarray, radius: float) -> np.ndarray:
    """The pixels within `radius` of a mask."""
    return ndimage.distance_transform_edt(~mask) <= radius if mask.any() else mask


def closed(mask: np.ndarray, radius: float, *, fill: bool = False) -> np.ndarray:
    """Close the gaps that a ball cannot enter, and if asked `fill` the holes."""
    margin = int(radius) + 2
    wide = grown(np.pad(mask, margin), radius)
    narrow = ~grown(~(ndimage.binary_fill_holes(wide) if fill else wide), radius)
    return narrow[(slice(margin, -margin),) * mask.ndim]


def without_dust(mask: np.ndarray) -> np.ndarray:
    """Only the pieces that are not tiny beside the largest."""
    pieces, _ = ndimage.label(mask)
    sizes = np.bincount(pieces[mask], minlength=1)
    return mask & (sizes >= _DUST * sizes.max())[pieces]
