"""The Segment by atlas widget: reads the form, and shows what the worker found."""

from __future__ import annotations

from functools import partial

import napari
from magicgui.widgets import ComboBox, LineEdit
from napari.layers import Image, Labels, Shapes

from ...atlas.reference.plane import CUTS, Plane, View
from ...atlas.segment import segment_with_atlas
from ...registration.methods import METHODS
from ...samples.atlas import brain_section, toy_atlas
from ..masks import mask_of
from ..outputs import is_output, outputs_of
from ..panels.basics import Panel
from ..panels.form import SettingsForm
from ..panels.pickers import ImagePicker, LayerPicker
from ..panels.roles import RolesRow
from ..quirks import unproxied
from ..workbench import Task, Workbench
from ..worker import Job
from .planes import SEARCH, Planes, draw_plate
from .results import Results
from .source import AtlasSource
from .work import Inputs, Outcome, segment

_SECTION = "A section, a series of sections, or a whole brain."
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
        self.atlas, self.planes, self.results = AtlasSource(viewer), Planes(), Results(self)
        self.brain_axes, self._brain = LineEdit(tooltip=_BRAIN), Panel()
        self._brain.add(self.brain_axes, label="brain's axes")
        self._result = self.add_section("Result", self.results, expanded=True, visible=False)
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
        channels = self.section_axes.read()
        options = {"cut": self.cut.value, "method": self.method.value, "settings": self.form.settings}
        options |= (
            {"orientation": self.brain_axes.value.strip() or None} if self._is_brain else self.planes.options
        )
        inputs = Inputs(
            self.section.title, channels, mask_of(self.mask.value, channels[0]), self.atlas.read(), options
        )
        return Task(partial(segment, inputs), [*self.section.layers, *self.mask.layers, *self.atlas.layers])

    def show_result(self, result: Outcome, seconds: float | None) -> None:
        """Show the layers and the table, and set the sliders to the plane."""
        self.results.follow(result, [x for x in self.atlas.layers if x not in self.section.layers])
        first, cut = result.sections[0], result.inputs.options["cut"]
        self.form.show_chosen(first.settings)
        if first.plane is not None and cut == self.cut.value:
            self.planes.follow(View(result.atlas, cut), first.plane)
        self._result.show()

    def on_removed(self) -> None:
        """The table goes with the last of its layers."""
        if (outcome := self.results.outcome) and not outputs_of(self.viewer, outcome.inputs.owner):
            self._result.hide()

    @property
    def _is_brain(self) -> bool:
        return "z" in self.section_axes.roles

    def _wire(self) -> None:
        self.atlas.changed.connect(self._on_atlas)
        self.cut.changed.connect(self._on_atlas)
        self.planes.scrubbed.connect(self._draw_plate)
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
        if self.planes.mode.value == SEARCH:
            self.runner.cancel("plate")
            return
        with self.reporting():
            work = partial(draw_plate, self.atlas.read(), self.cut.value, self.planes.shown)
            self.runner.submit(work, self.planes.show_plate, "plate")
