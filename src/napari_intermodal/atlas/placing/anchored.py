"""Sections that another program has placed: the search starts there, and stays near."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...geometry.grid import apply_affine
from ...registration.pair.landmarks import Landmarks
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from ..reference.plane import View
from .landmarks import pose_through
from .pose import Limits, Pose
from .scope import Scope
from .search import Search

_REACH = 0.15  # radii of the tissue, about 0.5 mm in a mouse: how far in depth a start may be corrected


def place_anchored(
    searches: Sequence[Search],
    starts: Sequence[np.ndarray | None],
    view: View,
    scope: Scope,
    progress: Progress,
) -> list[Pose]:
    """A pose for each section, from the (3, 3) matrix that takes its world to the atlas's.

    One without a matrix is searched for, between its anchored neighbours if it has both.
    """
    given = {k: _pose_of(x, searches[k], view, scope) for k, x in enumerate(starts) if x is not None}
    poses = []
    for k, (search, share) in enumerate(zip(searches, progress.split([1] * len(searches)), strict=True)):
        if k in given:
            sided = [replace(given[k], side=side) for side in scope.sides]
            poses.append(search.refit(sided, _around(given[k], scope.limits), share))
            continue
        before, after = [i for i in given if i < k], [i for i in given if i > k]
        limits = scope.limits
        if before and after:
            low, high = sorted((given[before[-1]].depth, given[after[0]].depth))
            limits = Limits((low, *limits.low[1:]), (high, *limits.high[1:]))
        poses.append(search.run(replace(scope, limits=limits), share))
    return poses


def _pose_of(start: np.ndarray, search: Search, view: View, scope: Scope) -> Pose:
    points = search.frame.centre + search.frame.radius * np.eye(3, 2)
    places = view.from_world(apply_affine(np.vstack([start, [0, 0, 1]]), points))
    pose = pose_through(Landmarks(places, points), search.frame)
    if pose is None or not scope.limits.low[0] <= pose.depth <= scope.limits.high[0]:
        raise InputError(
            "The anchoring puts a section outside the atlas, or across the other sections. "
            "Check that it was made for these images and this atlas."
        )
    return pose


def _around(start: Pose, limits: Limits) -> Limits:
    """The largest tilt counts from the start's."""
    slack = np.r_[_REACH * start.radius, limits.high[1:]]
    return Limits(tuple(start.plane - slack), tuple(start.plane + slack))
