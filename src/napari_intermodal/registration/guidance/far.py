"""Landmarks that lie far from a result: either a part of the specimen has moved, or the click is wrong."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ...geometry.field import Field
from ...geometry.grid import Grid
from ...geometry.transform import Transform
from ..pair.fields import blended, shifts_on
from ..pair.landmarks import Landmarks
from ..verdict.agreement import Agreement
from .bend import bent, lattice_for
from .spline import Spline, matern

_NEIGHBOURS = 0.35  # of the target's side: landmarks further apart say nothing of each other
_ALIKE = 0.6  # of the longer: two misses that differ less bear each other out
_CONFIRMED = 0.8  # the agreement at which the images are sure of a place
_ROOM = 0.7  # of its miss: how far a lone landmark must lie from every such place
_LONE = 0.15  # of the target's side: the longest miss of a lone landmark, where the others agree
_OUTVOTED = 3  # so many others that agree with the result make a longer lone miss a wrong click
_PART = 0.05  # of the target's side: the least radius of a part that has moved
_ANCHORS = 300  # sure places that hold the pull at 0; the spline's time grows with their cube
_SLOP = 1e-3  # the variance with which the pull meets its points
_FELT = 0.05  # of the longest pull: where it is shorter, the first result fades back in
_REACH = 2  # times the radius of the part, so that the pull moves it as a whole


def believed(landmarks: Landmarks, misses: np.ndarray, far: np.ndarray, agreed: Agreement) -> np.ndarray:
    """Which of the `far` pairs to follow: those that a neighbour bears out, or that nothing contradicts."""
    side, lengths = float(agreed.grid.extent.max()), np.linalg.norm(misses, axis=1)
    gaps = cdist(landmarks.target, landmarks.target)
    np.fill_diagonal(gaps, np.inf)
    alike = cdist(misses, misses) < _ALIKE * np.maximum.outer(lengths, lengths)
    borne_out = (alike & (gaps < _NEIGHBOURS * side)).any(1)

    settled = np.vstack([_confirmed(agreed), landmarks.target[~far]])
    room = cdist(landmarks.target, settled).min(1, initial=np.inf)
    modest = (lengths < _LONE * side) | ((~far).sum() < _OUTVOTED)
    return far & (borne_out | (modest & (room > _ROOM * lengths)))


def pull(
    transform: Transform, landmarks: Landmarks, far: np.ndarray, agreed: Agreement, target: Grid
) -> tuple[Field, Spline]:
    """The bend that meets the landmarks and stays 0 where, away from the `far` ones, the images are sure."""
    misses = landmarks.misses(transform) * far[:, None]
    radius = max(np.linalg.norm(misses, axis=1).max(), _PART * float(target.extent.max()))
    anchors = _confirmed(agreed)
    anchors = anchors[cdist(anchors, landmarks.target[far]).min(1) > radius]
    anchors = np.random.default_rng(0).permutation(anchors)[:_ANCHORS]
    points, values = np.vstack([landmarks.target, anchors]), np.vstack([misses, np.zeros_like(anchors)])
    spline = Spline(points, values, matern(_REACH * radius), _SLOP)
    return spline.field(lattice_for(transform, target)), spline


def refitted(transform: Transform, bend: Field, refit: Callable[[Transform, Field], Transform]) -> Transform:
    """Let the images settle the part that `bend` moves, and keep the rest as it was."""
    start = bent(transform, bend)
    again = refit(start, bend)
    lengths = np.linalg.norm(bend.shifts.T * bend.grid.spacing, axis=-1).T
    weight = (lengths / (_FELT * lengths.max()) - 1).clip(0, 1).astype(np.float32)
    return blended(start, Field(shifts_on(bend.grid, again.field), bend.grid), weight)


def _confirmed(agreed: Agreement) -> np.ndarray:
    """The (n, ndim) places where the images are sure."""
    return agreed.grid.to_world(np.argwhere(agreed.values > _CONFIRMED))
