"""The start, given landmarks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.transform import Transform
from ...runtime.progress import Progress
from ..pair.landmarks import Landmarks
from ..pair.pair import Pair
from ..settings import AffineSettings
from ..start.clue import Clue
from ..start.start import Start, find_start
from ..verdict.agreement import MISFIT, agreement

_WEAKER = 0.4  # of the support; another repeat of a pattern keeps more, although it overlaps less


def guided_start(
    pair: Pair,
    unaided: Start,
    placed: np.ndarray,
    landmarks: Landmarks,
    settings: AffineSettings,
    progress: Progress,
    *,
    rough: bool,
) -> Start:
    """The `unaided` start if the landmarks bear it out, so they do no harm; else the best they allow."""
    clue = Clue(pair, landmarks, settings, placed, [start.matrix for start in (unaided, *unaided.others)])
    if unaided.verified and clue.confirms(unaided.matrix):
        rivals = [other for other in unaided.others if clue.allows(other.matrix)]
        return replace(unaided, rivalry=unaided.rivalry if rivals else 0.0, others=tuple(rivals))
    guided = find_start(pair, placed, settings, progress, rough=rough, clue=clue)
    if not (unaided.verified and guided.support < unaided.support and clue.within_reach(unaided.matrix)):
        return guided
    # The images may know better: the pairs mark a part that has moved on its own, or the only one is wrong.
    if guided.support < _WEAKER * unaided.support or _misfit(pair, guided) > _misfit(pair, unaided) + MISFIT:
        return unaided
    return guided


def _misfit(pair: Pair, start: Start) -> float:
    return agreement(pair, Transform(pair.source.grid, pair.target.grid, start.matrix), start).misfit
