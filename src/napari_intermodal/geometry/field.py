"""A displacement field, forwards and backwards."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..runtime.threads import parallel_map
from .grid import Grid
from .interpolate import interpolate

_TOLERANCE = 1e-4  # of the field's own pixels
_MAX_STEPS = 60  # of Newton's, halved ones too; only a point at a fold needs so many
_CHUNK = 1 << 16  # points that are inverted together, which bounds the memory
_NUDGE = 0.05  # pixels either way, over which slopes are measured: a small part of a cell
_FOLDED = 1e-3  # a Jacobian under this gives no Newton step


@dataclass(frozen=True, eq=False)
class Field:
    """The map ``i -> i + shifts[:, i]`` on the indices of a grid.

    It is linear between the pixels, and the border's shifts continue beyond it.

    Attributes
    ----------
    shifts : (ndim, *grid.shape) ndarray of float32
        In pixels of `grid`.
    grid : Grid
        Covers the image that the field belongs to, and may be coarser.
    """

    shifts: np.ndarray
    grid: Grid

    def apply(self, indices: np.ndarray) -> np.ndarray:
        """Where (ndim, ...) indices of the grid are sent."""
        return indices + interpolate(self.shifts, indices)

    def undo(self, indices: np.ndarray) -> np.ndarray:
        """The (ndim, ...) indices that `apply` sends to these."""
        goals = indices.reshape(len(indices), -1).astype(float)
        chunks = np.array_split(goals, goals.shape[1] // _CHUNK + 1, axis=1)
        return np.concatenate(parallel_map(self._solve, chunks), axis=1).reshape(indices.shape)

    def _solve(self, goals: np.ndarray) -> np.ndarray:
        """Newton's method, halving the step of any point whose miss it fails to shrink."""
        found = goals - interpolate(self.shifts, goals)
        miss = self.apply(found) - goals
        reach = np.ones(goals.shape[1])
        for _ in range(_MAX_STEPS):
            (open_,) = np.nonzero((miss**2).sum(0) > _TOLERANCE**2)
            if not len(open_):
                break
            at, off = found.take(open_, axis=1), miss.take(open_, axis=1)
            trial = at - reach[open_] * self._newton_step(at, off)
            trial_miss = self.apply(trial) - goals.take(open_, axis=1)
            better = (trial_miss**2).sum(0) < (off**2).sum(0)
            found[:, open_], miss[:, open_] = np.where(better, trial, at), np.where(better, trial_miss, off)
            reach[open_] = np.where(better, 1.0, reach[open_] / 2)
        return found

    def _newton_step(self, at: np.ndarray, miss: np.ndarray) -> np.ndarray:
        nudges = _NUDGE * np.eye(len(at))[..., None]
        slopes = np.array([self.apply(at + nudge) - self.apply(at - nudge) for nudge in nudges])
        slopes /= 2 * _NUDGE
        volume = determinant(slopes)
        cramer = [determinant([*slopes[:axis], miss, *slopes[axis + 1 :]]) for axis in range(len(at))]
        return np.where(volume > _FOLDED, cramer / np.maximum(volume, _FOLDED), miss)


def determinant(m: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """The determinants of (ndim, ndim, ...) matrices in 2D or 3D; far faster than LAPACK on each."""
    if len(m) == 2:
        return m[0][0] * m[1][1] - m[0][1] * m[1][0]
    a, b, c = m
    x, y, z = (a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3))
    return x + y + z


def derivatives(values: np.ndarray) -> np.ndarray:
    """Central differences of (n, *shape) values, as (ndim, n, *shape); 0 along an axis of one pixel."""
    slopes, flat = np.empty((values.ndim - 1, *values.shape), values.dtype), values.ravel()
    for axis, slope in enumerate(slopes, 1):
        if values.shape[axis] == 1:
            slope[...] = 0
            continue
        # One long run is several times faster than rows; the borders, which it gets wrong, follow.
        stride = math.prod(values.shape[axis + 1 :])
        inner = np.subtract(flat[2 * stride :], flat[: -2 * stride], out=slope.ravel()[stride:-stride])
        inner *= 0.5
        line, out = values.swapaxes(0, axis), slope.swapaxes(0, axis)
        out[0], out[-1] = line[1] - line[0], line[-1] - line[-2]
    return slopes


def jacobian_of_shifts(shifts: np.ndarray) -> np.ndarray:
    """The Jacobian determinant of ``i -> i + shifts[:, i]`` at each pixel."""
    slopes = derivatives(shifts)
    for axis in range(len(shifts)):
        slopes[axis, axis] += 1
    return determinant(slopes)
