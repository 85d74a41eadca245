"""The list of pairs, with how far each is from what everything else says."""

from __future__ import annotations

from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from ...panels.basics import Note
from ...wording import rough_length_text
from .pairs import SOURCE, Pairs, PointPair
from .subject import Fit

_ROW, _MOST_ROWS = 20, 6  # screen pixels high; more rows scroll
_HEADINGS = {
    "pair": "Untick a pair to leave it out without losing it. Click a row to go to it.",
    "off by": "How far the pair is from what the images and the other pairs say.",
    "": "",
}


class PairTable(QTableWidget):
    """A row for each pair. `chosen` gives a row that was clicked, and `switched` one that was ticked."""

    chosen = Signal(int)
    switched = Signal(int)

    def __init__(self, roles: tuple[str, str]) -> None:
        super().__init__(0, len(_HEADINGS))
        self._roles = roles
        for column, (heading, tooltip) in enumerate(_HEADINGS.items()):
            self.setHorizontalHeaderItem(column, item := QTableWidgetItem(heading))
            item.setToolTip(tooltip)
        across, down = self.horizontalHeader(), self.verticalHeader()
        assert across is not None
        assert down is not None
        across.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        across.setStretchLastSection(True)
        across.setFixedHeight(_ROW + 4)
        down.setMinimumSectionSize(_ROW)
        down.setDefaultSectionSize(_ROW)
        down.hide()
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # the keys stay with the canvas
        self._ticked = False
        self.cellClicked.connect(self._on_click)
        self.itemChanged.connect(self._on_tick)

    def follow(self, pairs: Pairs, outcome: Fit | None) -> None:
        """List the pairs. One that has changed since the last result has no error yet."""
        errors = outcome.errors if outcome else {}
        known = [pair for pair in pairs.used if pair in errors]
        worst = max(known, key=errors.__getitem__) if known[1:] else None
        with QSignalBlocker(self):
            self.setRowCount(len(pairs.rows))
            self.clearSelection()
            for row, pair in enumerate(pairs.rows):
                error, remark, colour = "", _idle_remark(pair, self._roles), None
                if outcome and pair in errors:
                    error = rough_length_text(errors[pair], outcome.grids[SOURCE])
                    remark, colour = _judgement(pair, pair is worst, outcome)
                number, *others = (
                    self._cell(row, *cell) for cell in enumerate((str(pair.number), error, remark))
                )
                number.setCheckState(Qt.CheckState.Checked if pair.on else Qt.CheckState.Unchecked)
                for cell in others:
                    cell.setData(Qt.ItemDataRole.ForegroundRole, colour)
                if pair.number == pairs.number:
                    self.selectRow(row)
        self.setFixedHeight(_ROW * (min(len(pairs.rows), _MOST_ROWS) + 1) + 10)
        self.setVisible(bool(pairs.rows))
        if pairs.current is not None:
            self.scrollToItem(self.item(pairs.rows.index(pairs.current), 0))

    def _on_tick(self, item: QTableWidgetItem) -> None:
        self._ticked = True
        self.switched.emit(item.row())

    def _on_click(self, row: int, column: int) -> None:
        ticked, self._ticked = self._ticked and column == 0, False
        if not ticked:
            self.chosen.emit(row)

    def _cell(self, row: int, column: int, text: str) -> QTableWidgetItem:
        """Items are kept, since Qt may be in the middle of a click on one."""
        if (item := self.item(row, column)) is None:
            self.setItem(row, column, item := QTableWidgetItem())
        item.setText(text)
        return item


def _idle_remark(pair: PointPair, roles: tuple[str, str]) -> str:
    if pair.missing is not None:
        return f"no {roles[pair.missing]} point yet"
    return "" if pair.on else "switched off"


def _judgement(pair: PointPair, is_worst: bool, outcome: Fit) -> tuple[str, QColor | None]:
    """The remark on a pair that the result was given, and its colour."""
    words = ["worst"] * is_worst
    if pair in outcome.wrong:
        words.append("ignored" if outcome.settings.landmark_mode == "evidence" else "doubtful")
        return ", ".join(words), QColor(Note.ERROR)
    words += ["overruled"] * (pair in outcome.overruled)
    return ", ".join(words), QColor(Note.WARNING) if words else None
