"""Applies a result to other layers, and saves and loads it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from napari.layers import Image, Labels, Layer, Points, Shapes

from ...geometry.transform import Transform
from ...registration.result import Registration
from ...runtime.errors import InputError
from ..panels.basics import Note, Panel, Question, button
from ..panels.dialogs import PREVIEWING, ask_to_open, ask_to_save
from ..panels.pickers import LayerPicker
from ..workbench import Workbench
from .carry import Carrier
from .copies import Copies
from .inputs import Outcome
from .landmarks.pairs import PointPair
from .pair_picker import PairPicker
from .resume import Resume, Work, noted
from .saved import endings_for, load_work, save_transforms, save_work

_PREVIEW = "This is only a preview. Press Register for a result to apply or save."


class Reuse(Panel):
    """Works on the result on screen, or on a loaded transform, whichever came last; never on a preview.

    Parameters
    ----------
    pairs_of : callable
        Gives the table of landmarks that belongs to an outcome.
    adopt : callable
        Takes a loaded registration, once its images are picked.
    """

    def __init__(
        self,
        bench: Workbench,
        picker: PairPicker,
        pairs_of: Callable[[Outcome], Sequence[PointPair]],
        adopt: Callable[[Work], None],
    ) -> None:
        super().__init__()
        self._bench, self._pairs_of, self._copies = bench, pairs_of, Copies(bench)
        self._carrier: Carrier | None = None
        self._outcome: Outcome | None = None
        self._previewing = False
        self.origin, self.question = Note("Register a pair, or load a saved one."), Question()
        self._resume = Resume(bench, picker, self.question, adopt)
        self.layer = LayerPicker(
            bench.viewer, Image, Labels, Points, Shapes, tooltip="The layer to move a copy of."
        )
        self.forwards = button("Forwards", "From the source onto the target.", partial(self._apply, False))
        self.backwards = button("Backwards", "From the target onto the source.", partial(self._apply, True))
        tip = "Save the result with its settings, landmarks and masks, or export it for ITK."
        self.save_button = button("Save…", tip, self._ask_to_save)
        self.load_button = button(
            "Load…", "Go on from a saved result, or load a transform.", self._ask_to_load
        )
        self.add(self.origin)
        self.add(self.load_button, self.save_button)
        self.add(self.question)
        self.add(self.layer, label="layer")
        self.add(self.forwards, self.backwards)
        self.setProperty(PREVIEWING, False)  # nothing here takes a preview
        self._enable()

    def follow(self, outcome: Outcome, preview: bool) -> None:
        """Use this result from now on; during a preview, none."""
        inputs, self._previewing = outcome.inputs, preview
        if not preview and outcome is not self._outcome:
            self._outcome, self._carrier = (
                outcome,
                Carrier(outcome.transforms, inputs.source[0].axes, inputs.over),
            )
            self._copies.follow(self._carrier, inputs.owner)
        self.origin.say(_PREVIEW if preview else f"The registration of {inputs.name}.")
        self._enable()

    def forget(self) -> None:
        """Let go of the result."""
        self._outcome = self._carrier = None
        self.question.withdraw()
        self._enable()

    def load(self, path: Path) -> None:
        """Go on from a saved registration, or use a saved transform from now on."""

        def done(loaded: Registration | list[Transform]) -> None:
            if isinstance(loaded, Registration):
                self._resume(path, loaded)
                return
            self._outcome, self._carrier, self._previewing = None, Carrier.of(loaded), False
            self.origin.say(f"Loaded from {path.parent.name if loaded[1:] else path.name}.")
            self._enable()

        self.question.withdraw()
        with self._bench.reporting():
            self._bench.runner.submit(partial(load_work, path), done, "load")

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Write the format that the name asks for. A run that is under way finishes first."""
        with self._bench.reporting():
            self._bench.runner.submit(lambda job: None, lambda _: self._save(path, overwrite))

    def _save(self, path: Path, overwrite: bool) -> None:
        transforms, outcome = self._usable().transforms, self._outcome
        files = outcome.inputs.files if outcome else (None, None)
        if outcome is not None and not outcome.inputs.is_series and path.suffix.lower() == ".npz":
            work = partial(save_work, path, noted(outcome, self._pairs_of(outcome)), files, overwrite)
        else:
            work = partial(save_transforms, path, transforms, files, overwrite)
        self._bench.runner.submit(work, lambda written: self.origin.say(f"Saved as {written.name}."))

    def _usable(self) -> Carrier:
        if self._previewing or self._carrier is None:
            raise InputError(_PREVIEW if self._previewing else "There is no result yet. Press Register.")
        return self._carrier

    def _apply(self, backwards: bool) -> None:
        self.question.withdraw()
        with self._bench.reporting():
            if (layer := self.layer.value) is None:
                raise InputError("There is no layer to move. Choose one.")
            carrier = self._usable()
            if self._outcome is None and (
                misfit := (carrier.reversed() if backwards else carrier).misfit(layer)
            ):
                self.question.ask(misfit, {"Move it anyway": partial(self._move, layer, backwards)})
                self._bench.scroll_to(self.question)
            else:
                self._move(layer, backwards)

    def _move(self, layer: Layer, backwards: bool) -> None:
        with self._bench.reporting():
            self._copies.make(layer, self._usable(), backwards, self._outcome and self._outcome.inputs.owner)

    def _enable(self) -> None:
        for each in (self.forwards, self.backwards, self.save_button):
            each.setEnabled(self._carrier is not None and not self._previewing)

    def _ask_to_load(self) -> None:
        if path := ask_to_open(self, "Load a registration", "Registrations and transforms (*.npz)"):
            self.load(path)

    def _ask_to_save(self) -> None:
        kinds = endings_for(self._usable().transforms[0])
        if answer := ask_to_save(self, "Save the registration", "registration", kinds):
            self.save(*answer)
