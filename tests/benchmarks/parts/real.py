"""Pairs that are real on both sides, and landmarks on real sections."""

import numpy as np

import napari_intermodal as im

from .. import measures, ours
from ..cases import through
from ..real_cases import ORGANS, SEARCHES
from ..scoring import attempt, score, scorers, warm_up
from ..table import table

COUNTS, DRAWS = (0, 3, 5, 10, 20), 2  # of landmarks


def found(run):
    """How many real pairs are found, and whether the verdict knows; needs --data."""
    rows = []
    for suite in SEARCHES if run.data else ():
        cases = run.some(suite(run.data, run.rng(suite.__name__)))
        row = {"Suite": suite.__name__, "Pairs": len(cases)}
        for name in run.among(["auto", "elastix-32", "greedy-stains"]):
            scores = [run.once(name, f"{suite.__name__}/{case.name}", _found, name, case) for case in cases]
            lost, trusted = (np.array([each[key] for each in scores]) for key in ("lost", "trusted"))
            row[f"Found by {name}"] = np.sum(~lost)
            if name == "auto":
                row |= {"Lost, yet trusted": np.sum(lost & trusted), "Alarms": np.sum(~lost & ~trusted)}
        rows.append(row)
    yield table("Real pairs", rows)


def _found(name, case):
    return score(attempt(name, case)[0], case)


def organs(run):
    """Overlap of experts' labels after large deformation, beside greedy; needs --data."""
    rows = []
    for suite in ORGANS if run.data else ():
        cases = run.some(suite(run.data, None))
        for name in run.among(["auto", f"greedy-{suite.__name__}"]):
            scores = [run.once(name, f"organs/{case.name}", _overlap, name, case) for case in cases]
            means = {key: float(np.mean([each[key] for each in scores])) for key in scores[0]}
            rows.append({"Suite": suite.__name__, "Method": name} | means)
    yield table("Mean Dice", rows)


def _overlap(name, case):
    if name == "auto":
        warm_up(name, case.ndim)
    answer, meter = attempt(name, case)
    dice = measures.dice(through(answer.mapping, case.objects[0], 0), case.objects[1])
    return {"Dice": dice, "Folded": measures.folded_share(answer.mapping), "Seconds": meter.seconds}


def landmarks(run):
    """The error at the other landmarks of serial sections, as more of them are given; needs --data."""
    for scorer in scorers(run, ["histology"]):
        errors = [run.once("auto", f"landmarks/{x.name}", _guided, x, run.rng(x.name)) for x in scorer.cases]
        means = np.mean(errors, (0, 1))
        rows = ({"Given": n, "Mean": a, "Median": b} for n, (a, b) in zip(COUNTS, means, strict=True))
        yield table("Error in pixels at landmarks that were not given", rows)


def _guided(case, rng):
    def errors(rows, others):
        result = im.register(
            *ours.images(case), landmarks=(case.source_points[rows], case.target_points[rows])
        )
        misses = result.transform.target_to_source(case.target_points[others]) - case.source_points[others]
        return [summary(np.linalg.norm(misses, axis=1)) for summary in (np.mean, np.median)]

    orders = [rng.permutation(len(case.target_points)) for _ in range(DRAWS)]
    return [[errors(order[:n], order[COUNTS[-1] :]) for n in COUNTS] for order in orders]
