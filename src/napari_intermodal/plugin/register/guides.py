"""What the user knows beforehand: masks, landmarks, and where the source belongs."""

from __future__ import annotations

import numpy as np
from napari import Viewer
from napari.layers import Labels, Layer, Points, Shapes
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox

from ...runtime.errors import InputError
from ..layers import Snapshot, world_coordinates
from ..masks import Mask, mask_of
from ..panels.basics import Panel, button
from ..panels.pickers import ImagePicker, LayerPicker
from ..quirks import was_dragged
from .inputs import Inputs

_COLOURS = {"source": "#ff5cf4", "target": "#2be06b"}


def paired_points(
    pickers: tuple[LayerPicker, LayerPicker], on: tuple[Snapshot, Snapshot], what: str
) -> list[np.ndarray] | None:
    """The points of two layers in the worlds of the source and the target; ``None`` if neither is chosen."""
    if not (chosen := [layer for picker in pickers for layer in picker.layers]):
        return None
    if len(set(chosen)) < 2:
        raise InputError(f"The {what} need two Points layers: one on the source and one on the target.")
    return [world_coordinates(x, [x.data], y.axes, y.image.unit)[0] for x, y in zip(chosen, on, strict=True)]


class Guides(Panel):
    """Pickers for masks and landmarks, and the switch that keeps the user's placement."""

    changed = Signal()

    def __init__(self, viewer: Viewer, source: ImagePicker, target: ImagePicker) -> None:
        super().__init__()
        self._viewer, self._images, self._dragged = viewer, (source, target), False
        masks = "Labels or Shapes: only the pixels under them count."
        points = "Points that correspond, in the same order in both layers."
        self.source_mask, self.target_mask = (
            LayerPicker(viewer, Labels, Shapes, tooltip=masks) for _ in "st"
        )
        self.source_points, self.target_points = (LayerPicker(viewer, Points, tooltip=points) for _ in "st")
        self.new_points = button("New landmark layers", "Add two numbered Points layers.", self._add_layers)
        self.placed = QCheckBox("Start where the source lies")
        self.placed.setToolTip("Refine the present placement, without a search. Dragging a layer ticks this.")
        for name in ("source_mask", "target_mask", "source_points", "target_points"):
            self.add(getattr(self, name), label=name.replace("_", " "))
        self.add(self.new_points)
        self.add(self.placed)
        for picker in (self.source_points, self.target_points):
            picker.edited.connect(self._on_change)
        for picker in self._images:
            picker.edited.connect(self._notice_dragging)
        self.placed.toggled.connect(self.changed)
        self._notice_dragging()

    @property
    def layers(self) -> list[Layer]:
        """All that are chosen."""
        pickers = self.source_mask, self.target_mask, self.source_points, self.target_points
        return [layer for picker in pickers for layer in picker.layers]

    def masks(self, inputs: Inputs) -> tuple[Mask, Mask]:
        """The source's and the target's."""
        source, target = inputs.sides
        return mask_of(self.source_mask.value, source), mask_of(self.target_mask.value, target)

    def landmarks(self, inputs: Inputs) -> list[np.ndarray] | None:
        """The landmarks, in world coordinates."""
        return paired_points((self.source_points, self.target_points), inputs.sides, "landmarks")

    def _on_change(self) -> None:
        self.changed.emit()

    def _notice_dragging(self) -> None:
        dragged = any(was_dragged(layer) for picker in self._images for layer in picker.layers)
        if dragged != self._dragged:
            self._dragged = dragged
            self.placed.setChecked(dragged)

    def _add_layers(self) -> None:
        pickers = self.source_points, self.target_points
        for (side, colour), image, picker in zip(_COLOURS.items(), self._images, pickers, strict=True):
            picker.value = self._viewer.add_layer(_numbered_points(f"{side} landmarks", colour, image.layers))
        self._viewer.layers.selection.active = self.source_points.value


def _numbered_points(name: str, colour: str, on: tuple[Layer, ...]) -> Points:
    keys = ("ndim", "scale", "translate", "rotate", "shear", "units")
    place = {key: getattr(on[0], key) for key in keys} | {"affine": on[0].affine.affine_matrix} if on else {}
    size = max(on[0].data.shape[on[0].ndim - 2 : on[0].ndim]) / 60 if on else 10
    layer = Points(name=name, face_color=colour, border_color="black", size=size, **place)

    def number() -> None:
        numbers = [str(n + 1) for n in range(len(layer.data))]
        layer.text = {"string": {"array": numbers, "default": ""}, "color": colour, "anchor": "upper_left"}

    layer.events.data.connect(number)
    layer.mode = "add"
    return layer
