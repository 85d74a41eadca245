"""BrainGlobe's axis codes: each letter names the side at which an array axis starts."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...geometry.grid import Grid
from ...runtime.errors import InputError

_PAIRS = ("ap", "si", "rl")


def checked_orientation(code: Any, ndim: int) -> str:
    """A user's code, with a letter for each of `ndim` axes."""
    letters = code.strip().lower() if isinstance(code, str) else ""
    pairs = {pair for letter in letters for pair in _PAIRS if letter in pair}
    if len(pairs) != len(letters) or len(letters) < ndim:
        raise InputError(
            f"{code!r} is not an orientation. Name the side at which each axis starts, with one letter "
            "each of a or p, s or i, and l or r, such as 'asr'."
        )
    return letters[-ndim:]


def axis_from(side: str, code: str) -> tuple[int, int] | None:
    """The array axis that leads away from a side, and whether forwards (1) or backwards (-1)."""
    pair = next(pair for pair in _PAIRS if side in pair)
    return next(
        ((axis, 1 if letter == side else -1) for axis, letter in enumerate(code) if letter in pair), None
    )


def directions(grid: Grid, code: str, sides: str) -> np.ndarray:
    """As columns, the unit vectors in the world that lead away from each of `sides`."""
    units = grid.affine[:-1, :-1] / grid.spacing
    return np.stack([found[1] * units[:, found[0]] for side in sides if (found := axis_from(side, code))], 1)


def leftwards(grid: Grid, code: str) -> np.ndarray | None:
    """The row that takes homogeneous world coordinates to pixels left of the middle, if there is a left."""
    if (found := axis_from("r", code)) is None:
        return None
    axis, sign = found
    return sign * (grid.from_world[axis] - np.eye(grid.ndim + 1)[-1] * (grid.shape[axis] - 1) / 2)
