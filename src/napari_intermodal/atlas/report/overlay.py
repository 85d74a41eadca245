"""The atlas's regions laid over an image."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...geometry.grid import Grid, apply_affine
from ...geometry.image import Image
from ...geometry.interpolate import lattice, nearest
from ...geometry.transform import Transform, sampling_points
from ...geometry.warp import warp
from ..reference.atlas import Atlas, sides_at

_NOWHERE = -2.0  # an index outside every image


@dataclass(frozen=True, eq=False)
class Overlay:
    """Says of any place in an image where it lies in the atlas.

    Attributes
    ----------
    atlas : Atlas
    ids : Image
        The labels in the transform's source world, in memory: a plate, or the whole atlas.
    lift : ndarray
        Takes that world to the atlas's.
    transform : Transform
    mask : Image or None
        Booleans in the image's world; there is no region where they are false.
    """

    atlas: Atlas
    ids: Image
    lift: np.ndarray
    transform: Transform
    mask: Image | None = None

    def labels(self, side: int = 0) -> Image:
        """The ids on the image's grid, of one `side` or of both; lazy if that is very large."""
        return warp(self.ids, self.transform.target, partial(self._indices, side=side), labels=True, fill=0)

    def on_grid(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """The id and the side of each pixel of a grid in the image's world, flattened."""
        return self._look_up(self._indices(grid).reshape(grid.ndim, -1))

    def at_points(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The id and the side at (n, ndim) world coordinates of the image."""
        known = np.isfinite(points).all(1)
        points = np.where(known[:, None], points, 0)
        at = self.ids.grid.to_index(self.transform.target_to_source(points)).T
        if self.mask is not None:
            known &= nearest(self.mask.data[None], self.mask.grid.to_index(points).T)[0]
        return self._look_up(np.where(known, at, _NOWHERE))

    def to_atlas(self, points: np.ndarray) -> np.ndarray:
        """The atlas's world coordinates of (n, ndim) world coordinates of the image."""
        return apply_affine(self.lift, self.transform.target_to_source(points))

    def from_atlas(self, points: np.ndarray) -> np.ndarray:
        """The image's world coordinates that lie nearest to (n, ndim) world coordinates of the atlas."""
        on_plate = (points - self.lift[:-1, -1]) @ np.linalg.pinv(self.lift[:-1, :-1]).T
        return self.transform.source_to_target(on_plate)

    def _indices(self, grid: Grid, side: int = 0) -> np.ndarray:
        at = sampling_points(self.transform, grid, self.ids.grid.from_world)
        if self.mask is not None:
            on_mask = lattice(self.mask.grid.from_world @ grid.affine, grid.shape, np.float64)
            at[:, ~nearest(self.mask.data[None], on_mask)[0]] = _NOWHERE
        if side:
            at[:, self._sides(at.reshape(grid.ndim, -1)).reshape(grid.shape) != side] = _NOWHERE
        return at

    def _look_up(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return nearest(self.ids.data[None], at)[0], self._sides(at)

    def _sides(self, at: np.ndarray) -> np.ndarray:
        """1 for left, 2 for right, and 0 if the atlas has no sides."""
        return sides_at(self.atlas, self.lift @ self.ids.affine, at)
