"""Choose among places: all are verified on the coarsest level, and ever fewer on the finer ones.

Evidence and costs are in nats. A cost is how much less likely a place was beforehand than the user's own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ...geometry.field import determinant
from ...geometry.grid import Grid
from ...runtime.threads import parallel_map
from ..pair.pair import Pair
from ..pair.pyramid import magnification
from ..pair.views import AMPLE, CHANCE, LEVELS
from .candidates import distinct
from .search import Found
from .verify import Place, deepened

_SURVIVORS = {2: (20, 6), 3: (3,)}  # of each level but the last
_OUTCLASSED, _LUCK = 0.45, 8.0  # a place is dropped under this share of the leader's evidence, less so much
_ALIKE = 0.2  # of the smaller image's size: places that differ less are one
_TIED = 0.75  # of the best evidence
_CHEAPER = 2.0  # than the best, for a tied place to go first
_KEPT = 12  # places, from one round to the next
_LOOKED_AT = 6  # times as many proposals as are wanted, since neighbouring poses find the same place
_MOVING = 3.0  # nats: this and the next four are the costs of departing from the user's placement
_TURNING, _USUAL_TURN = 3.0, math.radians(30)  # the full cost, and the turn from which it is due
_ZOOMING, _USUAL_ZOOM = 4.0, 0.15  # of the logarithm
_STRETCHING, _USUAL_STRETCH = 3.0, 0.1  # this cost grows without limit, since a stretch can fit much
_MIRRORING = 3.0  # a section is seldom mounted face down
# In a nearly symmetric specimen, the evidence of two places differs by a share of itself, and by chance.
_OWN_PLACE, _MIRRORED = 1.15, 0.8


class Contest:
    """The places of a pair that have been verified.

    Attributes
    ----------
    own : ndarray
        Where the user has put the source.
    places : list of Place
        The best first.
    """

    def __init__(
        self,
        pair: Pair,
        own: np.ndarray,
        motion: str,
        mirror: bool | None,
        allows: Callable[[np.ndarray], bool] = lambda matrix: True,
    ) -> None:
        self._allows = allows
        self._pair, self.own, self._motion, self._mirror = pair, own, motion, mirror
        self._corners = _inner_corners(pair.source.cues.grid), _inner_corners(pair.target.cues.grid)
        self._footprints: dict[bytes, tuple[np.ndarray, float]] = {}
        self._deeper: dict[tuple[bytes, tuple[float, ...]], Place] = {}
        self.places: list[Place] = []

    def shortlist(self, proposals: Sequence[Found], n: int) -> list[Found]:
        """The best `n` different places that are allowed."""
        allowed = (each for each in sorted(proposals, key=lambda p: -p.score) if self._allows(each.matrix))
        return distinct(islice(allowed, _LOOKED_AT * n), lambda a, b: self.alike(a.matrix, b.matrix), n)

    def enter(self, matrices: Sequence[np.ndarray]) -> None:
        """Verify more places, as far as they stand a chance."""
        ndim = self._pair.target.grid.ndim
        running, dropped = [Place(matrix) for matrix in matrices], []
        for depth in range(len(LEVELS[ndim])):
            if depth:
                lead = max((sum(place.levels[:depth]) for place in running + self.places), default=0)
                hopeful = running[: _SURVIVORS[ndim][depth - 1]]
                hopeful = [place for place in hopeful if place.evidence >= _OUTCLASSED * lead - _LUCK]
                dropped += [place for place in running if place not in hopeful]
                running = hopeful
            running = self._ranked(parallel_map(self._deepened, running, pixels=LEVELS[ndim][depth]))
        ended = [
            replace(p, levels=(*p.levels, *[0.0] * (len(LEVELS[ndim]) - len(p.levels)))) for p in dropped
        ]
        self.places = self._ranked(self.places + running + ended)[:_KEPT]

    def also_ran(self, matrices: Sequence[np.ndarray]) -> None:
        """Put places last that were not worth verifying, so that a user can still try them."""
        others = [Place(matrix, (0.0,) * len(self.places[0].levels)) for matrix in matrices]
        self.places = self._distinct(self.places + others)[:_KEPT]

    def break_tie(self) -> None:
        """Of places that the images cannot tell apart, put first the one that was likeliest beforehand."""
        best = self.places[0]
        margin = _LUCK if self.support(best) > CHANCE else CHANCE / 2
        tied = [
            place
            for place in self.places
            if place.evidence >= min(_TIED * best.evidence, best.evidence - margin)
        ]
        first = min(tied, key=lambda place: self.cost(place.matrix))
        if best.evidence < AMPLE and self.cost(first.matrix) < self.cost(best.matrix) - _CHEAPER:
            self.places = [first, *(place for place in self.places if place is not first)]

    def support(self, place: Place) -> float:
        """Its evidence, less its cost."""
        return place.evidence - self.cost(place.matrix)

    def rivalry(self, place: Place) -> float:
        """The best other place's share of its support. A mirror image that fits no better is no rival."""
        others = [other for other in self.places if other is not place]
        rivals = [other for other in others if self._mirrors(place.matrix) or not self._mirrors(other.matrix)]
        return max([0.0, *map(self.support, rivals)]) / max(self.support(place), 1.0)

    def _deepened(self, place: Place) -> Place:
        if (key := (place.matrix.tobytes(), place.levels)) not in self._deeper:
            self._deeper[key] = deepened(self._pair, place, self._motion)
        return self._deeper[key]

    def _ranked(self, places: list[Place]) -> list[Place]:
        places = [place for place in places if self._allows(place.matrix)]
        return self._distinct(sorted(places, key=self._score, reverse=True))

    def _distinct(self, places: list[Place]) -> list[Place]:
        return distinct(places, lambda a, b: self.alike(a.matrix, b.matrix))

    def _score(self, place: Place) -> float:
        favour = _OWN_PLACE if self.alike(place.matrix, self.own) else 1
        if self._mirror is None and self._mirrors(place.matrix):
            favour = _MIRRORED
        # Until all its evidence is in, a place bears only its share of the cost.
        seen = len(place.levels) / len(LEVELS[len(place.matrix) - 1])
        return favour * place.evidence - seen * self.cost(place.matrix)

    def cost(self, matrix: np.ndarray) -> float:
        """That of a place. Small changes are usual. Beyond those, one turn is as likely as another."""
        left, lengths, right = np.linalg.svd(matrix[:-1, :-1] @ np.linalg.inv(self.own[:-1, :-1]))
        turn = np.linalg.norm(left @ right - np.eye(len(lengths))) / math.sqrt(2)
        zoom, stretch = abs(np.log(lengths).mean()), math.log(lengths[0] / lengths[-1])
        return float(
            _MOVING * (not self.alike(matrix, self.own))
            + _TURNING * min((turn / _USUAL_TURN) ** 2, 1)
            + _ZOOMING * min((zoom / _USUAL_ZOOM) ** 2, 1 + zoom)
            + _STRETCHING * math.log1p((stretch / _USUAL_STRETCH) ** 2)
            + _MIRRORING * self._mirrors(matrix)
        )

    def _mirrors(self, matrix: np.ndarray) -> bool:
        return bool(determinant(matrix[:-1, :-1].tolist()) * determinant(self.own[:-1, :-1].tolist()) < 0)

    def alike(self, one: np.ndarray, other: np.ndarray) -> bool:
        """Whether two matrices put the smaller image in about the same place."""
        if (key := one.tobytes()) not in self._footprints:
            self._footprints[key] = self._footprint(one)
        corners, size = self._footprints[key]
        gaps = (one - other) @ corners
        return bool(np.vdot(gaps, gaps) <= (_ALIKE * size) ** 2)

    def _footprint(self, matrix: np.ndarray) -> tuple[np.ndarray, float]:
        """The smaller image's corners, as homogeneous columns in the target; their spread in the source."""
        in_source, corners = self._corners
        if not self._pair.target_is_smaller(magnification(matrix)):
            corners = np.linalg.solve(matrix, in_source)
        at = matrix @ corners
        return corners, float(np.linalg.norm(at - at.mean(1, keepdims=True)))


def _inner_corners(grid: Grid) -> np.ndarray:
    inner = (0.2 + 0.6 * np.argwhere(np.ones([2] * grid.ndim))) * grid.shape
    return grid.affine @ np.vstack([inner.T, np.ones(len(inner))])
