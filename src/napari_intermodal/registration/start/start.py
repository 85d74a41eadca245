"""Find where the source lies as a whole: many rough candidates, of which ever fewer are refined.

Every matrix here takes the target's world to the source's.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...geometry.grid import Grid, apply_affine
from ...geometry.transform import Transform
from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from ..pair.comparison import Comparison
from ..pair.landmarks import Landmarks
from ..pair.pair import Pair
from ..pair.pyramid import magnification
from ..settings import AffineSettings
from .candidates import distinct
from .information import Information
from .motion import THIN, Motion, newuoa
from .search import Found, search, turns

_SCALE_STEP = 1.2
_SCALE_STEPS = 3  # each way
_OWN_PLACE = 1.15  # how much better another placement must fit to displace the user's
_OUTCLASSED = 0.5  # a share of the best candidate's score


@dataclass(frozen=True)
class _Round:
    pixels: tuple[int, int]  # of the overlap, in 2D and in 3D
    n_classes: int
    n_samples: int
    n_candidates: int
    tolerance: float  # pixels


_ROUNDS = (
    _Round((56**2, 24**3), 6, 2000, 6, 0.2),
    _Round((112**2, 40**3), 8, 4000, 3, 0.1),
    _Round((224**2, 64**3), 12, 15_000, 1, 0.02),
    _Round((900**2, 128**3), 16, 60_000, 1, 0.01),
)


@dataclass(frozen=True, eq=False)
class Start:
    """The best placement, and how much better it fits than any clearly different one that was tried."""

    matrix: np.ndarray
    margin: float | None = None


def find_start(
    pair: Pair,
    placed: np.ndarray,
    landmarks: Landmarks | None,
    settings: AffineSettings,
    progress: Progress,
    *,
    rough: bool,
) -> Start:
    """Refine the landmarks' fit; without landmarks, the best of the present placement and a search's.

    A `rough` start skips the fine rounds, as a deformable method has no use for them.
    """
    rounds = _ROUNDS[:2] if rough else _ROUNDS
    searching, *refining = progress.split([2] + [1] * len(rounds))
    motion = settings.motion or "affine"
    candidates, margin = [landmarks.fit(motion, placed, settings.mirror) if landmarks else placed], None
    own, alike = candidates[0], _likeness(pair.target.grid)
    if settings.search and not landmarks:
        candidates += search(pair, _poses(pair, placed, settings), searching)
    for round_, share in zip(rounds, refining, strict=True):
        share("Refining the start")
        candidates = distinct(candidates, alike, round_.n_candidates)
        refined = parallel_map(_Refiner(pair, landmarks, motion, round_), candidates)
        candidates, latest = _ranked(refined, own, alike)
        margin = latest or margin
    return Start(candidates[0], margin)


def _poses(pair: Pair, placed: np.ndarray, settings: AffineSettings) -> list[tuple[float, list[np.ndarray]]]:
    """Scales around the stated one, and around the one that makes both images equally large."""
    grid, stated = pair.target.grid, magnification(placed)
    flat = sum(side >= THIN for side in grid.shape) < 3
    max_angle = (180 if flat else 20) if settings.max_angle is None else settings.max_angle
    max_angle = 0 if settings.motion == "translation" else max_angle
    every, upright = turns(grid, max_angle, settings.mirror), turns(grid, min(max_angle, 12), settings.mirror)
    if settings.motion in ("translation", "rigid"):
        return [(stated, every)]
    equal = round(math.log(pair.source.grid.extent.max() / grid.extent.max() / stated, _SCALE_STEP))
    if grid.ndim == 3:
        poses = {0: every} | ({equal: every} if abs(equal) > 1 else {})
    else:
        poses = {
            step: every if abs(step) <= 1 else upright for step in range(-_SCALE_STEPS, _SCALE_STEPS + 1)
        }
        poses |= dict.fromkeys(range(equal - 1, equal + 2) if abs(equal) > 2 else (), every)
    return [(stated * _SCALE_STEP**step, rotations) for step, rotations in poses.items()]


class _Refiner:
    """Climbs the mutual information from a matrix. Candidates of about one scale share their histogram."""

    def __init__(self, pair: Pair, landmarks: Landmarks | None, kind: str, round_: _Round) -> None:
        self._pair, self._landmarks, self._kind, self._round = pair, landmarks, kind, round_
        self._prepared: dict[tuple[float, bool], tuple[Information, Motion]] = {}

    def __call__(self, matrix: np.ndarray) -> Found:
        """The refined matrix, after its score.

        Grey levels reach far, but blur or shading can lead them astray. If the detail then matches less
        than before, the climb is repeated on the detail alone.
        """
        before, found = self._score(matrix), self._climb(matrix, on_detail=False)
        if (score := self._score(found)) >= 0.9 * before:
            return score, found
        again = self._climb(matrix, on_detail=True)
        return max((score, found), (self._score(again), again), key=lambda entry: entry[0])

    def _score(self, matrix: np.ndarray) -> float:
        """The shared detail. Mutual information itself rewards any placement that matches the outlines."""
        pair = self._pair
        comparison = Comparison(pair, matrix, pair.pitch(pair.scale(matrix), self._round.pixels))
        return comparison.total_information(Transform(pair.source.grid, pair.target.grid, matrix))

    def _climb(self, matrix: np.ndarray, *, on_detail: bool) -> np.ndarray:
        information, motion = self._prepare(self._pair.scale(matrix), on_detail)
        marks, side = self._landmarks, self._pair.target.grid.extent.max() * magnification(matrix)
        slack = 10 * (marks.square_miss(matrix) + (side / 200) ** 2) if marks else math.inf
        identity = np.eye(len(matrix) - 1)

        def objective(parameters: np.ndarray) -> float:
            change = motion(parameters)
            moved, linear = matrix @ change, change[:-1, :-1]
            # Stretching must earn its keep, or it would make up for blur in an image with little structure.
            doubt = ((linear.T @ linear - identity) ** 2).sum()
            doubt += marks.square_miss(moved) / slack if marks else 0
            nats, covered = information(moved)
            # The overlap's root keeps the images from sliding apart until only a lucky corner is left.
            return nats * covered**0.5 / (1 + doubt)

        n, tolerance = motion.n_parameters, self._round.tolerance
        return matrix @ motion(newuoa(objective, n, step=1.0, tolerance=tolerance, evaluations=20 * n))

    def _prepare(self, scale: float, on_detail: bool) -> tuple[Information, Motion]:
        if (scale, on_detail) not in self._prepared:
            pair, round_ = self._pair, self._round
            pitch = pair.pitch(scale, round_.pixels)
            source, target = (
                side.detail(at) if on_detail else side.signal.at(at)
                for side, at in ((pair.source, pitch * scale), (pair.target, pitch))
            )
            information = Information(source, target, round_.n_classes, round_.n_samples)
            self._prepared[scale, on_detail] = information, Motion(self._kind, pair.target.grid, pitch)
        return self._prepared[scale, on_detail]


def _ranked(
    scored: list[Found], own: np.ndarray, alike: Callable[[np.ndarray, np.ndarray], bool]
) -> tuple[list[np.ndarray], float | None]:
    """The candidates that still stand a chance, best first, and the best one's margin."""
    favoured = [(score * (_OWN_PLACE if alike(matrix, own) else 1), matrix) for score, matrix in scored]
    ranked = distinct(sorted(favoured, key=lambda entry: -entry[0]), lambda a, b: alike(a[1], b[1]))
    best, *others = (score for score, _ in ranked)
    kept = [matrix for score, matrix in ranked if score >= _OUTCLASSED * best]
    return kept, best / max(others[0], 1e-9) if others else None


def _likeness(grid: Grid) -> Callable[[np.ndarray, np.ndarray], bool]:
    """A test of whether two matrices put a grid in about the same place."""
    corners = grid.to_world(np.array(list(itertools.product([0.2, 0.8], repeat=grid.ndim))) * grid.shape)

    def alike(one: np.ndarray, other: np.ndarray) -> bool:
        at = apply_affine(one, corners)
        size = np.linalg.norm(at - at.mean(0), axis=1).mean()
        return np.linalg.norm(at - apply_affine(other, corners), axis=1).mean() <= 0.2 * size

    return alike
