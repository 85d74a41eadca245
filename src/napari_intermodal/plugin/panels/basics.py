"""Labels, rows of buttons and sections that fold away."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFormLayout, QHBoxLayout, QLabel, QPushButton, QSizePolicy, QVBoxLayout, QWidget

Reporting = Callable[[], AbstractContextManager[None]]
"""Gives a block whose `InputError` is shown as the widget's message."""

_GAP = 4  # screen pixels between widgets; tight, so that a dock fits a laptop


class Note(QLabel):
    """Wrapped text that is never read as HTML, and takes no room while it is empty."""

    ERROR, WARNING, HINT, GOOD = "#e5484d", "#e69f00", "#56b4e9", "#2fa56b"

    def __init__(self, text: str = "", accent: str | None = None) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)  # a long path must not widen the dock
        if accent:
            self.setStyleSheet(f"QLabel {{ border-left: 3px solid {accent}; padding: 2px 0 2px 4px; }}")
        self.setText(text)
        if not text:
            self.hide()

    def say(self, text: str) -> None:
        """Show this text, or nothing."""
        self.setText(text)
        self.setVisible(bool(text))


class Panel(QWidget):
    """Rows, each with a label or across the whole width."""

    def __init__(self) -> None:
        super().__init__()
        self.rows = QFormLayout(self)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setVerticalSpacing(_GAP)
        self.rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, *widgets: Any, label: str | None = None) -> None:
        """Add Qt or magicgui widgets side by side, as one row."""
        natives = [getattr(widget, "native", widget) for widget in widgets]
        field = natives[0] if len(natives) == 1 else side_by_side(*natives)
        if label is None:
            self.rows.addRow(field)
        else:
            name = QLabel(label)
            name.setToolTip(natives[0].toolTip())
            self.rows.addRow(name, field)

    def show_row(self, widget: Any, visible: bool) -> None:
        """Show or hide the row of a widget that was added alone, with its label."""
        field = getattr(widget, "native", widget)
        for part in (self.rows.labelForField(field), field):
            if part is not None:  # an empty list is false too
                part.setHidden(not visible)


class Question(QWidget):
    """A question with a button for each answer. It blocks nothing, so the user can look around first."""

    def __init__(self) -> None:
        super().__init__()
        self.text, self._row = Note(accent=Note.WARNING), QWidget()
        self.answers: dict[str, QPushButton] = {}
        self._layout = column(self, self.text, self._row)
        self.hide()

    def ask(self, text: str, answers: Mapping[str, Callable[[], object]]) -> None:
        """Show a question in place of the last. Each answer closes it, and so does Cancel."""
        actions = {**answers, "Cancel": lambda: None}
        self.answers = {name: button(name, "", partial(self._answer, act)) for name, act in actions.items()}
        self._set_row(side_by_side(*self.answers.values()))
        self.text.say(text)
        self.show()

    def withdraw(self) -> None:
        """Close the question, and let go of what its answers hold."""
        self.answers = {}
        self._set_row(QWidget())
        self.hide()

    def _set_row(self, row: QWidget) -> None:
        self._layout.replaceWidget(self._row, row)
        self._row.hide()
        self._row.deleteLater()
        self._row = row

    def _answer(self, action: Callable[[], object]) -> None:
        self.withdraw()
        action()


class Section(QWidget):
    """A heading that shows or hides its panels."""

    def __init__(self, title: str, *panels: QWidget, expanded: bool = False) -> None:
        super().__init__()
        self._title, self._body = title, QWidget()
        self.heading = QPushButton()
        self.heading.setCheckable(True)
        self.heading.setStyleSheet("text-align: left; font-weight: bold; background: none; padding: 3px 0;")
        self.heading.toggled.connect(self._on_toggle)
        column(self._body, *panels).setContentsMargins(8, 0, 0, 6)
        column(self, self.heading, self._body).setSpacing(2)
        self.heading.setChecked(expanded)
        self._on_toggle(expanded)

    def _on_toggle(self, expanded: bool) -> None:
        self.heading.setText(f"{'▾' if expanded else '▸'} {self._title}")
        self._body.setVisible(expanded)


def button(text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
    """A push button that calls `action` without arguments."""
    made = QPushButton(text)
    made.setToolTip(tooltip)
    made.clicked.connect(lambda: action())
    return made


def column(parent: QWidget, *widgets: QWidget) -> QVBoxLayout:
    """Stack widgets in `parent`, without margins."""
    _fill(layout := QVBoxLayout(parent), widgets)
    return layout


def side_by_side(*widgets: QWidget) -> QWidget:
    """Widgets in a row, without margins."""
    row = QWidget()
    row.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
    _fill(QHBoxLayout(row), widgets)
    return row


def _fill(layout: QVBoxLayout | QHBoxLayout, widgets: tuple[QWidget, ...]) -> None:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(_GAP)
    for widget in widgets:
        layout.addWidget(widget)
