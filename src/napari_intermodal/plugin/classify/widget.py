"""The Classify widget: reads the form, and shows what the worker found."""

from __future__ import annotations

from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui.widgets import SpinBox
from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QCheckBox

from ...classification.classify import MAX_CLASSES, classify
from ...classification.model import ClassModel
from ...classification.settings import METHODS
from ...samples.tissues import tissue_scan
from ..layers import SPACE
from ..masks import mask_of
from ..outputs import Shown, outputs_of, show_outputs
from ..panels.basics import Note, side_by_side
from ..panels.form import SettingsForm
from ..panels.history import History, Run
from ..panels.models import ModelPanel
from ..panels.pickers import ImagePicker, LayerPicker
from ..panels.roles import RolesRow
from ..quirks import unproxied
from ..sliders import indices_at
from ..workbench import Task, Workbench
from ..worker import Job
from . import work
from .drawing import MIXEDNESS, REGIONS, class_layers, extra_layers
from .histogram import HistogramPanel
from .volumes import Volumes
from .work import Inputs, Outcome

_METHODS = "auto gives true fractions of each voxel. frbhmm and rbhmm are the paper's fuzzy and discrete HMM."


class Classify(Workbench):
    """Finds the fraction of each voxel that belongs to each class."""

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        viewer = unproxied(viewer)
        self.image = ImagePicker(viewer, name="image", tooltip="One layer, or several as its channels.")
        self.image_axes = RolesRow(self.image)
        self.mask = LayerPicker(
            viewer, Labels, Shapes, name="mask", tooltip="Only the voxels under it count."
        )
        tip = "How many kinds of tissue there are. Without a mask, the background is one of them."
        self.n_classes = SpinBox(
            name="n_classes", label="classes", value=3, min=2, max=MAX_CLASSES, tooltip=tip
        )
        self.form = SettingsForm(METHODS, _METHODS, self.reporting)
        super().__init__(
            viewer, [self.image, self.image_axes, self.mask, self.n_classes, self.form.method], "Classify"
        )
        self.outcome: Outcome | None = None
        self._inputs: Inputs | None = None
        self._asked: tuple[str, Any] = ("", None)
        self._shown = Shown(viewer)
        self._add_panels()
        self._wire()

    @staticmethod
    def warm_up(job: Job) -> None:
        """Classify a tiny scan."""
        classify(tissue_scan((12, 24, 24))[0], 3, progress=job.report)

    def read_task(self, live: bool) -> Task:
        """A preview keeps the stages of the last one on the same plane."""
        if not live or self._inputs is None or self._inputs.sliders != self._sliders():
            channels = self.image_axes.read()
            owner, mask = ("classify", channels[0].id), mask_of(self.mask.value, channels[0])
            self._inputs = Inputs(owner, self.image.title, channels, mask, self._sliders() if live else {})
        self._asked = self.method.value, self.form.settings
        task = partial(work.classify, self._inputs, self.n_classes.value, *self._asked, self.models.model)
        return Task(task, [*self.image.layers, *self.mask.layers])

    def show_result(self, result: Outcome, seconds: float | None) -> None:
        """Show the layers, the histogram and the table, and list the run."""
        self._present(result)
        if seconds is not None:
            self._inputs = None  # the stages of a whole volume are large
            verdict = " / ".join(f"{share:.0%}" for share in result.shares)
            n_bytes = 2 * result.result.memberships.nbytes
            self.history.append(Run(result.inputs.name, *self._asked, verdict, seconds, result, n_bytes))
            self._runs.show()

    def on_close(self) -> None:
        """Stop, and let go of the results, since PySide keeps a closed widget alive."""
        super().on_close()
        self.outcome = self._inputs = None
        self.history.forget()
        self._result.hide()
        self._runs.hide()

    def on_removed(self) -> None:
        """The table goes with the last of its layers."""
        if self.outcome and not outputs_of(self.viewer, self.outcome.inputs.owner):
            self._result.hide()

    def _add_panels(self) -> None:
        self.scope, self.warnings = Note(accent=Note.HINT), Note(accent=Note.WARNING)
        self.histogram, self.volumes, self.history = HistogramPanel(), Volumes(self.reporting), History()
        self.extras = {MIXEDNESS: QCheckBox("Mixedness"), REGIONS: QCheckBox("Regions")}
        self.extras[MIXEDNESS].setToolTip("Add a map of how mixed each voxel is.")
        self.extras[REGIONS].setToolTip("Add the watershed regions.")
        self.models = ModelPanel(ClassModel.load, self.reporting)
        panels = self.scope, self.warnings, self.histogram, self.volumes, side_by_side(*self.extras.values())
        self._result = self.add_section("Result", *panels, expanded=True, visible=False)
        self.add_section("Parameters", self.live.native, self.form)
        self.add_section("Model", self.models)
        self._runs = self.add_section("Runs", self.history, visible=False)

    def _wire(self) -> None:
        for each in (self.image, self.image_axes, self.mask):
            each.edited.connect(self._on_inputs)
        for changing in (self.form, self.n_classes, self.models):
            changing.changed.connect(self.refresh)
        for box in self.extras.values():
            box.toggled.connect(self._draw_extras)
        self.models.changed.connect(self._on_model)
        self.volumes.renamed.connect(self._draw)
        self.history.chosen.connect(self._go_back)
        self.viewer.cursor.events.position.connect(self._on_cursor)
        self.viewer.dims.events.point.connect(self._on_slider)
        self.viewer.dims.events.ndisplay.connect(self._on_slider)
        self.image_axes.guess()

    def _present(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self._draw()
        self._draw_extras()
        self.scope.say(
            "A preview of this plane. Press Classify for the whole image." * bool(outcome.inputs.sliders)
        )
        self.warnings.say("\n\n".join(outcome.result.warnings))
        self.histogram.follow(outcome.histograms)
        self.form.show_chosen(outcome.result.settings)
        self.models.offer(outcome.result.model, outcome.inputs.name)
        self._show_volumes()
        self._result.show()

    def _draw(self) -> None:
        assert self.outcome is not None
        inputs, layers = self.outcome.inputs, class_layers(self.outcome, self.volumes.name)
        self._shown.show(inputs.owner, layers, covers={each.id for each in inputs.channels})

    def _draw_extras(self) -> None:
        assert self.outcome is not None
        show = partial(show_outputs, self.viewer, ("extras", self.outcome.inputs.owner))
        if wanted := [name for name, box in self.extras.items() if box.isChecked()]:
            self.runner.submit(partial(extra_layers, self.outcome, wanted), show, "extras")
        else:
            self.runner.cancel("extras")
            show({})

    def _go_back(self, run: Run) -> None:
        self.method.value = run.method
        self.form.settings = run.settings
        self.n_classes.value = len(run.outcome.shares)
        self.cancel()
        self._present(run.outcome)

    def _sliders(self) -> dict[str, int]:
        return self.image_axes.sliders(self.viewer.dims)

    def _voxel(self, position: Any) -> tuple[int, ...] | None:
        """Where a position in the viewer lies in the result's maps; it may be outside them."""
        layer = outputs_of(self.viewer, self.outcome.inputs.owner).get(0) if self.outcome else None
        if self.outcome is None or layer is None or len(position) < layer.ndim:
            return None
        letters = list(self.outcome.inputs.channels[0].axes)[-layer.ndim :]
        at = dict(zip(letters, indices_at(layer, self.viewer.dims, position).tolist(), strict=True))
        return tuple(at[x] for x in "T" * self.outcome.is_series + SPACE[-self.outcome.result.grid.ndim :])

    def _show_volumes(self) -> None:
        if self.outcome is not None:
            frame = (self._voxel(self.viewer.dims.point) or (0,))[0]
            self.volumes.follow(self.outcome.volumes, int(np.clip(frame, 0, len(self.outcome.labels) - 1)))

    def _on_cursor(self) -> None:
        if self.outcome is not None:
            voxel = self._voxel(self.viewer.cursor.position) if self.viewer.dims.ndisplay == 2 else None
            inside = voxel is not None and all(
                i in range(n) for i, n in zip(voxel, self.outcome.labels.shape, strict=True)
            )
            self.volumes.show_cursor(
                np.moveaxis(self.outcome.result.memberships, 0, -1)[voxel] if inside else None
            )

    def _on_slider(self) -> None:
        if self.outcome is not None and self.outcome.is_series:
            self._show_volumes()
        if self._inputs is None or self._inputs.sliders != self._sliders():
            self.refresh()

    def _on_inputs(self) -> None:
        self._inputs = None
        self.refresh()

    def _on_model(self) -> None:
        self.n_classes.enabled = (model := self.models.model) is None
        if model is not None:
            self.n_classes.value = len(model.means)
