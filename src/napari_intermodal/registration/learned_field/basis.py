"""Fields as sums of cosines, in which a stationary prior is diagonal and eq. 7 quick to solve."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

MARGIN = 1.3
"""The cosines span this much more than the nodes, so that the field is free at the border."""

_MAX_ORDER = 96


class Basis:
    """Products of one function along each axis of a lattice: a ramp (index 0), then cosines from order 0.

    Attributes
    ----------
    sides : (ndim,) ndarray
        The lattice's size, in the unit of `pitch`.
    square_frequencies : ndarray
        Of each product, in square radians for that unit; infinite where a ramp takes part.
    """

    def __init__(self, shape: Sequence[int], pitch: np.ndarray) -> None:
        self.ndim, self.pitch, self.sides = len(shape), pitch, pitch * shape
        self._columns, squares = [], []
        for n, side in zip(shape, self.sides, strict=True):
            centred = (np.arange(n) - (n - 1) / 2) / n
            orders = np.arange(np.clip(int(0.9 * n), 1, _MAX_ORDER))
            cosines = np.cos(np.pi * np.outer(centred / MARGIN + 0.5, orders)) * np.sqrt(1 + (orders > 0))
            self._columns.append(np.c_[centred * math.sqrt(12), cosines].astype(np.float32))
            squares.append(np.r_[np.inf, (np.pi * orders / (MARGIN * side)) ** 2])
        self._rows = [columns.T.copy() for columns in self._columns]
        self.square_frequencies: np.ndarray = np.sum(np.meshgrid(*squares, indexing="ij"), axis=0)

    @property
    def affine_terms(self) -> tuple[np.ndarray, ...]:
        """The index of the constant, and of the plain ramp along each axis."""
        return tuple(1 - np.eye(self.ndim, self.ndim + 1, dtype=int))

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """The values at the nodes; leading axes are kept."""
        return _along_axes(coefficients, self._columns, self._rows[-1])

    def analyse(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `synthesise`."""
        return _along_axes(values, self._rows, self._columns[-1])

    def solve(
        self, spread: np.ndarray, curvature: np.ndarray, goal: np.ndarray, start: np.ndarray, iterations: int
    ) -> np.ndarray:
        """Solve ``(I + S B' H B S) c = goal`` by preconditioned conjugate gradients.

        S is the prior `spread` of each coefficient, B this basis and H the `curvature` at the nodes. `goal`,
        `start` and the result are (n_problems, ndim, *spread.shape), in units of the spread.
        """
        firmness = np.einsum("ii...->i...", curvature).sum(tuple(range(-self.ndim, 0)), keepdims=True)
        ease = 1 / (1 + spread**2 * firmness)

        def times(c: np.ndarray) -> np.ndarray:
            return c + spread * self.analyse(
                np.einsum("ij...,nj...->ni...", curvature, self.synthesise(c * spread))
            )

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            products = np.vecdot(a.reshape(len(a), -1), b.reshape(len(a), -1)) + np.float32(1e-30)
            return products.reshape(-1, *[1] * (self.ndim + 1))

        found, residual = start.copy(), goal - times(start)
        direction = residual * ease
        size = dot(residual, direction)
        for _ in range(iterations):
            pushed = times(direction)
            step = size / dot(direction, pushed)
            found += step * direction
            residual -= step * pushed
            eased = residual * ease
            size, before = dot(residual, eased), size
            direction = eased + size / before * direction
        return found


def _along_axes(values: np.ndarray, matrices: list[np.ndarray], last_transposed: np.ndarray) -> np.ndarray:
    shape = [*values.shape[:-1], len(matrices[-1])]
    values = values.reshape(-1, values.shape[-1]) @ last_transposed
    for axis in range(-2, -len(matrices) - 1, -1):
        values = matrices[axis] @ values.reshape(-1, shape[axis], math.prod(shape[axis + 1 :]))
        shape[axis] = len(matrices[axis])
    return values.reshape(shape)
