"""Serial sections: they share their tilts, and keep their order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from ...registration.start.candidates import distinct
from ...runtime.progress import Progress
from .pose import Limits, Pose
from .scope import Scope
from .search import Search

_N_STARTS = 8  # between a section's neighbours, there is room for few places
_LEAST_SAY = 0.01  # in the tilts, of a section whose score is none
_BACKWARDS = 20.0  # the cost of a step back by a radius, squared: a tenth of one outweighs a usual lead


def place_series(searches: Sequence[Search], scope: Scope, progress: Progress) -> list[Pose]:
    """A pose for each section, with depths that rise or fall throughout."""
    *shares, joining = progress.split([1] * len(searches) + [len(searches)])
    alone = [search.run(scope, share) for search, share in zip(searches, shares, strict=True)]
    slopes = _weighted_median(
        np.array([pose.plane[1:] for pose in alone]), [search.finalists[0].score for search in searches]
    )
    options = [_options(search) for search in searches]
    ways = {sign: _in_order(options, sign) for sign in (1, -1)}
    direction = max(ways, key=lambda sign: ways[sign][0])
    chosen = ways[direction][1]
    poses = []
    for k, share in enumerate(joining.split([1] * len(searches))):
        low, high = _between(chosen, k, direction, scope.limits)
        limits = Limits((low, *slopes), (high, *slopes))
        within = [pose for pose in options[k] if low <= pose.depth <= high]
        starts = distinct([chosen[k], *within], Pose.is_at_place_of, _N_STARTS)
        poses.append(searches[k].refit(starts, limits, share))
    return _ordered(searches, poses, direction)


def _weighted_median(values: np.ndarray, scores: Sequence[float]) -> np.ndarray:
    weights = np.maximum(scores, _LEAST_SAY)
    return np.quantile(values, 0.5, axis=0, weights=weights, method="inverted_cdf")


def _options(search: Search) -> list[Pose]:
    """The finalists, and below them the rough poses, which cover all depths."""
    lowered = search.finalists[-1].score - search.rough[0].score
    return [*search.finalists, *(replace(pose, score=pose.score + lowered) for pose in search.rough)]


def _in_order(options: list[list[Pose]], direction: int) -> tuple[float, list[Pose]]:
    """The best score and its path. A small step backwards costs little, as close sections may be swapped."""
    totals, links = np.array([pose.score for pose in options[0]]), []
    for before, after in pairwise(options):
        gains = totals[:, None] - _backwards(before, after, direction)
        links.append(gains.argmax(0))
        totals = gains.max(0) + [pose.score for pose in after]
    path = [int(totals.argmax())]
    for link in reversed(links):
        path.append(int(link[path[-1]]))
    return totals.max(), [poses[k] for poses, k in zip(options, reversed(path), strict=True)]


def _backwards(before: list[Pose], after: list[Pose], direction: int) -> np.ndarray:
    steps = direction * np.subtract.outer([pose.depth for pose in before], [pose.depth for pose in after])
    return _BACKWARDS * (steps.clip(0) / before[0].radius) ** 2


def _between(chosen: list[Pose], k: int, direction: int, limits: Limits) -> tuple[float, float]:
    """The depths between a section's neighbours, and its own."""
    ends = (limits.low[0], limits.high[0])[::direction]
    near = [ends[0], *(pose.depth for pose in chosen), ends[1]][k : k + 3]
    return min(near), max(near)


def _ordered(searches: Sequence[Search], poses: list[Pose], direction: int) -> list[Pose]:
    """Sections whose centres are still out of order share a depth."""
    found = np.array([search.plane(pose).depth for search, pose in zip(searches, poses, strict=True)])
    moves = isotonic_regression(found, increasing=direction > 0).x - found
    return [
        replace(pose, plane=pose.plane + np.r_[move, 0, 0]) for pose, move in zip(poses, moves, strict=True)
    ]
