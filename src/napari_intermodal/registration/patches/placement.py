"""Where the patches of a level go: as blue noise that follows Moran's I, or on the plain pyramid."""

from __future__ import annotations

import math

import numpy as np

from ...geometry.pixels import Pixels
from .moran import moran_map

_OVERLAP = 1.5  # a patch's radius, in radii of the disc that it keeps free of other discs
_MIN_DENSITY = 0.25  # of the densest; featureless parts get patches at most twice as wide
_SIGNIFICANT = 1.96  # the two-sided 5% point of a normal variable


class Placement:
    """Lays out patches of about `radius` world units on the target.

    Attributes
    ----------
    moran : ndarray
        Moran's I in a window of a patch's size.
    grid : Grid
        Of `moran`: every second pixel, since resampling makes even the noise of adjacent ones alike.
    """

    def __init__(self, target: Pixels, radius: float) -> None:
        self.grid, self._radius = target.grid.cropped(np.s_[::2, ::2]), radius
        self._valid = target.valid[::2, ::2]
        rows, columns = np.maximum(np.round(radius / self.grid.spacing), 1).astype(int)
        self.moran, self._score = moran_map(target.values[:, ::2, ::2], self._valid, (rows, columns))

    def draw(self, kind: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The (n, 2) world coordinates of the centres and the (n,) radii of patches that cover the target."""
        if kind == "moran":
            density = np.clip(self.moran / max(self.moran.max(), 1e-6), _MIN_DENSITY, 1)
            discs = self._radius / _OVERLAP / np.sqrt(density)
            centres = blue_noise(discs, self._valid, self.grid.spacing, rng)
            return self.grid.to_world(centres), _OVERLAP * discs[*centres.T]
        counts = np.maximum(np.round(self.grid.extent * _OVERLAP / (2 * self._radius)), 1).astype(int)
        points = self.grid.resized(counts).points().reshape(-1, 2)
        if kind == "pruned":
            nearest = np.round(self.grid.to_index(points)).astype(int)
            points = points[self._score[*nearest.T] > _SIGNIFICANT]
        return points, np.full(len(points), self._radius)


def blue_noise(
    radii: np.ndarray, allowed: np.ndarray, spacing: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Boundary sampling (Dunbar and Humphreys, 2006) with a radius for each pixel.

    Each new disc touches an earlier one, no two overlap, and in the end there is no room for another.

    Parameters
    ----------
    radii : (height, width) ndarray
        The radius of a disc at each pixel, in the unit of `spacing`.
    allowed : (height, width) ndarray of bool
    spacing : (2,) ndarray
    rng : Generator

    Returns
    -------
    (n, 2) ndarray of int
        The centres' indices, in the order drawn.
    """
    free, boundary, centres = allowed.copy(), np.zeros_like(allowed), []
    widest, rim = radii.max(), spacing.max()
    while free.any():
        choices = np.flatnonzero(free & boundary)
        centre = np.unravel_index(rng.choice(choices if len(choices) else np.flatnonzero(free)), free.shape)
        box, (dy, dx) = surroundings(np.array(centre), radii[centre] + widest + rim, free.shape, spacing)
        gap = np.hypot(dy, dx) - radii[centre] - radii[box]
        free[box] &= gap >= 0
        boundary[box] |= gap < rim
        centres.append(centre)
    return np.array(centres, int).reshape(-1, 2)


def surroundings(
    centre: np.ndarray, reach: float, shape: tuple[int, ...], spacing: np.ndarray
) -> tuple[tuple[slice, ...], list[np.ndarray]]:
    """The box of pixels within `reach` of the index `centre`, and their offsets from it along each axis."""
    box = tuple(
        slice(max(math.floor(at - reach / step), 0), min(math.ceil(at + reach / step) + 1, n))
        for at, step, n in zip(centre, spacing, shape, strict=True)
    )
    return box, [(index - at) * step for index, at, step in zip(np.ogrid[box], centre, spacing, strict=True)]
