"""Find where the source lies as a whole: propose widely, verify, and keep the simplest motion that fits.

Every matrix here takes the target's world to the source's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from ..pair.pair import Pair
from ..pair.pyramid import magnification
from ..pair.views import AMPLE, CHANCE, SLIGHT
from ..settings import AffineSettings
from .climb import FINE, MIDDLE, climbed
from .clue import Clue
from .contest import Contest
from .guess import best_guess
from .plan import SCALE_STEP, sweeps
from .search import Found, search
from .simplest import plainest, simplest
from .verify import drawn_nearer, verified

_BEYOND_DOUBT = 34.0  # nats of support, which end the search unless there is a rival ...
_NO_RIVAL = 0.5  # ... with this share of it
_ROUND_COSTS = (1, 1, 3, 9)  # for the progress
_STRONG = 0.5  # of the search's best score: at a glance, weaker proposals are not verified
_POLISH_MAY_LOSE = 0.1  # of the evidence
_SECOND_TURNS = 4  # places
_GUESSES = 3  # of the regions' proposals, which are kept in case no place is verified
_ALTERNATIVES = 4  # next best places that a user is offered


@dataclass(frozen=True, eq=False)
class Start:
    """The best place, and how sure it is.

    Attributes
    ----------
    matrix : (ndim + 1, ndim + 1) ndarray
    support : float
        Its log odds against chance, in nats.
    rivalry : float
        The share of that support which a clearly different place has.
    others : tuple of Start
        The next best places.
    """

    matrix: np.ndarray
    support: float
    rivalry: float = 0.0
    others: tuple[Start, ...] = ()

    @property
    def verified(self) -> bool:
        """Whether the images match there better than chance explains."""
        return self.support > CHANCE

    def ranked(self, rank: int) -> Start:
        """The best place for 0, and from 1 on the next best; each has the rest for its others."""
        places = [replace(self, others=()), *self.others]
        chosen = places.pop(min(rank, len(self.others)))
        return replace(chosen, others=tuple(places))


def find_start(
    pair: Pair,
    placed: np.ndarray,
    settings: AffineSettings,
    progress: Progress,
    *,
    rough: bool,
    clue: Clue | None = None,
) -> Start:
    """The best of the present placement and a search's; with a `clue`, of those places that it allows.

    A `rough` start skips the fine polish, as a deformable method has no use for it.
    """
    motion, own = settings.motion or "affine", clue.places[0] if clue else placed
    searching, refining = progress.split([4, 1 if rough else 2])
    searching("Verifying the start")
    contest = Contest(pair, own, motion, settings.mirror, clue.allows if clue else lambda matrix: True)
    proposed = clue.places if clue else [own]
    if settings.search and not (clue and clue.settles):
        proposed = _search(pair, contest, proposed, settings, searching)
    else:
        _verify(contest, proposed := [*proposed, drawn_nearer(pair, own, motion)])
    if not contest.places:
        return judged_start(pair, own)
    refining("Refining the start")
    contest.break_tie()
    best = contest.places[0]
    matrix, earned = best.matrix, motion
    support, rivalry = contest.support(best), contest.rivalry(best)
    if support < (SLIGHT if rivalry < _NO_RIVAL else CHANCE):
        if clue and clue.settles:
            return judged_start(pair, own)
        matrix, earned = best_guess(pair, contest, proposed, motion), plainest(motion)
    elif best.evidence < AMPLE:
        matrix, earned = simplest(pair, matrix, own, motion)
    # A volume is verified on so few pixels across that the blocks' bias of half of one is a few percent.
    if not rough or (best.evidence > AMPLE and pair.target.grid.ndim == 3):
        matrix = _polished(pair, matrix, earned, refining, rough)
    if clue and not clue.allows(matrix):
        matrix = own
    others = [place for place in contest.places if not contest.alike(place.matrix, matrix)]
    next_best = (Start(p.matrix, contest.support(p), contest.rivalry(p)) for p in others[:_ALTERNATIVES])
    return Start(matrix, support, rivalry, tuple(next_best))


def judged_start(pair: Pair, matrix: np.ndarray) -> Start:
    """A start that is not to be changed, with the support that the images give it."""
    contest = Contest(pair, matrix, "affine", mirror=False)
    contest.enter([matrix])
    return Start(matrix, contest.support(contest.places[0]))


def _search(
    pair: Pair, contest: Contest, given: list[np.ndarray], settings: AffineSettings, progress: Progress
) -> list[np.ndarray]:
    """Round by round, until a place is beyond doubt. Returns what to guess from if none is."""
    rounds, (glancing, *shares) = sweeps(pair, contest.own, settings), progress.split(_ROUND_COSTS)
    [(sweep, n_places)] = next(rounds)
    found = search(pair, sweep, glancing)
    if _plain_to_see(contest, given, found, n_places):
        return given
    guesses = proposed = [*given, drawn_nearer(pair, contest.own, settings.motion or "affine")]
    for round_, share in zip(rounds, shares, strict=False):
        for (sweep, n_places), part in zip(round_, share.split([1] * len(round_)), strict=True):
            best = [each.matrix for each in contest.shortlist(found + search(pair, sweep, part), n_places)]
            found, proposed = [], proposed + best
            guesses = guesses + best[:_GUESSES] if sweep.cue == "regions" else guesses
        _verify(contest, proposed)
        proposed = []
        if _settled(contest):
            break
    return guesses


def _plain_to_see(contest: Contest, given: list[np.ndarray], found: list[Found], n_places: int) -> bool:
    """Whether the strongest proposals at the stated scale settle it. If not, the contest is left empty."""
    best = contest.shortlist(found, n_places)
    strong = [each.matrix for each in best if each.score >= _STRONG * best[0].score]
    contest.enter(given + strong)
    if _settled(contest):
        zoom = magnification(contest.places[0].matrix) / magnification(contest.own)
        if 1 / SCALE_STEP < zoom < SCALE_STEP:
            contest.also_ran([each.matrix for each in best[len(strong) :]])
            return True
    contest.places = []
    return False


def _verify(contest: Contest, proposed: list[np.ndarray]) -> None:
    """A place proposed from far off shows only part of its evidence, so the best get a second turn."""
    contest.enter(proposed)
    if not _settled(contest):
        contest.enter([place.matrix for place in contest.places[:_SECOND_TURNS]])


def _settled(contest: Contest) -> bool:
    support = contest.support(contest.places[0]) if contest.places else 0
    return support > AMPLE or (support > _BEYOND_DOUBT and contest.rivalry(contest.places[0]) < _NO_RIVAL)


def _polished(pair: Pair, matrix: np.ndarray, motion: str, progress: Progress, rough: bool) -> np.ndarray:
    """Grey levels are the more exact, but blur or shading can lead them astray; the blocks then tell."""
    rounds, tries = ((MIDDLE,), (False,)) if rough else (FINE, (False, True))
    for on_detail, share in zip(tries, progress.split([1] * len(tries)), strict=True):
        found = matrix
        for index in share.count("Refining the start", len(rounds)):
            found = climbed(pair, found, motion, rounds[index], on_detail=on_detail)
        before, after = parallel_map(lambda each: verified(pair, each, None).evidence, (matrix, found))
        if after >= (1 - _POLISH_MAY_LOSE) * before:
            return found
    return matrix
