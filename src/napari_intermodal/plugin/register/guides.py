"""What the user knows beforehand: masks, landmarks, and where the source belongs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from napari import Viewer
from napari.layers import Labels, Layer, Points, Shapes
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox

from ...geometry.image import Image
from ...runtime.errors import InputError
from ..layers import Snapshot, world_coordinates
from ..masks import Mask, mask_of
from ..panels.basics import Panel
from ..panels.pickers import ImagePicker, LayerPicker
from ..quirks import was_dragged
from ..specs import image_spec
from .inputs import Inputs
from .landmarks.pairs import PointPair, from_world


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
    """Pickers for masks and for landmarks that are layers already, and the switch that keeps a placement.

    `points_chosen` says that both pickers of points have a layer, or that one of those has changed.
    """

    changed = Signal()
    points_chosen = Signal()

    def __init__(self, viewer: Viewer, source: ImagePicker, target: ImagePicker) -> None:
        super().__init__()
        self._viewer, self._images, self._dragged = viewer, (source, target), False
        masks = "Labels or Shapes: only the pixels under them count."
        points = "Copy two Points layers into the table of landmarks. Their points correspond, in order."
        self.source_mask, self.target_mask = (
            LayerPicker(viewer, Labels, Shapes, tooltip=masks) for _ in "st"
        )
        self.source_points, self.target_points = (LayerPicker(viewer, Points, tooltip=points) for _ in "st")
        self.placed = QCheckBox("Start where the source lies")
        self.placed.setToolTip("Refine the present placement, without a search. Dragging a layer ticks this.")
        for name in ("source_mask", "target_mask", "source_points", "target_points"):
            self.add(getattr(self, name), label=name.replace("_", " "))
        self.add(self.placed)
        for picker in (self.source_points, self.target_points):
            picker.edited.connect(self._on_points)
        for picker in self._images:
            picker.edited.connect(self._notice_dragging)
        self.placed.toggled.connect(self.changed)
        self._notice_dragging()

    @property
    def layers(self) -> list[Layer]:
        """The masks."""
        return [*self.source_mask.layers, *self.target_mask.layers]

    def masks(self, inputs: Inputs) -> tuple[Mask, Mask]:
        """The source's and the target's."""
        source, target = inputs.sides
        return mask_of(self.source_mask.value, source), mask_of(self.target_mask.value, target)

    def set_masks(self, masks: Sequence[Image | None], on: Sequence[Snapshot]) -> None:
        """Choose these masks, as new Labels layers that are hidden."""
        for picker, mask, image in zip((self.source_mask, self.target_mask), masks, on, strict=True):
            layer = None
            if mask is not None:
                painted = mask.with_data(np.array(mask.data, np.uint8))
                spec = image_spec(painted, image.axes, f"{image.name} mask", kind="labels", visible=False)
                layer = self._viewer.add_labels(np.array(spec.data), **spec.state, **spec.style)
            picker.value = layer

    def take_points(self, inputs: Inputs) -> list[PointPair]:
        """The pairs of the two Points layers, which are then let go: later edits cannot part the partners."""
        pickers = self.source_points, self.target_points
        source, target = paired_points(pickers, inputs.sides, "landmarks") or ((), ())
        if len(source) != len(target):
            raise InputError(
                f"There are {len(source)} source landmarks but {len(target)} target landmarks. "
                "Give each point its partner, in the same order."
            )
        if not len(source):
            return []
        for picker in pickers:
            picker.value = None
        return from_world(np.array(source), np.array(target), inputs.grids)

    def _on_points(self) -> None:
        if self.source_points.layers and self.target_points.layers:
            self.points_chosen.emit()

    def _notice_dragging(self) -> None:
        dragged = any(was_dragged(layer) for picker in self._images for layer in picker.layers)
        if dragged != self._dragged:
            self._dragged = dragged
            self.placed.setChecked(dragged)
