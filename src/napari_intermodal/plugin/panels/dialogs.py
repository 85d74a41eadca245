"""Questions for the user."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QListWidget,
    QListWidgetItem,
    QVBoxLayout,
    QWidget,
)

PREVIEWING = "previewing"
"""The Qt property of a widget whose panels show a preview."""


class TickList(QListWidget):
    """A list of names, each with a tick box."""

    def __init__(self) -> None:
        super().__init__()
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)

    def fill(self, entries: Sequence[tuple[str, bool]]) -> None:
        """Show these names, ticked or not."""
        self.clear()
        for name, ticked in entries:
            item = QListWidgetItem(name)
            item.setCheckState(Qt.CheckState.Checked if ticked else Qt.CheckState.Unchecked)
            self.addItem(item)

    def ticked(self) -> list[int]:
        """The rows that are ticked."""
        items = enumerate(map(self.item, range(self.count())))
        return [row for row, item in items if item and item.checkState() == Qt.CheckState.Checked]


def ask_for_several(parent: QWidget, title: str, entries: Sequence[tuple[str, bool]]) -> list[int]:
    """The rows that the user ticks; none if they cancel."""
    dialog, names = QDialog(parent), TickList()
    names.fill(entries)
    buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
    buttons.accepted.connect(dialog.accept)
    buttons.rejected.connect(dialog.reject)
    layout = QVBoxLayout(dialog)
    layout.addWidget(names)
    layout.addWidget(buttons)
    dialog.setWindowTitle(title)
    rows = names.ticked() if dialog.exec() else []
    dialog.deleteLater()
    return rows


def ask_to_open(parent: QWidget, title: str, kinds: str) -> Path | None:
    """A file to read; `kinds` is a filter such as ``"Presets (*.toml)"``."""
    name, _ = QFileDialog.getOpenFileName(parent, title, "", f"{kinds};;All files (*)")
    return Path(name) if name else None


def ask_to_save(parent: QWidget, title: str, stem: str, kinds: Mapping[str, str]) -> tuple[Path, bool] | None:
    """A file to write, and whether the user agreed to replace it. `kinds` describes each ending."""
    if _shows_preview(parent):
        title, stem = f"{title} of the PREVIEW, not of the result", f"preview-{stem}"
    filters = {f"{kind} (*{ending})": ending for ending, kind in kinds.items()}
    name, chosen = QFileDialog.getSaveFileName(parent, title, stem + next(iter(kinds)), ";;".join(filters))
    if not name:
        return None
    if name.lower().endswith(tuple(kinds)):
        return Path(name), True
    # The dialog asked about the name as typed, not about this one.
    return Path(name + filters.get(chosen, next(iter(kinds)))), False


def _shows_preview(widget: QWidget | None) -> bool:
    """The nearest widget that says so decides, so a panel whose files hold no result can say no."""
    while widget is not None and widget.property(PREVIEWING) is None:
        widget = widget.parentWidget()
    return widget is not None and bool(widget.property(PREVIEWING))
