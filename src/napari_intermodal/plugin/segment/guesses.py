"""The next best planes of a section that is in doubt."""

from __future__ import annotations

from functools import partial

from qtpy.QtCore import Signal

from ..panels.basics import Note, Panel, button, side_by_side
from ..wording import number_text
from .work import Outcome

_MOST = 5  # as many as fit side by side


class Guesses(Panel):
    """A button for each plane, the best first. `chosen` gives the section's index and the plane's rank."""

    chosen = Signal(int, int)

    def __init__(self) -> None:
        super().__init__()
        self._section = 0
        self.buttons = [button("", "", partial(self._choose, rank)) for rank in range(_MOST)]
        self.add(Note("Try its best depths:"))
        self.add(side_by_side(*self.buttons))
        for each in self.buttons:
            each.setCheckable(True)
            each.setStyleSheet(f"QPushButton:checked {{ border-bottom: 3px solid {Note.HINT}; }}")

    def follow(self, outcome: Outcome, k: int, visible: bool) -> None:
        """Offer those of section `k`, if it is in doubt. None is marked unless its regions are `visible`."""
        best, self._section = outcome.searched[k], k
        planes = [best.plane, *best.alternatives] if best.warnings and best.alternatives else []
        for rank, each in enumerate(self.buttons):
            plane = planes[rank] if rank < len(planes) else None
            each.setVisible(plane is not None)
            each.setChecked(visible and rank == outcome.ranks.get(k, 0))
            if plane is not None:
                each.setText(number_text(plane.depth))
                each.setToolTip(
                    "Show the regions in this plane, tilted by {:.1f}° and {:.1f}°.".format(*plane.tilts)
                )
        self.setVisible(bool(planes))

    def _choose(self, rank: int) -> None:
        for other, each in enumerate(self.buttons):
            each.setChecked(other == rank)
        self.chosen.emit(self._section, rank)
