"""Where a section lies in the atlas, and the coordinates in which that is said."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...geometry.grid import Grid

_ELSEWHERE = 0.12  # radii of the tissue; about 0.4 mm in a mouse, over which the plates change plainly
_NEAR = 0.04  # radii; fits that start this close end alike
_TILT_SAY = 0.5  # radii: how far a typical point lies from the middle, and so is moved by a tilt
_SHIFT_SAY = 0.1  # of a move within the plate, which a fit undoes more readily than one in depth
_SPAN = 1.5  # radii each way that the waves span, to hold a long section's ends
_ROUGHNESS = 3  # the power of a wave's frequency that it costs; between a membrane's 2 and a plate's 4


@dataclass(frozen=True, eq=False)
class Pose:
    """Where a section lies in the atlas.

    Attributes
    ----------
    plane : (3,) ndarray
        The depth under the tissue's middle, and its slopes along the plate's rows and columns.
    terms : (2, n) ndarray
        The plate's row and column, as weights of the functions of `basis`.
    side : int
        -1 or 1 if the section shows only the plate's first or last half of the columns; else 0.
    score : float
        The log ratio of the section's detail to what the painted atlas leaves unexplained, less what chance
        would give, and less the costs of a misfit outline and of bending.
    """

    plane: np.ndarray
    terms: np.ndarray
    side: int = 0
    score: float = -np.inf

    @property
    def depth(self) -> float:
        """Under the tissue's middle."""
        return float(self.plane[0])

    @property
    def linear(self) -> np.ndarray:
        """The (2, 2) map from the section's own coordinates to the plate's."""
        return self.terms[:, 1:3]

    @cached_property
    def radius(self) -> float:
        """The length in the plate of one unit of the section's own coordinates."""
        return math.sqrt(abs(self._determinant))

    @property
    def hand(self) -> int:
        """-1 if the plate is mirrored, and else 1."""
        return -1 if self._determinant < 0 else 1

    @property
    def _determinant(self) -> float:
        (a, b), (c, d) = self.linear.tolist()
        return a * d - b * c

    def locate(self, basis: np.ndarray) -> np.ndarray:
        """The (3, n) depths, rows and columns of the points that a `Frame.basis` was made for."""
        depths = self.plane[1:] @ self.terms
        depths[0] = self.depth
        return np.vstack([depths, self.terms]).astype(np.float32) @ basis[: len(depths)]

    def is_near(self, other: Pose) -> bool:
        """Whether both put the tissue within a few percent of its radius of each other."""
        if not self.is_at_depth_of(other, _NEAR):
            return False
        planes = np.abs(self.plane - other.plane) @ [1 / self.radius, _TILT_SAY, _TILT_SAY]
        shift = np.abs(self.terms[:, :3] - other.terms[:, :3]).max() / self.radius
        return planes + _SHIFT_SAY * shift <= _NEAR

    def is_at_place_of(self, other: Pose, reach: float = _ELSEWHERE) -> bool:
        """Whether both are one answer, more or less well fitted: alike in their turn, and near in depth."""
        return self.is_turned_like(other) and self.is_at_depth_of(other, reach)

    def is_at_depth_of(self, other: Pose, reach: float = _ELSEWHERE) -> bool:
        """Whether their depths differ by at most `reach` radii of the tissue."""
        return abs(self.depth - other.depth) <= reach * self.radius

    def is_turned_like(self, other: Pose) -> bool:
        """Whether both show the same part of the plate, turned by under 60 degrees to each other."""
        return self.side == other.side and (self.linear * other.linear).sum() >= self.radius * other.radius


@dataclass(frozen=True)
class Limits:
    """The depths and the slopes that a pose may have; the depths hold at `anchor`, if there is one."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    anchor: tuple[float, ...] | None = None

    def __call__(self, plane: np.ndarray, terms: np.ndarray, side: int) -> Pose:
        """The nearest pose within the limits."""
        plane = plane.clip(self.low, self.high)
        if self.anchor is not None:
            plane[0] += plane[1:] @ (terms[:, 0] - self.anchor)
        return Pose(plane, terms, side)


@dataclass(frozen=True, eq=False)
class Frame:
    """A section's own coordinates: 0 in the middle of its tissue, and about 1 at the edge."""

    centre: np.ndarray
    radius: float

    @classmethod
    def around(cls, weights: np.ndarray, grid: Grid) -> Frame:
        """From the first two moments of a map."""
        points = grid.points().reshape(-1, grid.ndim)
        centre = np.average(points, 0, weights.ravel())
        variance = np.average(((points - centre) ** 2).sum(1), 0, weights.ravel())
        return cls(centre, float(np.sqrt(2 * variance)))

    def basis(self, points: np.ndarray, waves: int) -> tuple[np.ndarray, np.ndarray]:
        """The affine functions and cosines at (n, 2) world points, (n_terms, n), and the bending of each."""
        at = ((points - self.centre) / self.radius).T
        phases = np.pi * (at.clip(-_SPAN, _SPAN) + _SPAN) / (2 * _SPAN)
        rows, columns = np.cos(np.arange(waves + 1)[:, None] * phases[:, None])
        orders = [(i, total - i) for total in range(2, waves + 1) for i in range(total + 1)]
        functions = [np.ones(len(points)), *at, *(rows[i] * columns[j] for i, j in orders)]
        bending = [0, 0, 0, *(math.hypot(i, j) ** _ROUGHNESS for i, j in orders)]
        return np.array(functions, np.float32), np.array(bending)
