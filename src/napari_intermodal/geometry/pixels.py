"""The form in which algorithms see an image, and its coarser versions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .filters import resize
from .grid import Grid

LEAST_SIDE = 4  # pixels that an axis keeps at any pitch, since registration needs so many
_PITCH_STEP = 2 ** (1 / 16)  # finer steps would waste less of a budget, but make more levels to keep


@dataclass(frozen=True, eq=False)
class Pixels:
    """An image that has passed the entry check.

    Attributes
    ----------
    values : (n_channels, *grid.shape) ndarray of float32
        Finite, with most of each channel between 0 and 1. An empty channel is 0, as is every invalid pixel.
    valid : grid.shape ndarray of bool
        The pixels that count: finite and inside the mask.
    grid : Grid
    offset, gain : (n_channels,) ndarray
        The user's values are ``offset + gain * values``.
    """

    values: np.ndarray
    valid: np.ndarray
    grid: Grid
    offset: np.ndarray
    gain: np.ndarray

    def resized(self, shape: Sequence[int]) -> Pixels:
        """The same field of view with other pixels, each an average of valid ones only."""
        if tuple(shape) == self.grid.shape:
            return self
        values, valid = resize(self.values, shape), np.ones(shape, bool)
        if not self.valid.all():
            share = resize(self.valid, shape)
            valid = share >= min(0.5, share.max() / 2)  # a sparse mask must not vanish
            values *= valid / np.maximum(share, 1e-12)
        return replace(self, values=values, valid=valid, grid=self.grid.resized(shape))

    def at_pitch(self, pitch: float) -> Pixels:
        """A version with pixels of about `pitch` world units; no axis gains pixels."""
        return self.resized(shape_at_pitch(self.grid, pitch))

    def within(self, n_pixels: float) -> Pixels:
        """A version with at most about this many pixels."""
        return self.at_pitch(pitch_for(self.grid, n_pixels))

    def cropped(self, box: Sequence[slice]) -> Pixels:
        """A copy of the pixels in a box."""
        values, valid = self.values[:, *box].copy(), self.valid[*box].copy()
        return replace(self, values=values, valid=valid, grid=self.grid.cropped(box))


def grid_within(grid: Grid, n_pixels: float) -> Grid:
    """The same field of view with at most about `n_pixels`, as near to square as can be."""
    return grid if grid.size <= n_pixels else grid.resized(shape_at_pitch(grid, pitch_for(grid, n_pixels)))


def shape_at_pitch(grid: Grid, pitch: float) -> tuple[int, ...]:
    """The shape with pixels of about `pitch` world units. A thin axis keeps up to four of its planes."""
    return _shape_at(grid.shape, grid.extent.tolist(), pitch)


def pitch_for(grid: Grid, n_pixels: float) -> float:
    """The finest pitch, in world units, at which a grid has at most about `n_pixels`."""
    return _pitch_for(tuple(grid.shape), tuple(grid.spacing.tolist()), n_pixels)


@lru_cache(256)
def _pitch_for(shape: tuple[int, ...], spacing: tuple[float, ...], n_pixels: float) -> float:
    pitch, extent = min(spacing), np.multiply(spacing, shape).tolist()
    while math.prod(_shape_at(shape, extent, pitch)) > max(n_pixels, LEAST_SIDE ** len(shape)):
        pitch *= _PITCH_STEP
    return pitch


def _shape_at(shape: tuple[int, ...], extent: list[float], pitch: float) -> tuple[int, ...]:
    # A little over a half keeps ties the same at any scale.
    return tuple(
        min(max(int(side / pitch + 0.500001), LEAST_SIDE), n) for n, side in zip(shape, extent, strict=True)
    )
