"""The form of a method's settings, with its presets."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from magicgui.widgets import ComboBox
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QComboBox, QWidget

from ...runtime.presets import SettingsLike, resolve_settings, save_preset
from ...runtime.settings import Settings
from ..terms import method_term, setting_term
from .basics import Panel, Reporting, button, column, side_by_side
from .dialogs import PREVIEWING, ask_to_open, ask_to_save
from .fields import Field


class SettingsForm(QWidget):
    """A field for each setting of the chosen method. ``form["motion"]`` is one of them.

    Attributes
    ----------
    method : ComboBox
        Chooses among the `methods`; it is for the widget to place.
    """

    changed = Signal()

    def __init__(self, methods: Mapping[str, type[Settings]], tooltip: str, reporting: Reporting) -> None:
        super().__init__()
        self._methods, self._reporting = methods, reporting
        self._fields: dict[str, Field] = {}
        self._page = Panel()
        terms = {name: method_term(settings.kind, name) for name, settings in methods.items()}
        self.method = ComboBox(
            name="method", choices=[(x.words, name) for name, x in terms.items()], tooltip=tooltip
        )
        self.method.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        for row, (name, term) in enumerate(terms.items()):
            self.method.native.setItemData(row, term.tooltip(name), Qt.ItemDataRole.ToolTipRole)
        self.setProperty(PREVIEWING, False)  # a preset is the same for a preview
        self.presets = QComboBox()
        self.presets.setPlaceholderText("Presets")
        self.presets.textActivated.connect(self.load)
        self.load_button = button("Load…", "Read the settings from a preset file.", self._ask_to_load)
        self.save_button = button(
            "Save…", "Write a preset, which scripts and the command line take too.", self._ask_to_save
        )
        self._layout = column(
            self, self._page, side_by_side(self.presets, self.load_button, self.save_button)
        )
        self.method.changed.connect(self._rebuild)
        self._rebuild()

    def __getitem__(self, name: str) -> Field:
        return self._fields[name]

    @property
    def settings(self) -> Any:
        """The settings as the form has them. Setting those of another method chooses that method."""
        return self._methods[self.method.value](**{name: field.value for name, field in self._fields.items()})

    @settings.setter
    def settings(self, settings: Settings) -> None:
        with QSignalBlocker(self):
            if self._methods[self.method.value] is not type(settings):
                self.method.value = next(
                    name for name, kind in self._methods.items() if kind is type(settings)
                )
            for name, field in self._fields.items():
                field.value = getattr(settings, name)
        self.changed.emit()

    def show_chosen(self, settings: Settings) -> None:
        """Show, in the fields that are automatic, the values that a run chose."""
        for name, field in self._fields.items():
            field.show_chosen(getattr(settings, name, None))

    def load(self, preset: SettingsLike) -> None:
        """Take a preset by name or path."""
        self.presets.setCurrentIndex(-1)
        with self._reporting():
            self.settings = resolve_settings(
                preset, self._methods[self.method.value], *self._methods.values()
            )

    def _rebuild(self) -> None:
        """A value that the user changed carries over to another method with the same setting."""
        kind, old, page = self._methods[self.method.value], self._fields, Panel()
        self._fields = {
            each.name: Field(each, setting_term(kind.kind, each.name)) for each in kind.parameters()
        }
        own = inspect.get_annotations(kind)  # these come first, as they are tuned most
        for name, field in sorted(self._fields.items(), key=lambda item: item[0] not in own):
            if name in old and old[name].parameter == field.parameter:
                field.value = old[name].value
            field.changed.connect(self.changed)
            page.add(field, label=field.term.words)
        self._layout.replaceWidget(self._page, page)
        self._page.hide()
        self._page.deleteLater()
        self._page = page
        self.presets.clear()
        self.presets.addItems(["default", *kind.presets])
        self.changed.emit()

    def _ask_to_load(self) -> None:
        if path := ask_to_open(self, "Load a preset", "Presets (*.toml)"):
            self.load(path)

    def _ask_to_save(self) -> None:
        if answer := ask_to_save(self, "Save the preset", "preset", {".toml": "Presets"}):
            with self._reporting():
                save_preset(answer[0], self.settings, overwrite=answer[1])
