"""Points as a file states them, and where that puts them on an image."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ...geometry.grid import Grid, apply_affine, homogeneous
from ...runtime.errors import InputError
from ..doubts import doubt
from ..images.turns import Turns, as_stored, to_stored
from ..layout import length_in

PIXELS = "pixel"
"""The unit of a coordinate that is an array index."""

Writer = Callable[[Path, np.ndarray], None]


class Backdrop(NamedTuple):
    """The image that points lie on, and what is known of how other programs see its file."""

    grid: Grid
    turns: Turns = Turns()
    to_itk: np.ndarray | None = None
    """The matrix from its world to ITK's."""


@dataclass(frozen=True)
class PointList:
    """The points of a file.

    Attributes
    ----------
    path : Path
    coordinates : (n, k) ndarray
        In array order, counting from 0. A point that has yet to be placed is NaN.
    units : tuple of str or None
        For each axis: `PIXELS`, a length, or ``None`` for the image's own unit.
    write : callable or None
        Writes the file again, to a path and with other coordinates.
    frames : callable or None
        Gives each point's frame from 0, if the file has a place for that.
    program : {"viewer", "itk", None}
        Whose view of the image the points were placed on, if the file tells.
    from_corner : bool
        Whether rows and columns count from the image's corner, and not from its first pixel's centre.
    optional_z : bool
        Whether the program lists a z for points on 2D images too.
    """

    path: Path
    coordinates: np.ndarray
    units: tuple[str | None, ...]
    write: Writer | None = None
    frames: Callable[[], np.ndarray] | None = None
    program: Literal["viewer", "itk"] | None = None
    from_corner: bool = False
    optional_z: bool = False

    def in_pixels(self, said: bool = True) -> PointList:
        """The same numbers as array indices, if the user has `said` that they are."""
        return replace(self, units=(PIXELS,) * len(self.units)) if said else self

    def check_axes(self, ndim: int, *, numbered: bool = False) -> None:
        """Refuse points that do not suit images of `ndim` axes, after a frame's number if `numbered`."""
        n = len(self.units)
        idle_z = (n, ndim) == (3, 2) and (self.optional_z or not np.nan_to_num(self.coordinates[:, 0]).any())
        if n != ndim + numbered and not idle_z:
            wanted = f"a frame's number and {ndim}" if numbered else ndim
            raise InputError(f"The points in {self.path} have {n} coordinates. Give {wanted} for each.")

    def to_world(self, backdrop: Backdrop) -> np.ndarray:
        """The (n, ndim) world coordinates that the last of the file's coordinates stand for."""
        grid = backdrop.grid
        matrix = grid.affine @ np.linalg.inv(self.from_indices(backdrop))
        return apply_affine(matrix, self.coordinates[:, -grid.ndim :])

    def from_world(self, points: np.ndarray, backdrop: Backdrop) -> np.ndarray:
        """The (n, k) coordinates that the file would have for these points of another image's world."""
        grid = backdrop.grid
        stated = apply_affine(self.from_indices(backdrop) @ grid.from_world, points)
        return np.c_[self.coordinates[:, : -grid.ndim], stated]

    def from_indices(self, backdrop: Backdrop) -> np.ndarray:
        """The matrix from an image's array indices to the file's coordinates."""
        grid, turn = backdrop.grid, self._turn(backdrop.turns)
        units = self.units[-grid.ndim :]
        counted = np.array([unit == PIXELS for unit in units])
        if self.program == "itk" and backdrop.to_itk is not None and not counted.any():
            grid = Grid(grid.shape, backdrop.to_itk @ grid.affine, "mm")
        elif counted.any() and not np.array_equal(grid.affine[:-1, :-1], np.diag(grid.spacing)):
            # Who counts planes measures along the rows and columns, however the volume lies in the world.
            grid = as_stored(Grid(grid.shape, homogeneous(np.diag(grid.spacing)), grid.unit), turn)
        else:
            grid = as_stored(grid, turn)
        indices = to_stored(turn, grid.shape)
        indices[-3:-1, -1] += 0.5 * self.from_corner
        lengths = np.array([*(self._ratio(grid, unit) for unit in units), 1])[:, None] * grid.affine
        return np.where(np.r_[counted, False][:, None], indices, lengths)

    def _turn(self, turns: Turns) -> int:
        turn = turns.itk if self.program == "itk" else turns.viewers
        if turn != 1 and self.program != "itk":
            view = "as napari and ImageJ show it, unturned" if self.program else "upright, as it is read here"
            doubt(
                f"A photograph was turned upright by its tag. The points in {self.path.name} are taken to "
                f"lie on it {view}. If they do not, save the photograph as PNG, and place them on that."
            )
        return turn if self.program else 1

    def _ratio(self, grid: Grid, unit: str | None) -> float:
        """One of the image's units in the file's."""
        if unit is None or unit == PIXELS:
            return 1.0
        if ratio := length_in(grid.unit, unit):
            return ratio
        if self.program == "itk":  # which takes an image without a unit in millimetres
            return length_in("mm", unit) or 1.0
        if not grid.placed:
            doubt(
                f"The points in {self.path.name} are in {unit}, but an image states no pixel size, so a "
                f"pixel was taken for 1 {unit}. If that is wrong, register it with its spacing."
            )
        return 1.0
