"""The Segment by atlas widget: reads the form, and shows what the worker found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import napari
from magicgui.widgets import ComboBox, LineEdit
from napari.layers import Image, Labels, Layer, Shapes
from qtpy.QtWidgets import QFileDialog

from ...atlas.reference.plane import CUTS, Plane
from ...atlas.segment import segment_with_atlas
from ...registration.methods import METHODS
from ...samples.atlas import brain_section, toy_atlas
from ..masks import mask_of
from ..outputs import is_output, outputs_of
from ..panels.basics import Panel, button
from ..panels.form import SettingsForm
from ..panels.pickers import ImagePicker, LayerPicker
from ..panels.roles import RolesRow
from ..quirks import unproxied
from ..register.landmarks.panel import Landmarks
from ..specs import LayerData
from ..workbench import Task, Workbench
from ..worker import Job
from .folder import files_of, open_folder
from .planes import Planes, draw_plate
from .results import Results
from .source import AtlasSource
from .subject import AtlasAndSection
from .work import Inputs, Key, Outcome, correct, flip, segment

_SECTION = "A section, a series of sections, or a whole brain."
_FOLDER = "Open one brain's sections as a series, in the order of their names. They are placed together."
_METHODS = "The registration that finishes the fit, once the plane is found."
_BRAIN = (
    "The side at which each of its axes starts, such as asr. Empty, they are found, but not a mirror image."
)


class SegmentByAtlas(Workbench):
    """Gives each pixel and each cell of a section its region in an atlas."""

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        viewer = unproxied(viewer)
        self.section = ImagePicker(viewer, name="section", tooltip=_SECTION)
        self.section_axes = RolesRow(self.section)
        self.mask = LayerPicker(
            viewer, Labels, Shapes, name="mask", tooltip="Only the tissue under it counts."
        )
        self.cut = ComboBox(name="cut", choices=list(CUTS), tooltip="How the section was cut.")
        settings = {name: method.settings for name, method in METHODS.items()}
        self.form = SettingsForm(settings, _METHODS, self.reporting)
        super().__init__(
            viewer, [self.section, self.section_axes, self.mask, self.cut, self.form.method], "Segment"
        )
        self._subject = AtlasAndSection(viewer)
        self.landmarks = Landmarks(self, self._subject, self.form)
        self.atlas, self.planes, self.results = AtlasSource(viewer), Planes(), Results(self, self.landmarks)
        self.folder = button("Open a folder of sections…", _FOLDER, self._ask_for_folder)
        self.brain_axes, self._brain = LineEdit(tooltip=_BRAIN), Panel()
        self._brain.add(self.brain_axes, label="brain's axes")
        self._result = self.add_section("Result", self.results, expanded=True, visible=False)
        self.add_panel(self.folder)
        self.add_section("Atlas", self.atlas, expanded=True)
        self.add_section("Plane", self.planes, self._brain)
        self.add_section("Parameters", self.form)
        self._wire()

    @staticmethod
    def warm_up(job: Job) -> None:
        """Segment a tiny section."""
        atlas, plane = toy_atlas((8, 40, 52)), Plane(6000)
        segment_with_atlas(
            brain_section(atlas, plane, size=96).image, atlas, plane=plane, progress=job.report
        )

    def read_task(self, live: bool) -> Task:
        """Read the form."""
        return Task(
            partial(segment, self._read_inputs()),
            [*self.section.layers, *self.mask.layers, *self.atlas.layers],
        )

    def show_result(self, result: Outcome, seconds: float | None) -> None:
        """Show the layers and the table, and set the form to the cut and the plane."""
        if result.view.name != (cut := result.inputs.options["cut"]):  # an anchoring has said otherwise
            result = result.in_its_cut()
            if self.cut.value == cut:
                self.cut.value = result.view.name
        if self._subject.key != result.inputs.key:
            self.landmarks.stop()
            self._subject.outcome = result
            self.landmarks.on_images()
        self._subject.outcome = result
        self.results.follow(result, [x for x in self.atlas.layers if x not in self.section.layers])
        self.landmarks.follow(result)
        shown = result.sections[self.results.section_shown]
        self.form.show_chosen(shown.settings)
        if shown.plane is not None and result.view.name == self.cut.value:
            self.planes.follow(result.view, shown.plane)
        self._result.show()

    def open_folder(self, folder: Path) -> None:
        """Add a folder's images as a series, and choose it."""
        self.status.error.say("")
        self.runner.submit(partial(open_folder, folder), self._add_sections, "folder")

    def on_close(self) -> None:
        """Stop, and give the canvas back."""
        super().on_close()
        self.landmarks.stop()

    def on_removed(self) -> None:
        """The table goes with the last of its layers, and the landmark mode with the section."""
        if (outcome := self.results.outcome) is None:
            return
        gone = not outputs_of(self.viewer, outcome.inputs.owner)
        if gone:
            self._result.hide()
        if gone or all(layer.unique_id != outcome.inputs.channels[0].id for layer in self.viewer.layers):
            self.landmarks.on_images()

    def _read_inputs(self) -> Inputs:
        channels = self.section_axes.read()
        options = {"cut": self.cut.value, "method": self.method.value, "settings": self.form.settings}
        options |= (
            {"orientation": self.brain_axes.value.strip() or None} if self._is_brain else self.planes.options
        )
        key = Key(channels[0].id, self.section_axes.roles, self.atlas.key, self.cut.value)
        mask, files = mask_of(self.mask.value, channels[0]), files_of(self.section.layers[0])
        pairs = self.landmarks.pairs_for(key).used
        return Inputs(self.section.title, channels, mask, self.atlas.read(), options, files, key, pairs)

    def _on_landmarks(self) -> None:
        """The rest stays as it was for the result on screen."""
        if (last := self.results.outcome) is not None:
            mode = self.form.settings.landmark_mode
            options = last.inputs.options | {"settings": replace(last.settings, landmark_mode=mode)}
            inputs = replace(last.inputs, options=options, pairs=self.landmarks.pairs.used)
            self._rework(partial(correct, inputs, last))

    def _flip(self, section: int, rank: int) -> None:
        if (last := self.results.outcome) is not None:
            self._rework(partial(flip, last, section, rank))

    def _rework(self, work: Callable[[Job], Outcome]) -> None:
        self.status.error.say("")
        self.supersede(work, lambda outcome: self.show_result(outcome, None))

    def _ask_for_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self.native, "Open a folder of sections"):
            self.open_folder(Path(name))

    def _add_sections(self, layers: list[LayerData]) -> None:
        self.section.value = [self.viewer.add_layer(Layer.create(*layer)) for layer in layers]
        self.viewer.dims.set_point(self.viewer.dims.ndim - 3, 0)

    @property
    def _is_brain(self) -> bool:
        return "z" in self.section_axes.roles

    def _wire(self) -> None:
        self.atlas.changed.connect(self._on_atlas)
        self.cut.changed.connect(self._on_atlas)
        self.planes.scrubbed.connect(self._draw_plate)
        self.landmarks.changed.connect(self._on_landmarks)
        self.results.guesses.chosen.connect(self._flip)
        self.section_axes.edited.connect(self._on_axes)
        self.section_axes.guess()
        self._on_axes()
        self._on_atlas()

    def _on_atlas(self) -> None:
        """The section that is suggested is never the atlas itself."""
        self.planes.forget()
        if not self.section.layers or (self.section.suggest and self.section.layers[0] in self.atlas.layers):
            images = [x for x in self.viewer.layers if isinstance(x, Image) and not is_output(x)]
            if others := [layer for layer in images if layer not in self.atlas.layers]:
                self.section.reset_choices()
                self.section.value = sorted(others, key=lambda layer: layer.visible)[-1]

    def _on_axes(self) -> None:
        self.planes.setVisible(not self._is_brain)
        self._brain.setVisible(self._is_brain)

    def _draw_plate(self) -> None:
        if not self.planes.scrubs:
            self.runner.cancel("plate")
            return
        with self.reporting():
            work = partial(draw_plate, self.atlas.read(), self.cut.value, self.planes.shown)
            self.runner.submit(work, self.planes.show_plate, "plate")
