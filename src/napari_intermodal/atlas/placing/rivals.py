"""Weigh the poses that a search ends on against each other."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...geometry.grid import Grid
from .pose import Pose

_APART = 0.3  # radii of the tissue, about 1 mm in a mouse: so far off, most small regions get wrong labels
_TIE = 0.04  # fits of one place from different starts differ by this much in their score


def consensus(poses: Sequence[Pose]) -> np.ndarray:
    """The first pose's plane, averaged with those nearby that fit about as well.

    Depth and tilts trade against each other along a flat ridge, whose middle is a better guess than its top.
    """
    best = poses[0]
    near = [pose for pose in poses if pose.is_at_place_of(best, _APART)]
    weights = np.exp((np.array([pose.score for pose in near]) - best.score) / _TIE)
    return np.average([pose.plane for pose in near], 0, weights)


def rivals(poses: Sequence[Pose], basis: np.ndarray, atlas: Grid, across: int) -> list[Pose]:
    """The poses that put the tissue, given as a `Frame.basis`, far from where the first does.

    A mirror image is no rival, since a brain is symmetric `across` one axis of the `atlas`.
    """
    places = np.array([pose.locate(basis) for pose in poses])
    places[:, across] = np.abs(places[:, across] - atlas.centre[across])
    distances = np.median(np.linalg.norm(places - places[0], axis=1), axis=1)
    return [pose for pose, far in zip(poses, distances > _APART * poses[0].radius, strict=True) if far]
