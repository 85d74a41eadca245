"""The rotations that a search tries."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.grid import Grid, rotation
from .motion import THIN, frame_of

_ANGLE_STEP = {2: 10.0, 3: 20.0}  # degrees; half of it moves the rim of a search's view by under 2 pixels
_NARROW = 45  # degrees; up to this, a volume tries nine turns: none, and the corners of a cube
_WIDE_STEP = 1.5  # times the angle's step, for wider searches: the lattice has points between its corners
_REACH = 6  # such steps either way, which make 180 degrees


def turns(grid: Grid, max_angle: float, mirror: bool) -> np.ndarray:
    """Rotations of a grid's world by up to `max_angle` degrees, evenly spread; thin stacks turn in plane."""
    thick = tuple(axis for axis in range(grid.ndim) if grid.shape[axis] >= THIN)
    axes = frame_of(grid)[:-1, :-1]
    return axes @ _turns(grid.ndim, thick, max_angle, mirror) @ axes.T


@lru_cache(8)
def _turns(ndim: int, thick: tuple[int, ...], max_angle: float, mirror: bool) -> np.ndarray:
    found = [np.eye(ndim)]
    if len(thick) == 3:
        found = list(Rotation.from_rotvec(_rotation_vectors(max_angle), degrees=True).as_matrix())
    elif len(thick) == 2:
        n = math.ceil(max_angle / _ANGLE_STEP[2])
        for angle in np.radians(np.linspace(-max_angle, max_angle, 2 * n + 1)[max_angle == 180 :]):
            if abs(angle) > 1e-9:
                found.append(np.eye(ndim))
                found[-1][np.ix_(thick, thick)] = rotation(angle)
    if mirror:
        flips = [np.diag(np.where(np.arange(ndim) == axis, -1, 1)) for axis in thick[::-1]]
        found += [turn @ flip for flip in flips[: 1 if max_angle == 180 else 3] for turn in found]
    return np.array(found)


def _rotation_vectors(max_angle: float) -> np.ndarray:
    """A body-centred lattice, which covers a ball with the fewest points."""
    step = _WIDE_STEP * _ANGLE_STEP[3] if max_angle > _NARROW else 2 * max(max_angle, 1e-6) / math.sqrt(3)
    cube = np.array(list(itertools.product(range(-_REACH, _REACH + 1), repeat=3)), float)
    points = step * np.vstack([cube, cube + 0.5])
    return points[np.linalg.norm(points, axis=1) <= max_angle + 1e-9]
