"""The Align channels widget: removes the chromatic shift and magnification within one image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import napari
import numpy as np
from magicgui.widgets import CheckBox, ComboBox

from ..geometry.image import Image
from ..geometry.series import split_channels
from ..registration.stack.channels import ChannelAlignment, align_channels
from ..runtime.errors import InputError
from ..runtime.progress import Progress
from ..samples.pairs import ellipses
from .axes import layer_shape
from .layers import COLOURS, Snapshot, merged
from .outputs import Shown
from .panels.basics import Note
from .panels.pickers import ImagePicker
from .panels.roles import RolesRow
from .quirks import unproxied
from .specs import Specs, restyled, settled
from .wording import unit_of
from .workbench import Task, Workbench
from .worker import Job

_FEW = 4  # a lone layer's only leading axis holds channels if it is no longer


@dataclass(frozen=True, eq=False)
class Outcome:
    """What was measured, and the layers that it was applied to."""

    result: ChannelAlignment
    layers: Sequence[Snapshot]
    names: Sequence[str]


class AlignChannels(Workbench):
    """Lines the channels of an image up with one of them, as measured on the image itself or on beads."""

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        viewer = unproxied(viewer)
        self.image = ImagePicker(
            viewer, name="image", tooltip="A layer with channels, or several as channels."
        )
        tip = "Measure on this image from the same optics, with the same channels in the same order."
        self.beads = ImagePicker(
            viewer, name="beads", suggest=(), empty="none: the image itself", tooltip=tip
        )
        self.image_axes, self.beads_axes = RolesRow(self.image), RolesRow(self.beads)
        self.reference = ComboBox(
            name="reference", label="onto", choices=self._choices, tooltip="The channel that stays as it is."
        )
        self.crop = CheckBox(name="crop", text="Crop to what all channels cover")
        rows = [self.image, self.image_axes, self.beads, self.beads_axes, self.reference, self.crop]
        super().__init__(viewer, rows, "Align channels")
        self.outcome: Outcome | None = None
        self._shown = Shown(viewer)
        self.warnings, self.facts = Note(accent=Note.WARNING), Note()
        self._result = self.add_section("Result", self.warnings, self.facts, expanded=True, visible=False)
        for picker, axes in ((self.image, self.image_axes), (self.beads, self.beads_axes)):
            picker.picked.connect(partial(_expect_channels, picker, axes))
            _expect_channels(picker, axes)
        for each in (self.image, self.image_axes):
            each.edited.connect(self.reference.reset_choices)
        self.reference.reset_choices()

    @staticmethod
    def warm_up(job: Job) -> None:
        """Align a tiny image."""
        cells = np.asarray(ellipses(side=64).source)
        image = Image(np.stack([cells, np.roll(cells, 1, 0)]), channel_axis=0)
        align_channels(image, progress=job.report).warp(image)

    def read_task(self, live: bool) -> Task:
        """Read both images."""
        layers = self.image_axes.read()
        if len(names := _channel_names(layers)) < 2:
            raise InputError(
                f"{layers[0].name!r} has one channel. "
                "Choose several layers as channels, or set one of its axes to channel."
            )
        beads = self.beads_axes.read() if self.beads.layers else layers
        if (n := len(_channel_names(beads))) != len(names):
            raise InputError(f"The image has {len(names)} channels, but the beads have {n}. Choose the same.")
        work = partial(_align, layers, beads, self.reference.value or 0, self.crop.value)
        return Task(work, [*self.image.layers, *self.beads.layers])

    def show_result(self, result: tuple[Outcome, Specs], seconds: float | None) -> None:
        """Show the aligned layers in place of the image's, and say how far each channel lay off."""
        self.outcome, specs = outcome, _ = result
        ids = [each.id for each in outcome.layers]
        self._shown.show(("channels", ids[0]), specs, covers=set(ids))
        self.warnings.say("\n\n".join(outcome.result.warnings))
        self.facts.say("\n".join(_facts(outcome)))
        self._result.show()

    def on_close(self) -> None:
        """Stop, and let go of the result, since PySide keeps a closed widget alive."""
        super().on_close()
        self.outcome = None
        self._result.hide()

    def _choices(self, _: object = None) -> list[tuple[str, int]]:
        try:
            names = _channel_names(self.image_axes.read())
        except InputError:  # the form is not filled in yet, which a run will say
            names = []
        return [(name, index) for index, name in enumerate(names)]


def _expect_channels(picker: ImagePicker, axes: RolesRow) -> None:
    axes.guess()
    lone = len(picker.layers) == 1 and not getattr(picker.layers[0], "rgb", False)
    if lone and axes.roles == ("z",) and layer_shape(picker.layers[0])[0] <= _FEW:
        axes.roles = ("channel",)


def _channel_names(layers: Sequence[Snapshot]) -> list[str]:
    if len(layers) > 1:
        return [each.name for each in layers]
    if layers[0].style.get("rgb"):
        return list(COLOURS[: layers[0].image.n_channels])
    return [f"channel {index}" for index in range(layers[0].image.n_channels)]


def _align(
    layers: Sequence[Snapshot], beads: Sequence[Snapshot], reference: int, crop: bool, job: Job
) -> tuple[Outcome, Specs]:
    measuring, drawing = Progress(job.report).split([9, 1])
    image = merged(layers)
    found = align_channels(image if beads is layers else merged(beads), reference, progress=measuring)
    drawing("Drawing the result")
    aligned = found.warp(image, crop=crop)
    parts = split_channels(aligned) if len(layers) > 1 else [aligned]
    specs: Specs = {
        index: restyled(settled(part, drawing), like, like.axes, f"{like.name} aligned")
        for index, (part, like) in enumerate(zip(parts, layers, strict=True))
    }
    return Outcome(found, layers, _channel_names(layers)), specs


def _facts(outcome: Outcome) -> list[str]:
    result, grid = outcome.result, outcome.result.transforms[0].target
    lines = []
    for name, shift, zoom in zip(outcome.names, result.shifts, result.magnifications, strict=True):
        if shift.any():
            along = ", ".join(
                f"{axis} {each:+#.3g}" for axis, each in zip("zyx"[-grid.ndim :], shift, strict=True)
            )
            size = "" if np.isclose(zoom[-1], 1) else f", size {zoom[-1] - 1:+.2%}"
            lines.append(f"{name}: {along} {unit_of(grid)}{size}")
    return lines
