"""The table of classes: their names, volumes and shares, and the memberships under the cursor."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QHeaderView, QTableWidget, QTableWidgetItem

from ...classification.model import ClassModel
from ...io.tables.table import write_table
from ..panels.basics import Panel, Reporting, button
from ..panels.dialogs import ask_to_save
from ..wording import number_text, unit_text

_NAME, _VOLUME, _SHARE, _CURSOR = range(4)  # the columns
_ROW_HEIGHT, _MAX_ROWS = 22, 8  # screen pixels, and rows; more scroll, so that the dock fits a laptop


class Volumes(Panel):
    """A row for each class. A name is changed by a double click."""

    edited = Signal(int, str, str)
    """A class's index, with its new name and colour."""
    joined = Signal(list)
    picked = Signal(int)

    def __init__(self, reporting: Reporting) -> None:
        super().__init__()
        self._reporting = reporting
        self._names: tuple[str, ...] = ()
        self._colours: tuple[str, ...] = ()
        self._volumes = pd.DataFrame()
        self.table = QTableWidget(0, 4)
        self.table.setToolTip("Double-click a name to change it. Ctrl-click to select several classes.")
        self.table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.table.itemSelectionChanged.connect(self._enable)
        self.table.cellClicked.connect(lambda row, _: self.picked.emit(row))
        self.table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.table.itemChanged.connect(self._on_edit)
        rows, self._header = self.table.verticalHeader(), self.table.horizontalHeader()
        assert rows is not None
        assert self._header is not None
        rows.hide()
        rows.setDefaultSectionSize(_ROW_HEIGHT)
        self._header.setFixedHeight(_ROW_HEIGHT + 4)
        self._header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self._header.setSectionResizeMode(_NAME, QHeaderView.ResizeMode.Stretch)
        self.save_button = button(
            "Save as CSV…", "Save the volumes; of a series, every frame's.", self._ask_to_save
        )
        self.merge_button = button(
            "Merge", "Join the selected classes.", lambda: self.joined.emit(self._selected())
        )
        self.colour_button = button("Colour…", "Change the selected class's colour.", self._ask_for_colour)
        self.add(self.table)
        self.add(self.merge_button, self.colour_button, self.save_button)
        self._enable()

    def name(self, index: int) -> str:
        """The name of a class, counted from 0."""
        return self._names[index]

    def follow(self, volumes: pd.DataFrame, model: ClassModel, frame: int) -> None:
        """Show these volumes of a model's classes; of a series, one frame's."""
        if len(model.names) != len(self._names):
            self.table.clearSelection()
        self._names, self._colours = model.names, model.colours
        self._volumes = volumes
        rows = volumes[volumes["frame"] == frame] if "frame" in volumes else volumes
        unit = unit_text(rows["unit"].iloc[0])
        self.table.setHorizontalHeaderLabels(["class", unit, "share", "cursor"])
        self.table.setRowCount(len(rows))
        self.table.setFixedHeight(_ROW_HEIGHT * (min(len(rows), _MAX_ROWS) + 1) + 8)
        for row, (volume, share) in enumerate(zip(rows["volume"], rows["share"], strict=True)):
            self._put(row, _NAME, self.name(row))
            self._put(row, _VOLUME, number_text(volume))
            self._put(row, _SHARE, f"{share:.1%}")

    def show_cursor(self, memberships: np.ndarray | None) -> None:
        """Show the memberships of one voxel, or of none."""
        for row in range(self.table.rowCount()):
            self._put(row, _CURSOR, "" if memberships is None else f"{memberships[row]:.2f}")

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Write the table, with the names."""
        table = self._volumes.copy()
        table.insert(list(table).index("class") + 1, "name", [self.name(n - 1) for n in table["class"]])
        with self._reporting():
            write_table(path, table, overwrite=overwrite)

    def _put(self, row: int, column: int, text: str) -> None:
        with QSignalBlocker(self.table):
            if (item := self.table.item(row, column)) is None:
                self.table.setItem(row, column, item := QTableWidgetItem())
            item.setText(text)
            if column == _NAME:
                item.setData(Qt.ItemDataRole.DecorationRole, QColor(self._colours[row]))
            else:
                item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

    def _selected(self) -> list[int]:
        return sorted({index.row() for index in self.table.selectedIndexes()})

    def _enable(self) -> None:
        self.merge_button.setEnabled(1 < len(self._selected()) < self.table.rowCount())
        self.colour_button.setEnabled(len(self._selected()) == 1)

    def _on_edit(self, item: QTableWidgetItem) -> None:
        self.edited.emit(item.row(), item.text().strip(), self._colours[item.row()])

    def _ask_for_colour(self) -> None:
        (row,) = self._selected()
        if (colour := QColorDialog.getColor(QColor(self._colours[row]), self)).isValid():
            self.edited.emit(row, self._names[row], colour.name())

    def _ask_to_save(self) -> None:
        if answer := ask_to_save(self, "Save the volumes", "volumes", {".csv": "Tables"}):
            self.save(*answer)
