"""The eight ways in which a picture may be stored, numbered as EXIF and TIFF do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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


def stored_pixels(data: np.ndarray, turn: int) -> np.ndarray:
    """An upright picture as its file has it."""
    data = np.flip(data, tuple(np.flatnonzero(_BACKWARDS[turn])))
    return data.swapaxes(0, 1) if turn > 4 else data
