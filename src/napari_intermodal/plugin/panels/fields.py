"""The editor of one setting."""

from __future__ import annotations

import math
from html import escape
from typing import Any

from qtpy.QtCore import QLocale, QSignalBlocker, Qt, QTimer, Signal
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QHBoxLayout, QSizePolicy, QWidget

from ...runtime.settings import Parameter
from ..terms import Term, choice_words

_SHORT_UNITS = {"pixels": " px", "degrees": "°", "megapixels": " MP", "": ""}
_STEPS = 20  # clicks across a range that starts at 0, at least


class Field(QWidget):
    """A number, a switch or a choice; and where the method can choose, a box that leaves it to."""

    changed = Signal()

    def __init__(self, parameter: Parameter, term: Term) -> None:
        super().__init__()
        self.parameter, self.term = parameter, term
        self.editor = (
            _Number(parameter) if parameter.limits else _Choice(parameter) if parameter.choices else _Switch()
        )
        self.auto = QCheckBox("auto", self)
        self.auto.setToolTip("Let the method choose. After a run, the field shows what it chose.")
        self.auto.setVisible(parameter.automatic)
        # As HTML, it wraps.
        lines = escape(parameter.help, False), f"{term.tooltip(parameter.name)} Takes {parameter.allowed}."
        self.setToolTip("".join(f"<p>{line}</p>" for line in lines))
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.editor, 1)
        layout.addWidget(self.auto)
        self.value = parameter.default
        self.editor.edited.connect(self._on_edit)
        self.auto.toggled.connect(self._on_auto)

    @property
    def value(self) -> Any:
        """The setting's value; ``None`` if it is automatic."""
        return None if self.auto.isChecked() else self.editor.get()

    @value.setter
    def value(self, value: Any) -> None:
        with QSignalBlocker(self.auto):
            self.auto.setChecked(value is None)
        self._display(value)
        self.changed.emit()

    def show_chosen(self, value: Any) -> None:
        """Show what the method chose, if the choice is left to it."""
        if self.auto.isChecked() and not self.editor.hasFocus():
            self._display(value)

    def _display(self, value: Any) -> None:
        with QSignalBlocker(self.editor):
            self.editor.put(value)
        self.editor.setStyleSheet("font-style: italic;" if self.auto.isChecked() else "")

    def _on_edit(self) -> None:
        self.value = self.editor.get()

    def _on_auto(self, automatic: bool) -> None:
        self.value = None if automatic else self.editor.get()


class _Number(QDoubleSpinBox):
    """Shows a dash until it has a value, and few digits however many it holds."""

    edited = Signal()

    def __init__(self, parameter: Parameter) -> None:
        self._known, self._type = True, parameter.type
        super().__init__()
        low, high = parameter.limits or (0, 1)
        self._unit = _SHORT_UNITS.get(parameter.unit, f" {parameter.unit}")
        self.setLocale(QLocale.c())
        self.setDecimals(0 if self._type is int else 12)
        self.setRange(low, high)
        self.setValue(round(math.sqrt(low * high)) if low >= 1 else (low + high) / 2)
        if self._type is float and low > 0:
            self.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)
        elif self._type is float:
            self.setSingleStep(10 ** math.floor(math.log10((high - low) / _STEPS)))
        self.setKeyboardTracking(False)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.valueChanged.connect(self.edited)

    def get(self) -> float:
        return self._type(self.value())

    def put(self, value: float | None) -> None:
        self._known = value is not None
        self.setValue(self.value() if value is None else value)
        self.setSuffix(self._unit if self._known else "")

    def textFromValue(self, value: float) -> str:
        return "\N{EN DASH}" if not self._known else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    def valueFromText(self, text: str | None) -> float:
        """Leaving the field must not round its value to the digits that it shows."""
        same = (text or "").removesuffix(self.suffix()) == self.textFromValue(self.value())
        return self.value() if same else super().valueFromText(text or "")

    def focusInEvent(self, event: Any) -> None:
        """What is typed after a click replaces the number, and is not put in its middle."""
        super().focusInEvent(event)
        if event.reason() == Qt.FocusReason.MouseFocusReason:
            QTimer.singleShot(0, self.selectAll)  # the click itself is yet to come

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        """Scrolling past a field leaves it as it is."""
        if event and self.hasFocus():
            super().wheelEvent(event)
        elif event:
            event.ignore()


class _Choice(QComboBox):
    edited = Signal()

    def __init__(self, parameter: Parameter) -> None:
        super().__init__()
        for choice in parameter.choices:
            self.addItem(choice_words(parameter.name, choice), choice)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)  # it must not widen the form
        self.currentIndexChanged.connect(self.edited)

    def get(self) -> str:
        return self.currentData()

    def put(self, value: str | None) -> None:
        self.setCurrentIndex(self.findData(value or self.get()))


class _Switch(QCheckBox):
    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.toggled.connect(self.edited)

    def get(self) -> bool:
        return self.isChecked()

    def put(self, value: bool | None) -> None:
        self.setChecked(bool(value))
