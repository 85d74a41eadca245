"""Pictures to judge a registration by."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.image import Image, on_grid
from ...geometry.pixels import Pixels
from ...geometry.transform import Transform

THINNING = 7  # one pixel in so many is enough for a percentile; a prime seldom falls in step with the rows
_TAILS = (2, 99.5)  # the percentiles that become black and white, so that a few extremes do not set them
_BLACK, _WHITE = 0.05, 0.8  # a rim beyond these is plainly the ground
_BRIGHT = 0.6  # an image with a brighter median is taken for bright field


def structure(pixels: Pixels) -> Image:
    """An image of any modality as one channel from 0 to 1, bright where the specimen is."""
    values = pixels.values.clip(0, 1)
    if _is_bright_field(values, pixels.valid):
        values = 1 - values
    grey = values.mean(0)
    low, high = np.percentile(grey[pixels.valid][::THINNING], _TAILS)
    return on_grid(
        ((grey - low) / max(high - low, 1e-6)).clip(0, 1).astype(np.float32) * pixels.valid, pixels.grid
    )


def magenta_green(transform: Transform, source: Pixels, target: Pixels) -> Image:
    """The moved source in magenta over the target in green, as RGB; where they agree, it is white."""
    fixed = structure(target)
    moved = replace(transform, target=fixed.grid).warp(structure(source))
    colours = np.stack([moved.data, fixed.data, moved.data], axis=-1)
    return on_grid(np.rint(255 * colours).astype(np.uint8), fixed.grid, channel_axis=-1)


def _is_bright_field(values: np.ndarray, valid: np.ndarray) -> bool:
    """A white or black rim is the ground, however large the specimen; otherwise most pixels decide."""
    rim = valid.copy()
    rim[..., 1:-1, 1:-1] = False
    if rim.any() and not _BLACK < (ground := np.median(values[:, rim])) < _WHITE:
        return bool(ground > 0.5)
    return bool(np.median(values[:, valid][:, ::THINNING]) > _BRIGHT)
