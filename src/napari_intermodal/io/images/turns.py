"""The eight ways in which a picture may be stored, numbered as EXIF and TIFF do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.grid import Grid, homogeneous

ORIENTATION = 274  # the number of the tag, in EXIF and TIFF
# Which of the upright rows and columns run backwards; from 5 on, they are then exchanged.
_BACKWARDS = {1: (0, 0), 2: (0, 1), 3: (1, 1), 4: (1, 0), 5: (0, 0), 6: (0, 1), 7: (1, 1), 8: (1, 0)}


class Turns(NamedTuple):
    """How other programs' view of a file lies against ours; 1 is alike."""

    viewers: int = 1
    """napari's own reader and ImageJ."""
    itk: int = 1


def to_stored(turn: int, shape: Sequence[int]) -> np.ndarray:
    """The matrix from the indices of an upright image of this shape to those of the turned one."""
    matrix = np.eye(len(shape) + 1)
    for axis, backwards in zip((-3, -2), _BACKWARDS[turn], strict=True):
        if backwards:
            matrix[axis, axis], matrix[axis, -1] = -1, shape[axis + 1] - 1
    if turn > 4:
        matrix[[-3, -2]] = matrix[[-2, -3]]
    return matrix


def as_stored(grid: Grid, turn: int) -> Grid:
    """An upright picture's pixels in the world of a program that shows it as stored."""
    matrix = to_stored(turn, grid.shape)
    if turn == 1 or not np.array_equal(grid.affine[:-1, :-1], np.diag(grid.spacing)):  # it is there already
        return grid
    spacing = np.abs(matrix[:-1, :-1]) @ grid.spacing
    return Grid(grid.shape, homogeneous(np.diag(spacing)) @ matrix, grid.unit)


def upright(grid: Grid, turn: int) -> Grid:
    """The pixels of a picture as stored, in their upright order and in the same places."""
    shape = grid.shape if turn < 5 else (*grid.shape[:-2], *grid.shape[:-3:-1])
    return Grid(shape, grid.affine @ to_stored(turn, shape), grid.unit)
