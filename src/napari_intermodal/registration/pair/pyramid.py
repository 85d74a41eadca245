"""Both images at matching resolutions."""

from __future__ import annotations

import itertools
import threading

import numpy as np

from ...geometry.field import determinant
from ...geometry.grid import Grid
from ...geometry.interpolate import interpolate
from ...geometry.masks import bounding_box
from ...geometry.pixels import Pixels, shape_at_pitch
from ...geometry.sampling import draw_indices


class Pyramid:
    """An image at any pitch; the halvings on the way there are kept."""

    def __init__(self, pixels: Pixels) -> None:
        self.finest = pixels
        self.grid = pixels.grid
        self.pitch = float(pixels.grid.spacing.min())
        self._halvings = [pixels]
        self._lock = threading.Lock()

    def at(self, pitch: float) -> Pixels:
        """The image with pixels of about `pitch` world units; pitches of one shape give one result."""
        shape = shape_at_pitch(self.grid, pitch)
        with self._lock:
            for depth in itertools.count():
                coarser = shape_at_pitch(self.grid, self.pitch * 2 ** (depth + 1))
                if self._halvings[depth].grid.shape == shape or np.less(coarser, shape).any():
                    break
                if len(self._halvings) == depth + 1:
                    self._halvings.append(self._halvings[depth].resized(coarser))
        return self._halvings[depth].resized(shape)


def cropped_to_valid(pixels: Pixels) -> Pixels:
    """The smallest box that holds every valid pixel, so that sizes refer to what counts."""
    return pixels if pixels.valid.all() else pixels.cropped(bounding_box(pixels.valid))


def fineness(grid: Grid) -> np.ndarray:
    """The pixels along each axis that are as long as one of the finest axis: 1 or less."""
    spacing = grid.spacing
    return min(spacing) / spacing


def magnification(matrix: np.ndarray) -> float:
    """The mean length that a homogeneous matrix gives to a unit of length."""
    return float(abs(determinant(matrix[:-1, :-1].tolist())) ** (1 / (len(matrix) - 1)))


def scattered(pixels: Pixels, n: int) -> tuple[np.ndarray, np.ndarray]:
    """About `n` places in the valid pixels, as (ndim, n) indices, and the values there.

    They lie off the lattice, or a similarity would favour shifts by whole pixels.
    """
    at = np.array(np.unravel_index(draw_indices(pixels.valid, n), pixels.grid.shape), np.float32)
    at += np.random.default_rng(0).uniform(-0.5, 0.5, at.shape).astype(np.float32)
    at = np.clip(at, 0, np.array(pixels.grid.shape, np.float32)[:, None] - 1)
    share = interpolate(pixels.valid[None].astype(np.float32), at)
    return at, interpolate(pixels.values, at) / share
