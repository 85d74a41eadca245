"""Whether to trust a result, and the next best places if not."""

from __future__ import annotations

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QWidget

from ..panels.basics import Note, Panel, button, side_by_side
from .inputs import Outcome

_WORDS = {
    True: ("\N{CHECK MARK} Trusted: the images confirm it.", Note.GOOD),
    False: ("\N{BALLOT X} Not trusted: check it first.", Note.ERROR),
}


class Verdict(Panel):
    """The verdict in words and colour, over the `summary` and the reasons.

    `chosen` gives the rank of the place that the user flips to.
    """

    chosen = Signal(int)

    def __init__(self, summary: QWidget) -> None:
        super().__init__()
        self.words, self.warnings, self.place = Note(), Note(accent=Note.WARNING), QLabel()
        self.previous = button(
            "\N{BLACK LEFT-POINTING TRIANGLE}", "The place before.", lambda: self._flip(-1)
        )
        self.next = button("Next best place", "Register from the search's next place.", lambda: self._flip(1))
        self.places = side_by_side(self.previous, self.place, self.next)
        self._rank, self._count = 0, 1
        for each in (self.words, summary, self.warnings, self.places):
            self.add(each)

    def follow(self, outcome: Outcome) -> None:
        """Show this result's. A series has warnings alone."""
        result, is_pair = outcome.result, not outcome.inputs.is_series
        self.warnings.say("\n\n".join(result.warnings))
        text, colour = _WORDS[result.trusted] if is_pair else ("", "")
        self.words.say(text)
        look = (
            f"border-left: 3px solid {colour}; background: #40{colour[1:]}; font-weight: bold; padding: 5px;"
        )
        self.words.setStyleSheet(f"QLabel {{ {look} }}" if is_pair else "")
        self._count = len(result.alternatives) + 1 if is_pair else 1
        self._rank = min(outcome.rank, self._count - 1)
        self.place.setText(f"place {self._rank + 1} of {self._count}")
        self.places.setVisible(self._count > 1 and (self._rank > 0 or not result.trusted))

    def _flip(self, step: int) -> None:
        self._rank = (self._rank + step) % self._count
        self.chosen.emit(self._rank)
