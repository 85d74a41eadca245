"""Applies a result to other layers, and saves and loads it."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from napari.layers import Image, Labels, Points, Shapes

from ...geometry.transform import Transform
from ...runtime.errors import InputError
from ..outputs import show_outputs
from ..panels.basics import Note, Panel, button
from ..panels.dialogs import ask_to_open, ask_to_save
from ..panels.pickers import LayerPicker
from ..specs import LayerSpec
from ..workbench import Workbench
from .carry import Carrier
from .inputs import Outcome
from .saved import endings_for, load_transforms, save_transforms


class Reuse(Panel):
    """Works on the result on screen, or on a loaded transform, whichever came last."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._carrier: Carrier | None = None
        self._files: tuple[str | None, str | None] = (None, None)
        self.origin = Note("Register a pair, or load a transform.")
        self.layer = LayerPicker(
            bench.viewer, Image, Labels, Points, Shapes, tooltip="The layer to move a copy of."
        )
        self.forwards = button("Forwards", "From the source onto the target.", partial(self._apply, False))
        self.backwards = button("Backwards", "From the target onto the source.", partial(self._apply, True))
        self.save_button = button("Save…", "Save the transform, or export it for ITK.", self._ask_to_save)
        self.load_button = button("Load…", "Load a saved transform.", self._ask_to_load)
        self.add(self.origin)
        self.add(self.layer, label="layer")
        self.add(self.forwards, self.backwards)
        self.add(self.load_button, self.save_button)
        self._enable(False)

    def follow(self, outcome: Outcome, preview: bool) -> None:
        """Use this result from now on."""
        inputs = outcome.inputs
        self._carrier = Carrier(outcome.transforms, inputs.source[0].axes, inputs.over)
        self._files = inputs.files
        self.origin.say(f"The {'preview' if preview else 'registration'} of {inputs.name}.")
        self._enable(True)

    def load(self, path: Path) -> None:
        """Use a saved transform from now on."""

        def done(transforms: list[Transform]) -> None:
            self._carrier, self._files = Carrier.of(transforms), (None, None)
            self.origin.say(f"Loaded from {path.parent.name if transforms[1:] else path.name}.")
            self._enable(True)

        with self._bench.reporting():
            self._bench.runner.submit(partial(load_transforms, path), done, "load")

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Write the transform in the format that the name asks for."""
        assert self._carrier is not None
        work = partial(save_transforms, path, self._carrier.transforms, self._files, overwrite)
        with self._bench.reporting():
            self._bench.runner.submit(work, lambda written: self.origin.say(f"Saved as {written.name}."))

    def _apply(self, backwards: bool) -> None:
        assert self._carrier is not None
        with self._bench.reporting():
            if (layer := self.layer.value) is None:
                raise InputError("There is no layer to move. Choose one.")
            carrier = self._carrier.reversed() if backwards else self._carrier
            owner = "moved", layer.unique_id, backwards
            work = carrier.work_for(layer, f"{layer.name} moved" + " back" * backwards)
            self._bench.runner.submit(work, partial(self._show, owner), owner)

    def _show(self, owner: tuple[object, ...], spec: LayerSpec) -> None:
        show_outputs(self._bench.viewer, owner, {0: spec})

    def _enable(self, enabled: bool) -> None:
        for each in (self.forwards, self.backwards, self.save_button):
            each.setEnabled(enabled)

    def _ask_to_load(self) -> None:
        if path := ask_to_open(self, "Load a transform", "Transforms (*.npz)"):
            self.load(path)

    def _ask_to_save(self) -> None:
        assert self._carrier is not None
        kinds = endings_for(self._carrier.transforms[0])
        if answer := ask_to_save(self, "Save the transform", "transform", kinds):
            self.save(*answer)
