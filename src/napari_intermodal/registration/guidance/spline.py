"""Smooth functions through scattered points: Gaussian-process regression, and the thin-plate spline."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from ...geometry.field import Field
from ...geometry.grid import Grid

Kernel = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""The (m, n) covariances of (m, ndim) and (n, ndim) points."""

_CHUNK = 1 << 20  # pairs of points at a time


def matern(reach: float) -> Kernel:
    """The Matérn 3/2 kernel: smooth, local, and well conditioned for close points."""
    return lambda a, b: (1 + (r := np.sqrt(3) / reach * cdist(a, b))) * np.exp(-r)


def thin_plate(unit: float) -> Kernel:
    """That of the least bending; it needs a spline with an affine part."""
    return lambda a, b: xlogy((r := cdist(a, b) / unit) ** 2, r)


class Spline:
    """The posterior mean of eq. 16, given (n, k) `values` at (n, ndim) `points`.

    `noise` is the variance of each value, where the kernel's is 1. An `affine` part is free.
    """

    def __init__(
        self,
        points: np.ndarray,
        values: np.ndarray,
        kernel: Kernel,
        noise: np.ndarray | float,
        *,
        affine: bool = False,
    ) -> None:
        self._points, self._kernel, self._affine, n = points, kernel, affine, len(points)
        top = self._terms(points)
        system = np.zeros((top.shape[1],) * 2)
        system[:n], system[:, :n] = top, top.T
        system[np.diag_indices(n)] += noise
        self._inverse = np.linalg.pinv(system, hermitian=True)
        self._values, self._weights = values, self._inverse[:, :n] @ values

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The (m, k) values at (m, ndim) points."""
        return np.vstack([self._terms(part) @ self._weights for part in self._parts(points)])

    def left_out(self) -> np.ndarray:
        """Each value, less what all the others predict for it (eq. 17)."""
        n = len(self._points)
        return self._weights[:n] / np.maximum(np.diag(self._inverse)[:n, None], 1e-12)

    def log_likelihood(self) -> float:
        """That of the values, at the amplitude that suits them best. Only without an affine part."""
        square = float((self._values * self._weights).sum()) + 1e-12
        volume = np.linalg.slogdet(self._inverse)[1]
        return float(self._values.shape[1] * volume - self._values.size * np.log(square)) / 2

    def explained(self, points: np.ndarray) -> np.ndarray:
        """The share of the variance at (m, ndim) points that the values settle."""
        terms = map(self._terms, self._parts(points))
        return np.concatenate([(each @ self._inverse * each).sum(1) for each in terms]).clip(0, 1)

    def field(self, grid: Grid) -> Field:
        """The values as shifts on a grid, if they are displacements in its world."""
        shifts = grid.from_world[:-1, :-1] @ self(grid.points().reshape(-1, grid.ndim)).T
        return Field(shifts.reshape(-1, *grid.shape).astype(np.float32), grid)

    def _terms(self, points: np.ndarray) -> np.ndarray:
        terms = self._kernel(points, self._points)
        if not self._affine:
            return terms
        centred = (points - self._points.mean(0)) / self._points.std(0).max()
        return np.c_[terms, centred, np.ones(len(points))]

    def _parts(self, points: np.ndarray) -> list[np.ndarray]:
        return np.array_split(points, len(points) * len(self._points) // _CHUNK + 1)
