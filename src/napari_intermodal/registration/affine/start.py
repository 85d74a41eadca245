"""Find where the source lies as a whole: many rough candidates, of which ever fewer are refined.

Every matrix here takes the target's world to the source's.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...geometry.grid import Grid, apply_affine
from ...geometry.pixels import pitch_for
from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from ..landmarks import Landmarks
from ..pair import Pair
from ..pyramid import magnification
from ..settings import AffineSettings
from .information import Information
from .motion import Motion, newuoa
from .search import search, turns

_SCALE_STEP = 1.2


@dataclass(frozen=True)
class _Round:
    pixels: tuple[int, int]  # of the smaller image, in 2D and in 3D
    n_classes: int
    n_samples: int
    n_candidates: int
    tolerance: float  # pixels


_ROUNDS = (
    _Round((56**2, 22**3), 6, 2500, 8, 0.1),
    _Round((112**2, 40**3), 8, 5000, 3, 0.1),
    _Round((224**2, 64**3), 12, 12000, 1, 0.05),
)


@dataclass(frozen=True, eq=False)
class Start:
    """The best placement, and whether a clearly different one fits about as well."""

    matrix: np.ndarray
    rivalled: bool = False


def find_start(
    pair: Pair, placed: np.ndarray, landmarks: Landmarks | None, settings: AffineSettings, progress: Progress
) -> Start:
    """Refine the landmarks' fit; without landmarks, the best of the present placement and a search's."""
    searching, *refining = progress.split([2] + [1] * len(_ROUNDS))
    candidates = [landmarks.fit(settings.motion, placed) if landmarks else placed]
    if settings.search and not landmarks:
        found = search(pair.source.signal, pair.target.signal, _poses(pair, placed, settings), searching)
        candidates += [matrix for _, matrix in found]
    for round_, share in zip(_ROUNDS, refining, strict=True):
        share("Refining the start")
        candidates = list(itertools.islice(_distinct(candidates, pair.target.grid), round_.n_candidates))
        scored = parallel_map(partial(_refine, pair, landmarks, settings.motion, round_), candidates)
        candidates = [matrix for _, matrix in sorted(scored, key=lambda entry: -entry[0])]
    return Start(candidates[0])


def _poses(pair: Pair, placed: np.ndarray, settings: AffineSettings) -> list[tuple[float, list[np.ndarray]]]:
    grid = pair.target.grid
    usual = 180 if grid.ndim == 2 else 20
    max_angle = (
        0 if settings.motion == "translation" else usual if settings.max_angle is None else settings.max_angle
    )
    every, few = turns(grid, max_angle, settings.mirror), turns(grid, min(max_angle, 12), False)
    steps = range(-3, 4) if grid.ndim == 2 and settings.motion in ("similarity", "affine") else [0]
    return [(magnification(placed) * _SCALE_STEP**k, every if abs(k) <= 1 else few) for k in steps]


def _refine(
    pair: Pair, landmarks: Landmarks | None, kind: str, round_: _Round, matrix: np.ndarray
) -> tuple[float, np.ndarray]:
    source, target = pair.source.signal, pair.target.signal
    pitch, scale = pitch_for(target.grid, round_.pixels[target.grid.ndim - 2]), magnification(matrix)
    information = Information(source.at(pitch * scale), target.at(pitch), round_.n_classes, round_.n_samples)
    motion = Motion(kind, target.grid, pitch)

    def objective(parameters: np.ndarray) -> float:
        nats, covered = information(matrix @ motion(parameters))
        return nats * covered**0.5

    n = motion.n_parameters
    best = matrix @ motion(newuoa(objective, n, step=1.0, tolerance=round_.tolerance, evaluations=25 * n))
    return information.score(best), best


def _distinct(matrices: Iterable[np.ndarray], grid: Grid) -> Iterable[np.ndarray]:
    """Drop each matrix that puts the image about where an earlier one does."""
    corners = grid.to_world(np.array(list(itertools.product([0.2, 0.8], repeat=grid.ndim))) * grid.shape)
    places: list[np.ndarray] = []
    for matrix in matrices:
        at = apply_affine(matrix, corners)
        near = 0.2 * np.linalg.norm(at - at.mean(0), axis=1).mean()
        if all(np.linalg.norm(at - other, axis=1).mean() > near for other in places):
            places.append(at)
            yield matrix
