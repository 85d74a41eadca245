"""The buttons that switch between views, and put the layers back afterwards."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from napari.layers import Image, Labels, Layer, Vectors
from qtpy.QtWidgets import QPushButton, QSpinBox

from ...registration.patches.driver import PatchLevel
from ...runtime.progress import Progress
from ..outputs import as_preview, outputs_of, reveal, show_outputs
from ..panels.basics import Note, Panel, button
from ..panels.colour_bar import ColourBar
from ..workbench import Workbench
from ..worker import Job
from .inputs import Outcome
from .pictures import VIEWS, Picture, Scene

_PLAIN = {"Jacobian": "Stretch"}

VIEW = "view"
"""The owner of a view's layers."""


class Views(Panel):
    """A button for each view; a second click leaves it. `active` is the name of the one on screen."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._frame = bench, 0
        self._outcome: Outcome | None = None
        self._hidden: list[Layer] = []
        self.active: str | None = None
        self.buttons: dict[str, QPushButton] = {}
        for name, draw in VIEWS.items():
            self.buttons[name] = button(
                _PLAIN.get(name, name), draw.__doc__ or "", partial(self._on_click, name)
            )
            self.buttons[name].setCheckable(True)
        self.legend, self.level = Note(), QSpinBox()
        self.level.setPrefix("level ")
        self.level.setToolTip("Whose patches to show; the first level has the largest.")
        self.level.setRange(1, 1)
        self.level.valueChanged.connect(self._on_level)
        for row in (("Agreement", "Overlay", "Checkerboard"), ("Grid", "Jacobian", "Uncertainty")):
            self.add(*(self.buttons[name] for name in row))
        self.add(self.buttons["Patches"], self.level)
        self.bar = ColourBar()
        self.add(self.bar)
        self.add(self.legend)

    def forget(self) -> None:
        """Let go of the result."""
        self._outcome = None

    def follow(self, outcome: Outcome, frame: int) -> None:
        """Show this result from now on; of a series, this frame."""
        self._outcome, self._frame = outcome, frame
        self.buttons["Uncertainty"].setEnabled(getattr(outcome.result, "uncertainty", None) is not None)
        self.buttons["Agreement"].setEnabled(getattr(outcome.result, "agreement", None) is not None)
        levels = _patch_levels(outcome)
        self.level.setMaximum(max(len(levels), 1))
        for each in (self.buttons["Patches"], self.level):
            each.setEnabled(bool(levels))
            each.setVisible(bool(levels))
        self.switch(self.active if self.active and self.buttons[self.active].isEnabled() else None)

    def switch(self, name: str | None) -> None:
        """Go to a view, or back to the layers as they were."""
        self.active = name
        for each, made in self.buttons.items():
            made.setChecked(each == name)
        if name is not None and self._outcome is not None:
            work = partial(_draw, name, self._outcome, self._frame, self.level.value() - 1)
            self._bench.runner.submit(work, self._show, VIEW)
            return
        self._bench.runner.cancel(VIEW)
        show_outputs(self._bench.viewer, VIEW, {})
        self.legend.say("")
        self.bar.follow(None)
        hidden, self._hidden = self._hidden, []
        reveal(self._bench.viewer, hidden)

    def hide_others(self) -> None:
        """In a view, hide the other layers. Points and shapes stay, so that landmarks can be placed."""
        if own := outputs_of(self._bench.viewer, VIEW).values():
            for layer in self._bench.viewer.layers:
                if layer.visible and layer not in own and isinstance(layer, Image | Labels | Vectors):
                    layer.visible = False
                    self._hidden.append(layer)

    def _on_click(self, name: str) -> None:
        self.switch(None if name == self.active else name)

    def _on_level(self) -> None:
        if self.active == "Patches":
            self.switch(self.active)

    def _show(self, picture: Picture) -> None:
        layers, legend = picture
        viewer, preview = self._bench.viewer, self._bench.previewing
        show_outputs(
            viewer, VIEW, {(x.state["name"], preview): as_preview(x) if preview else x for x in layers}
        )
        self.hide_others()
        if legend != self.legend.text():
            self._bench.scroll_to(self)
        self.legend.say(legend)
        scaled = next((x for x in outputs_of(viewer, VIEW).values() if "unit" in x.metadata), None)
        self.bar.follow(scaled, scaled.metadata["unit"] if scaled else "")


def _patch_levels(outcome: Outcome) -> list[PatchLevel]:
    return getattr(outcome.result, "details", {}).get("levels", [])


def _draw(name: str, outcome: Outcome, frame: int, level: int, job: Job) -> Picture:
    inputs, transform = outcome.inputs, outcome.transforms[frame if outcome.inputs.is_series else 0]
    if inputs.is_series:
        inputs = inputs.frame(frame)
    source, target = inputs.pixels(Progress(job.report, stop=0.7))
    job.report("Drawing the view", 0.7)
    in_colour = all(side[0].style["rgb"] for side in (inputs.source, inputs.target))
    uncertainty, agreement = (getattr(outcome.result, name, None) for name in ("uncertainty", "agreement"))
    patches = levels[level] if (levels := _patch_levels(outcome)) else None
    onto = replace(transform, target=target.grid)
    return VIEWS[name](Scene(source, target, onto, uncertainty, inputs.over, in_colour, patches, agreement))
