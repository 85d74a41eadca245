"""Look for better poses near the best ones, where a fit alone does not get to.

A fit stops early where bends and tilts make up for a wrong depth, or where a layer of the section has caught
on the plate's next layer.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...registration.start.candidates import distinct
from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from .pose import Limits, Pose

_CATCH_UP = 0.2  # a place further behind the best is not worth a closer look
_N_WALKERS, _N_SHAKEN = 4, 3  # places: the best and its nearest rivals, so that its lead is a fair one
_PACE = 0.08  # radii of the tissue, or slopes: as far as a fit can see
_N_PACES = 6  # each way; about 1.5 mm in a mouse


def walked(
    poses: list[Pose], fit: Callable[[Pose, Limits], Pose], limits: Limits, progress: Progress
) -> list[Pose]:
    """The poses, with those found by carrying the best places through the depths around them; best first.

    Each depth is fitted from its neighbour's pose, which is a better start than a guess. A walk ends where it
    falls behind the best, or meets a better pose.
    """

    def paced(walker: tuple[Pose, float]) -> tuple[Pose, float]:
        pose, pace = walker
        depth = pose.depth + pace * pose.radius
        return fit(pose, Limits((depth, *limits.low[1:]), (depth, *limits.high[1:]))), pace

    def leads(pose: Pose) -> bool:
        beaten = any(each.score > pose.score and each.is_at_place_of(pose, _PACE / 2) for each in poses)
        return pose.score > poses[0].score - _CATCH_UP and not beaten

    walkers = [(pose, pace) for pose in _hopeful(poses, _N_WALKERS) for pace in (_PACE, -_PACE)]
    for _ in progress.count("Searching the atlas", _N_PACES):
        inside = [
            (p, pace) for p, pace in walkers if limits.low[0] < p.depth + pace * p.radius < limits.high[0]
        ]
        walkers = parallel_map(paced, inside)
        poses = best_first([*poses, *(pose for pose, _ in walkers)])
        walkers = [(pose, pace) for pose, pace in walkers if leads(pose)]
    return poses


def shaken(poses: list[Pose], limits: Limits) -> list[Pose]:
    """The best places, tilted each way, and moved each way without their tilts."""
    axes = np.eye(3)[np.less(limits.low, limits.high)]
    return [
        replace(pose, plane=pose.plane * (abs(way) if way[0] else 1) + _PACE * way * [pose.radius, 1, 1])
        for pose in _hopeful(poses, _N_SHAKEN)
        for way in (*axes, *-axes)
    ]


def best_first(poses: list[Pose]) -> list[Pose]:
    """By falling score."""
    return sorted(poses, key=lambda pose: -pose.score)


def _hopeful(poses: list[Pose], n_places: int) -> list[Pose]:
    close = [pose for pose in poses if pose.score > poses[0].score - _CATCH_UP]
    return distinct(close, Pose.is_at_place_of, n_places)
