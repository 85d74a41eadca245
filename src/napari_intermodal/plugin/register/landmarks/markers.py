"""The numbered rings on the canvas. They only show the pairs, so no edit of a layer can part two partners."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Points

from ...layers import SPACE, Axis
from ...outputs import add_scaffolding
from ...quirks import camera_of
from ...sliders import screen_pixel
from ...specs import aligned_axes, on_every_channel, placement
from .stage import Stage
from .subject import Side

RING = 18  # screen pixels across, at any zoom
_BAND, _RIM = 2.5, 1.25  # screen pixels: a ring's width, and that of the black on either side of it
COLOURS = ("#f531e6", "#00b84f")  # these read on white and on black
_THICK = 1e6  # planes: along an axis that only the other image has, a ring shows wherever the slider stands
_CURRENT, _OFF = "#ff7a00", "#8c8c8c"


class Marker(NamedTuple):
    """A point of a pair; a `proposed` one is where the result puts the partner."""

    number: int
    side: int
    point: np.ndarray
    on: bool = True
    current: bool = False
    proposed: bool = False


class Markers:
    """A Points layer for each side. Its first half is black rims, so that a ring shows on its own colour."""

    def __init__(self, viewer: Viewer, stage: Stage) -> None:
        self._viewer, self._stage = viewer, stage
        # Either may come to lie over either image, and napari fixes a layer's number of axes.
        self._ndim = max(len(aligned_axes(SPACE[-x.grid.ndim :], x.image.axes)) for x in stage.sides)
        self.layers = [add_scaffolding(viewer, self._empty(side)) for side in range(2)]
        self._over: list[Side | None] = [None, None]
        camera_of(viewer).events.zoom.connect(self._resize)

    def draw(self, markers: list[Marker]) -> None:
        """Show those of the sides that can be seen."""
        showing = self._stage.showing
        for side, layer in enumerate(self.layers):
            if side in showing:
                self._fill(side, [marker for marker in markers if marker.side == side])
            if layer.visible != (side in showing):
                layer.visible = side in showing
        self._resize()

    def remove(self) -> None:
        """Take the layers out of the viewer."""
        camera_of(self._viewer).events.zoom.disconnect(self._resize)
        for layer in self.layers:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def _empty(self, side: int) -> Points:
        look = {"face_color": "transparent", "blending": "translucent_no_depth"}
        place = self._place(self._stage.sides[side])[1]
        layer = Points(name=f"{self._stage.sides[side].role} landmarks", ndim=self._ndim, **look, **place)
        layer.events.mode.connect(self._keep_from_editing)
        return layer

    def _keep_from_editing(self, event: Any) -> None:
        event.source.mode = "pan_zoom"

    def _resize(self) -> None:
        """Napari's own limits on the size would also thicken the ring, until it hid the spot."""
        for layer in self.layers:
            if layer.visible and len(layer.data):
                layer.size = RING * screen_pixel(self._viewer, layer) / abs(layer.scale[-1])

    def _place(self, over: Side) -> tuple[Any, dict[str, Any]]:
        axes = aligned_axes(SPACE[-over.grid.ndim :], over.image.axes)
        for other in self._stage.sides:
            if len(theirs := aligned_axes(SPACE[-other.grid.ndim :], other.image.axes)) == self._ndim:
                lacking = enumerate(list(theirs.values())[: self._ndim - len(axes)])
                axes = {
                    str(k): Axis(1, x.label, _THICK * x.scale, x.translate, x.unit) for k, x in lacking
                } | axes
        place = placement(over.grid, axes)
        units = zip(place["units"], axes.values(), strict=True)  # a series' axis stays a count
        return axes, place | {"units": tuple("pixel" if str(x.unit) == "pixel" else own for own, x in units)}

    def _fill(self, side: int, markers: list[Marker]) -> None:
        layer, over = self.layers[side], self._stage.sides[self._stage.lies_over(side)]
        axes, place = self._place(over)
        if self._over[side] is not over:
            self._over[side] = over
            for name in ("units", "scale", "translate", "affine"):
                setattr(layer, name, place[name])
        ndim = self._stage.sides[side].grid.ndim
        points = self._stage.drawn(side, np.reshape([each.point for each in markers], (-1, ndim)))
        data = on_every_channel(points[:, None], axes)[:, 0]
        markers = markers * (len(data) // max(len(markers), 1))
        layer.text.visible = False  # or napari would number the new points by the old list
        layer.data = np.r_[data, data]
        layer.selected_data = set()
        if markers:
            colours = [_CURRENT if each.current else COLOURS[side] if each.on else _OFF for each in markers]
            numbers = [str(each.number) + "?" * each.proposed for each in markers]
            colours, numbers = ["#000000"] * len(markers) + colours, [""] * len(markers) + numbers
            layer.border_color = colours
            layer.border_width = np.repeat([_BAND + 2 * _RIM, _BAND], len(markers)) / RING
            layer.text = {
                "string": {"array": [" " * (2 * len(text) + 5) + text for text in numbers], "default": ""},
                "color": {"array": colours, "default": _OFF},
                "size": 13,
                "anchor": "center",
            }
            layer.text.visible = True
