"""Small changes to a placement, as parameters that all move the image by similar distances."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import suppress

import nlopt
import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.grid import Grid, homogeneous, rotation

THIN = 4
"""An axis with fewer planes says nothing about tilts or stretch."""


def frame_of(grid: Grid) -> np.ndarray:
    """The rigid map from coordinates along a grid's own axes, about its centre, to the world."""
    left, _, right = np.linalg.svd(grid.affine[:-1, :-1] / grid.spacing)
    return homogeneous(left @ right, grid.centre)


class Motion:
    """Affine maps of a grid's world onto itself. A unit of any parameter moves pixels by about `pitch`."""

    def __init__(self, kind: str, grid: Grid, pitch: float) -> None:
        ndim = grid.ndim
        self._frame = frame_of(grid)
        self._unframe = np.linalg.inv(self._frame)
        self._exact = kind in ("rigid", "similarity")
        reach = np.r_[np.maximum(grid.extent / 3, 2 * pitch), 1.0]
        thick = [axis for axis in range(ndim) if grid.shape[axis] >= THIN]

        def entry(row: int, column: int) -> np.ndarray:
            return np.outer(*np.eye(ndim + 1)[[row, column]])

        generators = [entry(axis, ndim) for axis in range(ndim) if grid.shape[axis] > 1]
        if kind == "affine":
            generators += [entry(*axes) for axes in itertools.product(thick, repeat=2)]
        elif self._exact:
            generators += [entry(a, b) - entry(b, a) for a, b in itertools.combinations(thick, 2)]
        if kind == "similarity":
            generators.append(np.diag([1.0] * ndim + [0.0]))
        self._generators = np.array([pitch * g / np.linalg.norm(g * reach) for g in generators])
        self._identity = np.eye(ndim + 1)
        self.n_parameters = len(generators)

    def __call__(self, parameters: np.ndarray) -> np.ndarray:
        """The homogeneous matrix; zeros give the identity."""
        change = self._generators.T.dot(parameters).T
        local = self._identity + change
        if self._exact:
            local[:-1, :-1] = np.exp(change[0, 0]) * _rotation(change)
        return self._frame @ local @ self._unframe

    def slopes(self, grid: Grid, points: np.ndarray) -> np.ndarray:
        """How each parameter moves (n, ndim) world points, as (n, ndim, n_parameters) pixels of `grid`."""
        changes = grid.from_world @ self._frame @ self._generators @ self._unframe
        return (changes[:, :-1] @ np.c_[points, np.ones(len(points))].T).T


def _rotation(change: np.ndarray) -> np.ndarray:
    if len(change) == 4:
        return Rotation.from_rotvec([change[2, 1], change[0, 2], change[1, 0]]).as_matrix()
    return rotation(change[1, 0])


def newuoa(
    objective: Callable[[np.ndarray], float], n: int, *, step: float, tolerance: float, evaluations: int
) -> np.ndarray:
    """The best of `n` parameters that Powell's NEWUOA finds for `objective`, climbing from zero."""
    highest, best = -np.inf, np.zeros(n)

    def tracked(parameters: np.ndarray, _gradient: np.ndarray) -> float:
        nonlocal highest, best
        value = objective(parameters[:n])
        if value > highest:
            highest, best = value, parameters[:n].copy()
        return value

    optimiser = nlopt.opt(nlopt.LN_NEWUOA, max(n, 2))  # NEWUOA takes two parameters or more
    optimiser.set_max_objective(tracked)
    optimiser.set_initial_step(step)
    optimiser.set_xtol_abs(tolerance)
    optimiser.set_maxeval(evaluations)
    with suppress(nlopt.RoundoffLimited):  # a flat objective: the best point so far stands
        optimiser.optimize(np.zeros(max(n, 2)))
    return best
