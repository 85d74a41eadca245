"""Registration beside the peers."""

import numpy as np

from .. import measures, peers
from ..meter import in_new_process
from ..scoring import attempt, error_and_dice_cell, error_cell, scorers, warm_up
from ..suites import SUITES
from ..table import table

STOCK = ("auto", "elastix", "ants")


def accuracy(run):
    """The default method's error beside the peers', stock and tuned."""
    errors, duels = [], []
    for scorer in scorers(run):
        suite = SUITES[scorer.suite]
        tuned = {suite.elastix: "tuned elastix", suite.ants: "tuned ants"}
        tuned |= {suite.greedy: "tuned greedy"} if suite.greedy else {}
        scores = {name: scorer(name) for name in run.among(run.only or [*STOCK, *tuned])}
        cells = {tuned.get(name, name): error_cell(each) for name, each in scores.items()}
        errors.append({"Suite": scorer.suite, "Pairs": len(scorer.cases)} | cells)
        if "auto" in scores and (rivals := {name: scores[name] for name in scores if name in peers.NAMES}):
            duels.append({"Suite": scorer.suite} | _duel(scores["auto"], rivals))
    yield table("Median error in pixels, with lost pairs in brackets", errors)
    if duels:
        yield table("Pair by pair", duels)


def _duel(ours, rivals):
    best = min(rivals, key=lambda name: np.median(rivals[name]["error"]))
    beaten = np.min([scores["error"] for scores in rivals.values()], 0) < ours["error"]
    return {
        "Best peer": best,
        "p against it": measures.paired_p(ours["error"], rivals[best]["error"]),
        "Pairs that any peer wins": f"{beaten.sum()} of {len(beaten)}",
        "Our fields that fold": np.count_nonzero(ours["folded"]),
    }


def speed(run):
    """Seconds for a pair, beside the stock peers, and greedy where it has a setting."""
    names, rows = run.among(STOCK), []
    for scorer in scorers(run):
        greedy = run.among(filter(None, [SUITES[scorer.suite].greedy]))
        seconds = {name: scorer(name)["seconds"].mean() for name in (*names, *greedy)}
        rows.append({"Suite": scorer.suite} | {"greedy" if n in greedy else n: s for n, s in seconds.items()})
    means = {name: measures.geometric_mean([row[name] for row in rows]) for name in names}
    rows.append({"Suite": "Geometric mean"} | means)
    if "auto" in means:
        rows.append({"Suite": "Times ours"} | {name: mean / means["auto"] for name, mean in means.items()})
    yield table("Seconds for a pair, with the warped image", rows)


def memory(run):
    """Peak memory for a 2D and a 3D pair, beside the stock peers."""
    rows = []
    for scorer in scorers(run, ("histology", "volumes") if run.data else ("stained", "phantom")):
        case = scorer.cases[0]
        peaks = {name: run.once(name, f"memory/{case.name}", _peak, name, case) for name in run.among(STOCK)}
        rows.append({"Suite": scorer.suite, "Target": case.shape} | peaks)
    yield table("Peak GB of a process that registers one pair, libraries included", rows)


def _peak(name, case):
    if name not in peers.NAMES:
        warm_up(name, case.ndim)  # the new process then finds the kernels compiled
    return in_new_process(attempt, name, case)[1].peak


def methods(run):
    """Our other methods, and the default on the mean of the channels."""
    rows = []
    for scorer in scorers(run, ("cells", "stained", "connectome", "histology", "plates")):
        names = run.among(["auto", "auto-grey", "affine", "hmm", "patches"])
        rows.append({"Suite": scorer.suite} | {name: error_and_dice_cell(scorer(name)) for name in names})
    yield table("Median error in pixels, and Dice where there are objects", rows)
