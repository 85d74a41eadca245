"""Whether the default method knows when it is wrong."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..scoring import attempt, scorers
from ..table import table


def uncertainty(run):
    """How often the 90% radius holds the error, and whether it ranks the points."""
    rows = []
    for scorer in scorers(run):
        scores = scorer("auto")
        covered = scores["covered"]
        rows.append(
            {
                "Suite": scorer.suite,
                "Inside the radius": f"{covered.mean():.0%}",
                "In the worst pair": f"{covered.min():.0%}",
                "Least over most trusted fifth": f"{np.median(scores['ranking']):.1f}",
            }
        )
    yield table("Errors against the uncertainty", rows)


def verdict(run):
    """How many true pairs are trusted, and how many pairs of different specimens."""
    suites = {scorer.suite: scorer for scorer in scorers(run)}
    true = [each for scorer in suites.values() for each in scorer("auto")["trusted"]]
    false = [run.once("auto", f"strangers/{case.name}", _trusted, case) for case in _strangers(suites)]
    rows = (
        {"Pairs": kind, "Trusted": f"{np.count_nonzero(counts)} of {len(counts)}"}
        for kind, counts in {"True": true, "Of different specimens": false}.items()
    )
    yield table("The verdict", rows)


def _strangers(suites):
    """Each source with the next target: in suites whose every case is another specimen, and across suites."""
    flat = [each.cases[0] for name, each in suites.items() if each.cases[0].ndim == 2 and name != "turned"]
    for cases in (*(suites[name].cases for name in ("cells", "shg") if name in suites), flat):
        for one, other in pairwise(cases):
            yield replace(other, name=f"{one.name}+{other.name}", source=one.source)


def _trusted(case):
    return attempt("auto", case)[0].trusted
