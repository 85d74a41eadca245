"""The Classify widget: reads the form, and shows what the worker found."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui.widgets import SpinBox
from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QCheckBox, QLabel

from ...classification.classify import classify
from ...classification.model import ClassModel
from ...classification.settings import MAX_CLASSES, METHODS, UnmixingSettings
from ...samples.tissues import tissue_scan
from ..layers import SPACE
from ..masks import mask_of
from ..outputs import outputs_of, show_outputs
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
from .drawing import MIXEDNESS, REGIONS, Drawing, extra_layers
from .histogram import HistogramPanel
from .legend import Legend
from .strokes import Brush
from .tour import Tour
from .views import MEMBERSHIPS, OUTLINES, ViewPanel
from .volumes import Volumes
from .work import Inputs, Outcome, Planes

_METHODS = "How classes are found without examples: by unmixing, or by the paper's fuzzy or discrete HMM."
_LABEL_WIDTH = 70  # "examples" is wider than the other widgets' labels
_EXAMPLES = "A few strokes in each class, the background too, each class with a label of its own."


class Classify(Workbench):
    """Finds the fraction of each voxel that belongs to each class."""

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        viewer = unproxied(viewer)
        self.image = ImagePicker(viewer, name="image", tooltip="One layer, or several as its channels.")
        self.image_axes = RolesRow(self.image)
        self.mask = LayerPicker(
            viewer, Labels, Shapes, name="mask", tooltip="Only the voxels under it count."
        )
        self.examples = LayerPicker(viewer, Labels, name="examples", tooltip=_EXAMPLES)
        tip = "How many kinds of tissue there are. Without a mask, the background is one of them."
        self.n_classes = SpinBox(
            name="n_classes", label="classes", value=3, min=2, max=MAX_CLASSES, tooltip=tip
        )
        self.form = SettingsForm(METHODS, _METHODS, self.reporting)
        inputs = self.image, self.image_axes, self.mask, self.n_classes, self.form.method, self.examples
        super().__init__(viewer, inputs, "Classify")
        for label in self.native.findChildren(QLabel):
            if label.text() in {each.label for each in inputs}:
                label.setFixedWidth(_LABEL_WIDTH)
        self.brush = Brush(viewer, self.examples, self.image_axes, self.reporting)
        self.outcome: Outcome | None = None
        self._planes: Planes = {}
        self._previewed: dict[str, int] | None = None
        self._asked: tuple[str, Any] = ("", None)
        self._drawing, self._legend = Drawing(viewer), Legend(self.brush.colour)
        self._add_panels()
        self._wire()

    @staticmethod
    def warm_up(job: Job) -> None:
        """Classify a tiny scan, without examples and with them."""
        scan = tissue_scan((12, 24, 24))[0]
        classify(scan, examples=classify(scan, 3, progress=job.report).labels, progress=job.report)

    def read_task(self, live: bool) -> Task:
        """A preview keeps the stages of the last one on the same plane, and those of the painted planes."""
        channels, model = self.image_axes.read(), self.models.model
        examples = None if model else self.brush.read(channels[0])
        self._previewed, self._asked = self._sliders(), (self.method.value, self.form.settings)
        sliders = self._previewed if live else {}
        inputs = self._planes.get(key := tuple(sliders.items())) if live else None
        if inputs is None:
            owner, mask = ("classify", channels[0].id), mask_of(self.mask.value, channels[0])
            inputs = Inputs(owner, self.image.title, channels, mask, sliders)
        layers = [*self.image.layers, *self.mask.layers]
        if examples is not None:
            settings = self.form.settings if self.method.value == "auto" else UnmixingSettings()
            self._asked = "auto", settings
            task = partial(work.teach, inputs, examples, self._planes if live else {}, settings)
            return Task(task, [*layers, *self.examples.layers])
        self._planes = {key: inputs} if live else {}
        return Task(partial(work.classify, inputs, self.n_classes.value, *self._asked, model), layers)

    def show_result(self, result: Outcome, seconds: float | None) -> None:
        """Show the layers, the histogram and the table, and list the run."""
        self._present(result)
        if seconds is not None:
            self._list_run(seconds)

    def on_close(self) -> None:
        """Stop, and let go of the results, since PySide keeps a closed widget alive."""
        super().on_close()
        self.outcome, self._planes = None, {}
        self.tour.follow(None)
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
        self.view, self.tour = ViewPanel(), Tour(self.viewer, self.runner)
        self.brush.add(self.brush.paint_button, self.brush.next_button, self.live)
        self.brush.next_button.hide()
        self.native.layout().insertWidget(self.index(self.run), self.brush)
        extras = side_by_side(*self.extras.values())
        panels = self.scope, self.warnings, self.view, self.tour, self.volumes, self.histogram, extras
        self._result = self.add_section("Result", *panels, expanded=True, visible=False)
        self.add_section("Parameters", self.form)
        self.add_section("Model", self.models)
        self._runs = self.add_section("Runs", self.history, visible=False)

    def _wire(self) -> None:
        for each in (self.image, self.image_axes, self.mask):
            each.edited.connect(self._on_inputs)
        for changing in (self.form, self.n_classes, self.models):
            changing.changed.connect(self.refresh)
        self.examples.picked.connect(self._on_examples)
        self.examples.edited.connect(self.refresh)
        self.brush.undone.connect(self.refresh)
        self.view.changed.connect(self._draw)
        for box in self.extras.values():
            box.toggled.connect(self._draw_extras)
        self.models.changed.connect(self._on_model)
        self.volumes.edited.connect(self._on_edit)
        self.volumes.joined.connect(self._merge)
        self.volumes.picked.connect(self._on_row)
        self.history.chosen.connect(self._go_back)
        self.viewer.cursor.events.position.connect(self._on_cursor)
        self.viewer.dims.events.point.connect(self._on_slider)
        self.viewer.dims.events.ndisplay.connect(self._on_slider)
        self.viewer.dims.events.ndisplay.connect(self._draw)
        self.image_axes.guess()

    def _present(self, outcome: Outcome) -> None:
        self._show_names(outcome.with_model(self._legend.named(outcome)))
        self._draw_extras()
        self.tour.follow(outcome)
        self.scope.say(
            "A preview of this plane. Press Classify for the whole image." * bool(outcome.inputs.sliders)
        )
        self.warnings.say("\n\n".join(outcome.result.warnings))
        self.form.show_chosen(outcome.result.settings)
        if outcome.ids:
            with self.n_classes.changed.blocked():
                self.n_classes.value = len(outcome.ids)
        self._result.show()

    def _show_names(self, outcome: Outcome) -> None:
        """Show all that has the classes' names or colours."""
        self.outcome, model = outcome, outcome.result.model
        self.view.offer(model.names)
        self._drawing.show(outcome, self.view.choice)
        self.histogram.follow(outcome.histograms, model.colours)
        self.models.offer(model, outcome.inputs.name)
        self._show_volumes()

    def _draw(self) -> None:
        if self.outcome is not None:
            self._drawing.dress(self.outcome, self.view.choice)

    def _list_run(self, seconds: float) -> None:
        assert self.outcome is not None
        verdict = " / ".join(f"{share:.0%}" for share in self.outcome.shares)
        title = self.outcome.inputs.name + " by examples" * bool(self.outcome.ids)
        n_bytes = 2 * self.outcome.result.memberships.nbytes
        self.history.append(Run(title, *self._asked, verdict, seconds, self.outcome, n_bytes))
        self._runs.show()

    def _on_edit(self, k: int, name: str, colour: str) -> None:
        assert self.outcome is not None
        model, ids = self.outcome.result.model, self.outcome.ids
        names, colours = list(model.names), list(model.colours)
        names[k], colours[k] = name or f"class {ids[k] if ids else k + 1}", colour
        outcome = self.outcome.with_model(model.named(names, colours))
        self._legend.remember(outcome, k)
        if ids:
            self.brush.recolour({ids[k]: colour})
        self._show_names(outcome)
        self._update_reused(model)

    def _merge(self, joined: list[int]) -> None:
        assert self.outcome is not None
        before, began = self.outcome, time.perf_counter()

        def show(outcome: Outcome) -> None:
            if self.outcome is before:
                self._legend.remember(outcome, joined[0])
                self._present(outcome)
                self._update_reused(before.result.model)
                if any(run.outcome.labels is before.labels for run in self.history.runs):
                    self._list_run(time.perf_counter() - began)

        self.runner.submit(partial(work.merge, before, joined), show, "merge")

    def _update_reused(self, old: ClassModel) -> None:
        """A change to the classes of the model that is being reused holds for the next images too."""
        assert self.outcome is not None
        held = self.models.model
        if held is not None and (self.outcome.reused or held is old) and held.names == old.names:
            self.models.adopt(self.outcome.result.model, self.models.origin.text())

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
            frame = int(np.clip(frame, 0, len(self.outcome.labels) - 1))
            self.volumes.follow(self.outcome.volumes, self.outcome.result.model, frame)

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
        if self._previewed != self._sliders():
            self.follow_sliders()

    def _on_inputs(self) -> None:
        self._planes = {}
        self.refresh()

    def _on_examples(self) -> None:
        if self.examples.value is not None:
            self.models.reuse.setChecked(False)
            if self.view.choice == MEMBERSHIPS:  # they would hide what is to be painted
                self.view.choice = OUTLINES
        self._on_model()

    def _on_row(self, k: int) -> None:
        if self.outcome is not None and self.outcome.ids and self.examples.value is not None:
            self.examples.value.selected_label = self.outcome.ids[k]

    def _on_model(self) -> None:
        """A model that is reused goes before examples, and either one settles the number of classes."""
        model = self.models.model
        taught = model is None and self.examples.value is not None
        self.examples.enabled = model is None
        self.brush.paint_button.setEnabled(model is None)
        self.brush.next_button.setVisible(taught)
        self.method.enabled = not taught
        self.n_classes.enabled = model is None and not taught
        if model is not None:
            self.n_classes.value = max(len(model.means), 2)  # a script can merge all
