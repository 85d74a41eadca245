"""The best guess where no place has much evidence: a blurred image has regions, if no blocks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...geometry.transform import Transform
from ...runtime.threads import parallel_map
from ..pair.comparison import Comparison
from ..pair.pair import Pair
from .climb import COARSE, climbed
from .contest import Contest
from .simplest import plainest, reduced, simplest
from .verify import verified

_INDEPENDENT = 60.0  # the pixels of the coarse level that count as independent, given how smooth regions are
_TIED = 0.1  # of the best score: of such places, the likeliest beforehand is taken
_RUNNERS_UP = 3  # unverified places that are climbed from too; each costs a climb
_CLEAR_GAIN = 1.5  # times the information of the place that would otherwise stand
_CLEAR_LEAD = 8.0  # nats over its score, which a climb can gain by chance


def best_guess(pair: Pair, contest: Contest, proposals: Sequence[np.ndarray], motion: str) -> np.ndarray:
    """The contest's winner, unless the regions match clearly better at another place.

    Each place moves rigidly, since a blurred image would gain information by growing.
    """
    kind, own = plainest(motion), contest.own

    def rigid(matrix: np.ndarray) -> np.ndarray:
        return matrix if (simpler := reduced(pair, matrix, own, "rigid")) is None else simpler

    def judged(matrix: np.ndarray) -> tuple[float, float]:
        """What the regions share, and the whole score."""
        comparison = Comparison(pair, matrix, pair.pitch(pair.scale(matrix), COARSE.pixels))
        nats = _INDEPENDENT * comparison.total_information(
            Transform(pair.source.grid, pair.target.grid, matrix)
        )
        return nats, nats + contest.support(verified(pair, matrix, None))

    def refined(matrix: np.ndarray) -> tuple[float, float, np.ndarray]:
        found = climbed(pair, rigid(matrix), kind, COARSE, on_detail=True)
        return *judged(found), found

    standing, _ = simplest(pair, rigid(contest.places[0].matrix), own, kind)
    shared, score = judged(standing)
    others = parallel_map(refined, [*proposals, *(place.matrix for place in contest.places[:_RUNNERS_UP])])
    better = [each for each in others if each[0] > _CLEAR_GAIN * shared and each[1] > score + _CLEAR_LEAD]
    if not better:
        return standing
    best = max(each[1] for each in better)
    return min((matrix for _, score, matrix in better if score >= best - _TIED * abs(best)), key=contest.cost)
