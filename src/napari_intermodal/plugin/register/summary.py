"""How a run went, in a few lines."""

from __future__ import annotations

from ..panels.basics import Note, Panel
from .inputs import Outcome
from .series import DriftPlot

_TIP = (
    "<p>Each first length is the median. Nine errors in ten stay under the stated one.</p>"
    "<p>The normalised mutual information went from {:.2f} to {:.2f}.</p>"
)


class Summary(Panel):
    """The facts, the `scores` against check points and labels, and a series' drift."""

    def __init__(self, scores: Note) -> None:
        super().__init__()
        self.facts, self.drift = Note(), DriftPlot()
        for each in (self.facts, scores, self.drift):
            self.add(each)

    def follow(self, outcome: Outcome) -> None:
        """Show this result."""
        self.facts.say("\n".join(outcome.facts))
        fit = getattr(outcome.result, "fit", None)
        self.facts.setToolTip("" if fit is None else _TIP.format(*fit))
        self.drift.follow(outcome)
