"""The layer of examples, and the buttons that make it and hand over the brush."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Labels
from napari.utils.colormaps.standardize_color import rgb_to_hex
from qtpy.QtCore import Signal

from ...classification.settings import MAX_CLASSES
from ...io.layout import axes_of
from ..axes import roles_over
from ..layers import Snapshot, snapshot
from ..panels.basics import Panel, Reporting, button
from ..panels.pickers import LayerPicker
from ..panels.roles import RolesRow
from ..specs import aligned_axes, placement
from .views import label_colormap

_BRUSH = 4  # in pixels: thin, so that a stroke stays inside small objects
_WATCHED_BYTES = 1 << 26  # a larger layer takes too long to check for an undo


class Brush(Panel):
    """Makes and reads the layer that the `picker` holds."""

    undone = Signal()

    def __init__(self, viewer: Viewer, picker: LayerPicker, image: RolesRow, reporting: Reporting) -> None:
        super().__init__()
        self._viewer, self._picker, self._image, self._reporting = viewer, picker, image, reporting
        self._checksum: int | None = None
        self.paint_button = button(
            "Paint examples", "Take the brush, on a new layer if none is chosen.", self.paint
        )
        self.next_button = button("New class", "Take the brush with an unused label.", self._paint_another)
        picker.picked.connect(self._watch)

    def paint(self, label: int | None = None) -> None:
        """Take up the brush, with this label or the last."""
        with self._reporting():
            layer = self._picker.value or self._add_layer(self._image.read()[0])
            self._viewer.dims.ndisplay = 2
            self._viewer.layers.selection = [layer]
            layer.visible, layer.mode = True, "paint"
            layer.selected_label = label or layer.selected_label or 1

    def read(self, over: Snapshot) -> Snapshot | None:
        """The chosen examples, which lie over this image."""
        if (layer := self._picker.value) is None:
            return None
        self._checksum = _checksum(layer)
        return snapshot(layer, roles_over(layer, over.axes))

    def colour(self, label: int) -> str | None:
        """The colour in which a label is painted."""
        colour = None if self._picker.value is None else self._picker.value.get_color(label)
        return str(rgb_to_hex(colour)[0])[:7] if colour is not None and colour[3] else None

    def recolour(self, colours: Mapping[int, str]) -> None:
        """Give the strokes of these labels other colours."""
        if self._picker.value is not None and any(self.colour(n) != new for n, new in colours.items()):
            labels = range(1, MAX_CLASSES + 1)
            self._picker.value.colormap = label_colormap([colours.get(n) or self.colour(n) for n in labels])

    def _paint_another(self) -> None:
        layer = self._picker.value
        self.paint(1 if layer is None or layer.multiscale else int(np.asarray(layer.data).max()) + 1)

    def _add_layer(self, over: Snapshot) -> Labels:
        axes = aligned_axes(axes_of(over.image).replace("C", ""), over.axes)
        layer = self._viewer.add_labels(
            np.zeros([axis.size for axis in axes.values()], np.uint8),
            name=f"{over.name} examples",
            colormap=label_colormap([]),
            opacity=1.0,
            **placement(over.image.grid, axes),
        )
        layer.brush_size, self._picker.value = _BRUSH, layer
        return layer

    def _watch(self) -> None:
        if self._picker.value is not None:
            self._picker.value.events.set_data.connect(self._on_redraw)

    def _on_redraw(self, event: Any) -> None:
        """Napari announces a stroke, but of an undo only that the layer is drawn anew."""
        if event.source is self._picker.value and self._checksum not in (None, _checksum(event.source)):
            self.undone.emit()


def _checksum(layer: Labels) -> int | None:
    small = isinstance(layer.data, np.ndarray) and layer.data.nbytes <= _WATCHED_BYTES
    return zlib.crc32(np.ascontiguousarray(layer.data).data) if small else None
