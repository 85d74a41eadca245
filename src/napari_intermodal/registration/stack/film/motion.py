"""The ways in which a frame may move, as the generators of its pose."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.linalg import expm

from ....geometry.grid import Grid, homogeneous


def generators(grid: Grid, motion: str) -> np.ndarray:
    """The (p, ndim + 1, ndim + 1) generators of a setting's ``motion``, in indices; the shifts come first."""
    axes = np.eye(grid.ndim)
    planes = list(itertools.combinations(axes, 2))
    turns = [np.outer(a, b) - np.outer(b, a) for a, b in planes]
    strains = [np.outer(a, b) + np.outer(b, a) for a, b in planes] + [np.diag(a) for a in axes]
    linear = {"translation": [], "rigid": turns, "similarity": [*turns, axes], "affine": turns + strains}
    return with_shifts(grid, linear[motion])


def with_shifts(grid: Grid, linear: list[np.ndarray]) -> np.ndarray:
    """The shifts, and then these maps of the world about the centre; each moves a corner by about a pixel."""
    ndim, centre = grid.ndim, (np.array(grid.shape) - 1) / 2
    to_world = grid.affine[:-1, :-1]
    found = [homogeneous(np.zeros((ndim, ndim)), axis) for axis in np.eye(ndim)]
    for each in linear:
        matrix = np.linalg.solve(to_world, each @ to_world)
        matrix /= np.linalg.norm(np.abs(matrix) @ (centre + 0.5))
        found.append(homogeneous(matrix, -matrix @ centre))
    stacked = np.array(found)
    stacked[:, -1] = 0
    return stacked


def velocities(ways: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How each generator moves each of (n, ndim) points, as (n, ndim, p)."""
    return np.tensordot(points, ways[:, :-1, :-1], (1, 2)).transpose(0, 2, 1) + ways[:, :-1, -1].T


def moved(poses: np.ndarray, ways: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Poses after (..., p) steps along the generators."""
    return poses @ expm(np.tensordot(steps, ways, 1))


def shifted(shifts: np.ndarray) -> np.ndarray:
    """The poses of (n, ndim) shifts."""
    poses = np.tile(np.eye(shifts.shape[1] + 1), (len(shifts), 1, 1))
    poses[:, :-1, -1] = shifts
    return poses
