"""Keeps a fitted model for the next runs, and saves and loads it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox

from .basics import Note, Panel, Reporting, button
from .dialogs import ask_to_open, ask_to_save


class ModelPanel(Panel):
    """Holds the last run's model, or a loaded one. While `reuse` is ticked, runs apply it and fit none."""

    changed = Signal()

    def __init__(self, read: Callable[[Path], Any], reporting: Reporting) -> None:
        super().__init__()
        self._read, self._reporting = read, reporting
        self._held: Any = None
        self.origin = Note("There is no model yet. Run once, or load one.")
        self.reuse = QCheckBox("Reuse this model")
        self.reuse.setToolTip("Apply the model to the next images, without fitting it anew.")
        self.load_button = button("Load…", "Load a saved model, and reuse it.", self._ask_to_load)
        self.save_button = button("Save…", "Save the model.", self._ask_to_save)
        self.add(self.origin)
        self.add(self.reuse)
        self.add(self.load_button, self.save_button)
        self.reuse.toggled.connect(self.changed)
        self._enable()

    @property
    def model(self) -> Any:
        """The model that a run should apply, or ``None``."""
        return self._held if self.reuse.isChecked() else None

    def offer(self, model: Any, name: str) -> None:
        """Hold a run's model, unless another is being reused."""
        if model is not None and not self.reuse.isChecked():
            self._hold(model, f"The model fitted to {name}.")

    def adopt(self, model: Any, origin: str) -> None:
        """Reuse this model from now on."""
        self._hold(model, origin)
        self.reuse.setChecked(True)
        self.changed.emit()

    def load(self, path: Path) -> None:
        """Reuse a saved model."""
        with self._reporting():
            self.adopt(self._read(path), f"The model in {path.name}.")

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Write the model that is held."""
        with self._reporting():
            self._held.save(path, overwrite=overwrite)

    def _hold(self, model: Any, origin: str) -> None:
        self._held = model
        self.origin.say(origin)
        self._enable()

    def _enable(self) -> None:
        for each in (self.reuse, self.save_button):
            each.setEnabled(self._held is not None)

    def _ask_to_load(self) -> None:
        if path := ask_to_open(self, "Load a model", "Models (*.npz)"):
            self.load(path)

    def _ask_to_save(self) -> None:
        if answer := ask_to_save(self, "Save the model", "model", {".npz": "Models"}):
            self.save(*answer)
