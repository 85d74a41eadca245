"""How a run went, in a few lines."""

from __future__ import annotations

from ..panels.basics import Note, Panel
from .inputs import Outcome
from .series import DriftPlot


class Summary(Panel):
    """The facts, the `scores` against check points and labels, and a series' drift."""

    def __init__(self, scores: Note) -> None:
        super().__init__()
        self.facts, self.drift = Note(), DriftPlot()
        for each in (self.facts, scores, self.drift):
            self.add(each)

    def follow(self, outcome: Outcome, preview: bool) -> None:
        """Show this result."""
        first, *rest = outcome.facts
        self.facts.say("\n".join([first + " (preview)" * preview, *rest]))
        self.drift.follow(outcome)
