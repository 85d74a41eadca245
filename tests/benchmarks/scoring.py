"""Run a contender on the cases of a suite, and score its answers."""

import sys
from functools import cache

import numpy as np

from . import measures, ours, peers
from .cases import Answer, through, tiny_case
from .meter import Meter
from .suites import SUITES
from .table import digits

CONTENDERS = ours.REGISTRATIONS | peers.REGISTRATIONS


def score(answer, case):
    errors = measures.distances(answer.mapping, case.target_points, case.source_points)
    scores = {
        "error": np.median(errors),
        "lost": measures.is_lost(np.median(errors), case.source.shape[: case.ndim], case.slack),
        "folded": measures.folded_share(answer.mapping),
        "trusted": answer.trusted,
    }
    if case.objects:
        scores["dice"] = measures.dice(through(answer.mapping, case.objects[0], 0), case.objects[1])
    if answer.radii is not None:
        radii = measures.sampled(answer.radii, case.target_points)
        scores |= {"covered": np.mean(errors <= radii), "ranking": measures.ranking(errors, radii)}
    return scores


def attempt(name, case, **settings):
    """A contender's answer and its meter. A peer that gives up has moved nothing."""
    meter = Meter()
    try:
        return CONTENDERS[name](case, meter, **settings), meter
    except RuntimeError as error:
        if name not in peers.NAMES:
            raise
        print(f"{name} gave up: {error}", file=sys.stderr)
        return Answer(np.indices(case.shape, float), trusted=False), meter


@cache
def warm_up(name, ndim):
    """Keeps imports and compilation out of the times."""
    attempt(name, tiny_case(ndim))


class Scorer:
    """The scores of contenders on one suite."""

    def __init__(self, run, suite):
        self.run, self.suite = run, suite
        self.cases = run.some(SUITES[suite].make(run.data, run.rng(suite)))

    def __call__(self, name, **settings):
        """An array for each score, with a value for each case that has it."""

        def measure(case):
            warm_up(name, case.ndim)
            answer, meter = attempt(name, case, **settings)
            return score(answer, case) | {"seconds": meter.seconds}

        label = ",".join([name, *(f"{key}={value}" for key, value in settings.items())])
        rows = [self.run.once(label, f"{self.suite}/{case.name}", measure, case) for case in self.cases]
        return {key: np.array([row[key] for row in rows if key in row]) for key in rows[0]}


def scorers(run, among=SUITES):
    """For the suites that the run has asked for, and has the data for."""
    for suite in among:
        if suite in (run.suites or SUITES) and (run.data or not SUITES[suite].public):
            yield Scorer(run, suite)


def error_cell(scores):
    """The median error, with the number of lost pairs in brackets."""
    lost = scores["lost"].sum()
    return digits(np.median(scores["error"])) + (f" ({lost})" if lost else "")


def error_and_dice_cell(scores):
    return error_cell(scores) + (f", {scores['dice'].mean():.3f}" if "dice" in scores else "")
