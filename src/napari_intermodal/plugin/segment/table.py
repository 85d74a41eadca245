"""The table of regions on screen."""

from __future__ import annotations

import html
from typing import Any

import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from qtpy.QtGui import QColor, QKeyEvent
from qtpy.QtWidgets import QAbstractItemView, QTableView

from ...atlas.reference.ontology import Ontology
from ..wording import number_text, unit_text
from .drawing import colour_of

_Index = QModelIndex | QPersistentModelIndex
_ROLE = Qt.ItemDataRole
_TOP = QModelIndex()
# Screen pixels, so that these columns show without scrolling
_WIDTHS = {"region": 150, "side": 44, "section": 56, "count": 48}


class RegionTable(QTableView):
    """A click or an arrow key chooses a row, a second click none; a click on a heading sorts.

    `chosen` gives the row's id, its hemisphere and its section, or ``None``.
    """

    chosen = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.regions = _Model(self)
        self._row: int | None = None
        self.setModel(self.regions)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setWordWrap(False)
        self.setFixedHeight(230)
        rows, header = self.verticalHeader(), self.horizontalHeader()
        assert rows is not None
        assert header is not None
        rows.hide()
        rows.setDefaultSectionSize(22)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        self.regions.modelReset.connect(lambda: self._choose(None))
        self.clicked.connect(lambda index: self._choose(None if index.row() == self._row else index.row()))

    def follow(self, table: pd.DataFrame, ontology: Ontology) -> None:
        """Show this table."""
        self.regions.fill(table, ontology)
        for column, name in enumerate(self.regions.cells):
            self.setColumnWidth(column, _WIDTHS.get(name, 76))

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """The arrow keys choose too."""
        before = self.currentIndex().row()
        super().keyPressEvent(event)
        if (row := self.currentIndex().row()) != before:
            self._choose(row)

    def _choose(self, row: int | None) -> None:
        self._row = row
        if row is None:
            self.clearSelection()
            self.chosen.emit(None)
        else:
            cells = self.regions.cells
            self.chosen.emit((int(cells.index[row]), cells["side"].iat[row], cells.iloc[row].get("section")))


class _Model(QAbstractTableModel):
    """The `cells` of the rows that are searched for, with each row's id as its index."""

    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.cells, self._ontology = pd.DataFrame(), Ontology()
        self._all, self._words = self.cells, list[str]()

    def fill(self, table: pd.DataFrame, ontology: Ontology) -> None:
        unit = unit_text(next(iter(table["unit"]), ""))
        named = table["acronym"] != ""
        table = table.assign(name=table["name"].mask(named, table["acronym"] + ": " + table["name"]))
        first = [name for name in ("name", "section", "hemisphere", "count") if name in table]
        cells = table.set_index("id")[
            first + [x for x in table if x not in (*first, "id", "acronym", "unit")]
        ]
        names = {"name": "region", "hemisphere": "side", "area": unit, "volume": unit}
        self._all, self._ontology = cells.rename(columns=names), ontology
        self._show()

    def search(self, text: str) -> None:
        """Keep the rows whose acronym, name, side or id hold all of these words."""
        self._words = text.casefold().split()
        self._show()

    def rowCount(self, parent: _Index = _TOP) -> int:
        return 0 if parent.isValid() else len(self.cells)

    def columnCount(self, parent: _Index = _TOP) -> int:
        return 0 if parent.isValid() else self.cells.shape[1]

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _ROLE.DisplayRole) -> Any:
        shown = role == _ROLE.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.cells.columns[section] if shown and section < self.cells.shape[1] else None

    def data(self, index: _Index, role: int = _ROLE.DisplayRole) -> Any:
        value, id_ = self.cells.iat[index.row(), index.column()], int(self.cells.index[index.row()])
        if role == _ROLE.DisplayRole:
            return number_text(value) if isinstance(value, float) else str(value)
        if role == _ROLE.TextAlignmentRole and not isinstance(value, str):
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if role == _ROLE.DecorationRole and index.column() == 0:
            return QColor(colour_of(id_, self._ontology))
        if role == _ROLE.ToolTipRole:
            region = self._ontology.describe(id_)
            return f"<p>{html.escape(f'{region.name} ({region.acronym or id_})')}</p>"
        return None

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if column in range(self.cells.shape[1]):
            ascending = order == Qt.SortOrder.AscendingOrder
            self._all = self._all.sort_values(self._all.columns[column], ascending=ascending, kind="stable")
            self._show()

    def _show(self) -> None:
        rows = self._all
        if len(rows):
            texts = zip(rows.index, rows["region"], rows["side"], strict=True)
            rows = rows[[self._is_sought(*each) for each in texts]]
        self.beginResetModel()
        self.cells = rows
        self.endResetModel()

    def _is_sought(self, id_: int, region: str, side: str) -> bool:
        return all(word in region.casefold() or word in (side, str(id_)) for word in self._words)
