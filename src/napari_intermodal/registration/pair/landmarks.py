"""Pairs of points that the user knows to correspond."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...geometry.grid import Grid, apply_affine, homogeneous
from ...geometry.transform import Transform
from ...runtime.errors import InputError

_FLAT = 0.02  # points span an axis if they spread along it by more than this share of their length
_STRAY = 0.08  # of the source's side: the others' affine map misses a wrong pair by more, a bent one by less
_STANDS_OUT = 4.0  # times their usual miss


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Equal rows of two (n, ndim) arrays of world coordinates correspond."""

    source: np.ndarray
    target: np.ndarray

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: Any) -> Landmarks:
        return Landmarks(self.source[rows], self.target[rows])

    @property
    def span(self) -> int:
        """The number of directions in which the points spread: 0 for one pair, 1 for pairs on a line."""
        return min(_span(points - points.mean(0)) for points in (self.source, self.target))

    def fit(
        self, motion: str, placed: np.ndarray, mirror: bool = False, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The least-squares map from target to source; what the points leave open stays as `placed`."""
        ndim, span = self.source.shape[1], self.span
        source, target = (np.average(points, 0, weights) for points in (self.source, self.target))
        roots = 1 if weights is None else np.sqrt(weights)[:, None]
        goal, now = roots * (self.source - source), roots * (self.target - target) @ placed[:-1, :-1].T
        if motion == "affine" and span == ndim:
            change = np.linalg.lstsq(now, goal, rcond=None)[0].T
        elif motion != "translation" and span:
            # A hint of the identity settles the turn about a line of points in a volume.
            products = goal.T @ now
            hint = _FLAT * np.linalg.norm(products) * np.eye(ndim) * (span < ndim - 1)
            left, _, right = np.linalg.svd(products + hint)
            signs = np.r_[np.ones(ndim - 1), 1 if mirror and span == ndim else np.linalg.det(left @ right)]
            turn = left * signs @ right
            change = turn * (1 if motion == "rigid" else (goal * (now @ turn.T)).sum() / (now**2).sum())
        else:
            change = np.eye(ndim)
        linear = change @ placed[:-1, :-1]
        return homogeneous(linear, source - linear @ target)

    def distances(self, matrix: np.ndarray) -> np.ndarray:
        """What a map from target to source leaves between each pair, in the source's world."""
        return np.linalg.norm(apply_affine(matrix, self.target) - self.source, axis=1)

    def misses(self, transform: Transform) -> np.ndarray:
        """The (n, ndim) shifts, in the target's world, that a transform's field lacks to meet the pairs."""
        gaps = self.source - transform.target_to_source(self.target)
        return gaps @ transform.affine[:-1, :-1].T

    def consistent(self, source: Grid) -> np.ndarray:
        """Which pairs fit one affine map, roughly. Wrong ones are dropped while enough remain to tell."""
        kept, ndim = np.ones(len(self), bool), source.ndim
        while kept.sum() > max(ndim + 1, len(self) / 2):
            rows = np.flatnonzero(kept)
            # Four pairs less one fit any affine map exactly, but not any similarity.
            motion = "affine" if len(rows) > ndim + 2 else "similarity"
            trials = []
            for row in rows:
                others = self[rows[rows != row]]
                matrix = others.fit(motion, np.eye(ndim + 1), mirror=True)
                trials.append((np.linalg.norm(others.distances(matrix)), row, matrix))
            _, worst, matrix = min(trials, key=lambda trial: trial[0])
            misses = self.distances(matrix)
            if misses[worst] < max(_STRAY * source.extent.max(), _STANDS_OUT * np.median(misses[rows])):
                break
            kept[worst] = False
        return kept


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
    return Landmarks(source, target)


def _span(centred: np.ndarray) -> int:
    """The number of directions in which points spread."""
    lengths = np.linalg.svd(centred, compute_uv=False)
    return int((lengths > _FLAT * lengths[0]).sum())
