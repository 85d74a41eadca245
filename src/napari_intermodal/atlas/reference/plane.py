"""Planes through an atlas, and the plates that they cut from it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry.grid import Grid, apply_affine, homogeneous
from ...geometry.image import Image
from ...geometry.interpolate import lattice
from ...geometry.series import as_lazy
from ...geometry.warp import warp
from ...runtime.errors import require_choice
from .atlas import Atlas
from .orientation import directions

CUTS = {"coronal": "asr", "sagittal": "rsa", "horizontal": "sar"}
"""For each cut, the sides at which its depth, its rows and its columns start."""


@dataclass(frozen=True)
class Plane:
    """A plane through a 3D atlas.

    Attributes
    ----------
    depth : float
        The atlas's world coordinate along the cut's axis, at `centre`.
    tilts : (float, float)
        In degrees: how the depth rises down the plate's rows, and along its columns.
    centre : (float, float) or None
        A point of the plate. In a result it is where the section's centre lies; by default, the middle.
    """

    depth: float
    tilts: tuple[float, float] = (0.0, 0.0)
    centre: tuple[float, float] | None = None


class View:
    """An atlas as a cut sees it: in coordinates of depth, row and column, in the atlas's unit.

    Rows and columns run the same way through the animal however the atlas is stored. A 2D atlas is one plate
    at depth 0.

    Attributes
    ----------
    atlas : Atlas
    name : str
        The cut's.
    to_world : (ndim + 1, 4) ndarray
        Takes these coordinates to the atlas's world.
    grid : Grid
        The atlas's voxels in these coordinates.
    """

    def __init__(self, atlas: Atlas, cut: str) -> None:
        require_choice("cut", cut, CUTS)
        self.atlas, self.name, own = atlas, cut, atlas.labels.grid
        self.flat = own.ndim == 2
        axes = (
            own.affine[:-1, :-1] / own.spacing if self.flat else directions(own, atlas.orientation, CUTS[cut])
        )
        if not self.flat:
            axes[:, 0] *= np.sign(max(axes[:, 0], key=abs))  # depth rises with the world's coordinate
        to_view = np.linalg.inv(homogeneous(axes)) @ own.affine
        corners = apply_affine(to_view, list(itertools.product(*((0, n - 1) for n in own.shape))))
        order = np.abs(to_view[:-1, :-1] / own.spacing).argmax(1)
        shape, step, first = np.take(own.shape, order), own.spacing[order], corners.min(0)
        self.to_world = homogeneous(axes)
        if self.flat:
            shape, step, first = np.r_[1, shape], np.r_[step.min(), step], np.r_[0, first]
            self.to_world = np.c_[np.zeros(3), self.to_world]
        self.grid = Grid(tuple(shape.tolist()), homogeneous(np.diag(step), first), own.unit)
        self.plate = Grid(self.grid.shape[1:], self.grid.affine[1:, 1:], own.unit)

    @property
    def depths(self) -> tuple[float, float]:
        """Of the first plate and of the last."""
        first = float(self.grid.affine[0, -1])
        return first, first + float(self.grid.spacing[0]) * (self.grid.shape[0] - 1)

    def from_world(self, points: np.ndarray) -> np.ndarray:
        """The (n, 3) depths, rows and columns of (n, ndim) points of the atlas's world."""
        return (points - self.to_world[:-1, -1]) @ np.linalg.pinv(self.to_world[:-1, :-1]).T

    def arranged(self, image: Image) -> Image:
        """The atlas's reference or labels, grey, with its axes along depth, rows and columns. No copy."""
        if self.flat:
            return Image(image.data, affine=self.plate.affine, unit=self.plate.unit)
        steps = (self.grid.from_world @ np.linalg.inv(self.to_world) @ image.affine)[:-1, :-1]
        order = np.abs(steps).argmax(1)
        data = image.data if isinstance(image.data, np.ndarray) else as_lazy(image.data)
        data = np.flip(data.transpose(*order), tuple(np.flatnonzero(steps[range(3), order] < 0)))
        return Image(data, affine=self.grid.affine, unit=self.grid.unit)

    def lift(self, plane: Plane) -> np.ndarray:
        """The (ndim + 1, 3) matrix that takes a plate's coordinates to the atlas's world."""
        slopes = np.tan(np.radians(plane.tilts))
        centre = self.plate.centre if plane.centre is None else plane.centre
        return self.to_world @ np.vstack([np.r_[slopes, plane.depth - slopes @ centre], np.eye(3)])

    def cut(self, plane: Plane) -> tuple[Image, Image]:
        """The reference and the labels in a plane."""
        reference, labels = self.atlas.reference, self.atlas.labels
        lift = self.lift(plane)
        return _cut(reference, lift, self.plate, labels=False), _cut(labels, lift, self.plate, labels=True)


def cut_of(atlas: Atlas, lifts: Sequence[np.ndarray]) -> str:
    """The cut that comes closest to the planes of some (3, 3) matrices into a 3D atlas's world."""
    normals = np.array([np.cross(*lift[:, :2].T) for lift in lifts])
    axes = directions(atlas.labels.grid, atlas.orientation, "".join(sides[0] for sides in CUTS.values()))
    return list(CUTS)[np.abs(normals @ axes).sum(0).argmax()]


def _cut(image: Image, lift: np.ndarray, plate: Grid, *, labels: bool) -> Image:
    """A plate is warped as a volume of one plane, so only the part of the atlas that it crosses is read."""
    ndim = image.grid.ndim
    to_index = image.grid.from_world @ lift @ plate.affine
    slab = Grid((1,) * (ndim - 2) + plate.shape, np.eye(ndim + 1))
    to_index = np.c_[np.zeros((ndim + 1, ndim - 2)), to_index]
    found = warp(
        image.with_data(image.data),
        slab,
        lambda tile: lattice(to_index @ tile.affine, tile.shape, np.float64),
        labels=labels,
        fill=0,
    )
    data = np.moveaxis(np.asarray(found), found.spatial_axes, range(-ndim, 0))
    data = data.reshape(*data.shape[:-ndim], *plate.shape)
    channel_axis = None if image.channel_axis is None else 0
    return Image(
        data,
        affine=plate.affine,
        unit=plate.unit,
        channel_axis=channel_axis,
        channel_names=image.channel_names,
    )
