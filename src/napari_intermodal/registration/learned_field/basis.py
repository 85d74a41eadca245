"""Fields as sums of cosines, in which a stationary prior is diagonal and eq. 7 quick to solve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .solver import iterated

MARGIN = 1.3
"""The cosines span this much more than the nodes, so that the field is free at the border."""

_ORDERS = 0.9  # cosines a node; over the margin, more would be nearly dependent
_MAX_ORDER = 256  # along an axis: as many as the nodes of 4096 pixels can show
_BANDS = 3  # for a factor of e in the square frequency: narrow enough for the prior to be flat in one
_HEARD = 1e-3  # of its prior's say: a coefficient with less evidence hardly acts on any other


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
            self._columns.append(columns := _functions(n))
            orders = np.arange(-1.0, columns.shape[1] - 1)
            squares.append(np.where(orders < 0, np.inf, (np.pi * orders / (MARGIN * side)) ** 2))
        self._rows = [columns.T.copy() for columns in self._columns]
        self.square_frequencies: np.ndarray = np.sum(np.meshgrid(*squares, indexing="ij"), axis=0)

    @cached_property
    def affine_terms(self) -> tuple[np.ndarray, ...]:
        """The index of the constant, and of the plain ramp along each axis."""
        return tuple(1 - np.eye(self.ndim, self.ndim + 1, dtype=int))

    @cached_property
    def bands(self) -> tuple[np.ndarray, ...]:
        """The waves' flat indices, and each one's band of frequencies; each band's size and mean square."""
        waves = np.flatnonzero(np.isfinite(self.square_frequencies) & (self.square_frequencies > 0))
        squares = self.square_frequencies.take(waves)
        rung = np.rint(_BANDS * np.log(squares / squares.min()) + 1e-6).astype(np.intp)
        band = (np.bincount(rung) > 0).cumsum()[rung] - 1
        return waves, band, (count := np.bincount(band)), np.bincount(band, squares) / count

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
        say = spread**2 * firmness
        ease, found = 1 / (1 + say), np.zeros_like(start)
        # A smooth prior rules out most short waves. They need no iterations, but one step at the end.
        heard = [int(orders.max(initial=1)) + 1 for orders in np.nonzero(say.max(0) > _HEARD)]
        box: tuple[Any, ...] = (..., *map(slice, heard))
        columns = [each[:, :n] for each, n in zip(self._columns, heard, strict=True)]
        found[box] = iterated(columns, curvature, iterations, *(x[box] for x in (spread, ease, goal, start)))
        ease[box] = 0
        if ease.any():
            pushed = np.einsum("ij...,nj...->ni...", curvature, self.synthesise(found * spread))
            found += ease * (goal - spread * self.analyse(pushed))
        return found


@lru_cache(32)
def _functions(n: int) -> np.ndarray:
    """The ramp and the cosines along an axis of `n` nodes, as columns."""
    centred = (np.arange(n) - (n - 1) / 2) / n
    orders = np.arange(min(max(int(_ORDERS * n), 1), _MAX_ORDER))
    cosines = np.cos(np.pi * np.outer(centred / MARGIN + 0.5, orders)) * np.sqrt(1 + (orders > 0))
    return np.c_[centred * math.sqrt(12), cosines].astype(np.float32)


def _along_axes(values: np.ndarray, matrices: list[np.ndarray], last_transposed: np.ndarray) -> np.ndarray:
    shape = [*values.shape[:-1], len(matrices[-1])]
    values = values.reshape(-1, values.shape[-1]) @ last_transposed
    for axis in range(-2, -len(matrices) - 1, -1):
        values = matrices[axis] @ values.reshape(-1, shape[axis], math.prod(shape[axis + 1 :]))
        shape[axis] = len(matrices[axis])
    return values.reshape(shape)
