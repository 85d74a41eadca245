"""Pairs of points that the user knows to correspond."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ...geometry.grid import Grid, apply_affine, homogeneous
from ...geometry.pixels import grid_within
from ...geometry.transform import Transform
from ...runtime.errors import InputError
from .fields import shifts_on, with_shifts

_FLAT = 0.02  # points span an axis if they spread along it by more than this share of their length


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Equal rows of two (n, ndim) arrays of world coordinates correspond."""

    source: np.ndarray
    target: np.ndarray

    def fit(self, motion: str, placed: np.ndarray, mirror: bool = False) -> np.ndarray:
        """The least-squares map from target to source; what the points leave open stays as `placed`."""
        ndim = self.source.shape[1]
        goal = self.source - self.source.mean(0)
        now = (self.target - self.target.mean(0)) @ placed[:-1, :-1].T
        span = min(_span(goal), _span(now))
        if motion == "affine" and span == ndim:
            change = np.linalg.lstsq(now, goal, rcond=None)[0].T
        elif motion != "translation" and span >= ndim - 1:
            left, lengths, right = np.linalg.svd(goal.T @ now)
            signs = np.r_[np.ones(ndim - 1), 1 if mirror and span == ndim else np.linalg.det(left @ right)]
            change = left * signs @ right * (1 if motion == "rigid" else lengths @ signs / (now**2).sum())
        else:
            change = np.eye(ndim)
        linear = change @ placed[:-1, :-1]
        return homogeneous(linear, self.source.mean(0) - linear @ self.target.mean(0))

    def square_miss(self, matrix: np.ndarray) -> float:
        """The mean square distance that a map leaves between the pairs, in the source's world."""
        return float(((apply_affine(matrix, self.target) - self.source) ** 2).sum(1).mean())

    def allow(self, matrix: np.ndarray, fit: np.ndarray, side: float) -> bool:
        """Whether a map misses the pairs by little more than their own `fit` does, in a source so wide."""
        return self.square_miss(matrix) < 10 * (self.square_miss(fit) + (side / 200) ** 2)

    def pull(self, transform: Transform, target: Grid) -> Transform:
        """Bend the field around the landmarks until it meets them."""
        grid = grid_within(target, 128**2 if target.ndim == 2 else 32**3)
        if transform.field is not None and transform.field.grid.size > grid.size:
            grid = transform.field.grid
        gaps = cdist(self.target, self.target)
        nearest = np.median(np.where(gaps > 0, gaps, np.inf).min(1))
        misses = apply_affine(
            np.linalg.inv(transform.matrix), [self.source, transform.target_to_source(self.target)]
        )
        misses = misses[0] - misses[1]
        side = float(target.extent.max())
        reach = max(np.clip(nearest, side / 20, side / 6), 3 * np.linalg.norm(misses, axis=1).max())
        weights = (
            np.linalg.solve(_bump(gaps / reach) + 1e-3 * np.eye(len(gaps)), misses)
            @ grid.from_world[:-1, :-1].T
        )
        points = np.array_split(grid.points().reshape(-1, grid.ndim), grid.size * len(gaps) // 10**6 + 1)
        bend = np.vstack([_bump(cdist(part, self.target) / reach) @ weights for part in points])
        shifts = shifts_on(grid, transform.field) + bend.T.reshape(-1, *grid.shape)
        return with_shifts(transform, shifts, grid)


def checked_landmarks(given: Any, ndim: int) -> Landmarks | None:
    """A user's ``(source points, target points)``; ``None`` if there are none."""
    if given is None:
        return None
    try:
        source, target = (np.array(points, float, ndmin=2) for points in given)
    except (TypeError, ValueError) as error:
        raise InputError("Give the landmarks as two arrays of points: (source, target).") from error
    if not source.size and not target.size:
        return None
    counts = [len(points) if points.size else 0 for points in (source, target)]
    if counts[0] != counts[1]:
        raise InputError(
            f"There are {counts[0]} source landmarks but {counts[1]} target landmarks. "
            "Give each point its partner, in the same order."
        )
    for name, points in (("source", source), ("target", target)):
        if points.shape[1:] != (ndim,) or not np.isfinite(points).all():
            raise InputError(f"Each {name} landmark needs {ndim} finite coordinates. Check the points.")
        if _span(points - points.mean(0)) < min(len(points) - 1, 2):
            raise InputError(f"The {name} landmarks all lie on one line. Add or move one well off that line.")
    return Landmarks(source, target)


def _span(centred: np.ndarray) -> int:
    """The number of directions in which points spread."""
    lengths = np.linalg.svd(centred, compute_uv=False)
    return int((lengths > _FLAT * lengths[0]).sum())


def _bump(distance: np.ndarray) -> np.ndarray:
    """The Matérn 5/2 kernel: smooth, local, and well conditioned for close points."""
    r = np.sqrt(5) * distance
    return (1 + r + r**2 / 3) * np.exp(-r)
