"""Bend a transform until it meets landmarks."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ...geometry.field import Field
from ...geometry.grid import Grid
from ...geometry.pixels import grid_within
from ...geometry.transform import Transform
from ..pair.fields import shifts_on, with_shifts
from ..pair.landmarks import Landmarks
from .spline import Spline, matern, thin_plate

_NODES = {2: 96**2, 3: 24**3}  # at least, of a field that landmarks bend
_EXACT_NODES = {2: 256**2, 3: 48**3}  # of one that must meet them; two within a cell cannot be pulled apart
_JITTER = 1e-8  # keeps a point that was given twice from making the system singular
_SLACK = 0.02  # the variance with which a nudge meets its points: two close ones may disagree
_REACH = (1 / 20, 1 / 6)  # of the target's side: the limits of how far an exact pull is felt
_GENTLE = 3.0  # times the pull is the least reach, so that it does not fold
_ROUNDS = 12  # each takes up what the lattice's interpolation left of the last
_MET = 0.01  # of a pixel; a miss so short ends the rounds
_ENOUGH = 1 / 3  # of those numbers: a field with more nodes is bent on its own, which saves resampling


def lattice_for(transform: Transform, target: Grid, *, exact: bool = False) -> Grid:
    """The nodes on which to bend a transform: its own, if they are enough."""
    grid = grid_within(target, (_EXACT_NODES if exact else _NODES)[target.ndim])
    own = transform.field
    return own.grid if own and own.grid.size > _ENOUGH * grid.size else grid


def bent(transform: Transform, field: Field) -> Transform:
    """The transform with a field added to its own."""
    return with_shifts(transform, shifts_on(field.grid, transform.field) + field.shifts, field.grid)


def nudged(
    transform: Transform, landmarks: Landmarks, chosen: np.ndarray, reach: float, target: Grid
) -> Transform:
    """The transform, bent towards the `chosen` landmarks over about `reach`, and held at the others."""
    spline = Spline(landmarks.target, landmarks.misses(transform) * chosen[:, None], matern(reach), _SLACK)
    return bent(transform, spline.field(lattice_for(transform, target)))


def through(transform: Transform, landmarks: Landmarks, target: Grid) -> Transform:
    """The transform, bent around each landmark until it passes through it, unless that would fold it."""
    grid, side = lattice_for(transform, target, exact=True), float(target.extent.max())
    gaps = cdist(landmarks.target, landmarks.target)
    nearest = np.median(np.where(gaps > 0, gaps, np.inf).min(1))
    for _ in range(_ROUNDS):
        misses = landmarks.misses(transform)
        if (furthest := np.linalg.norm(misses, axis=1).max()) < _MET * target.spacing.min():
            break
        reach = max(np.clip(nearest, _REACH[0] * side, _REACH[1] * side), _GENTLE * furthest)
        transform = bent(transform, Spline(landmarks.target, misses, matern(reach), _JITTER).field(grid))
    return transform


def plate(affine: Transform, landmarks: Landmarks) -> Spline:
    """The thin-plate spline of what an affine transform leaves; with too few pairs for one, a wide bump."""
    side, misses = float(affine.target.extent.max()), landmarks.misses(affine)
    if landmarks.span < affine.target.ndim:
        return Spline(landmarks.target, misses, matern(side), _JITTER)
    return Spline(landmarks.target, misses, thin_plate(side), _JITTER, affine=True)
