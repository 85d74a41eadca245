"""Which of the two images the canvas shows, and where their pixels lie on it."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer, Vectors

from ...layers import SPACE, spatial_columns, world_coordinates
from ...outputs import is_scaffolding, reveal
from ...quirks import camera_of, canvas_size
from ...sliders import centre_of_view, coordinates_at, hidden_axes, position_of
from .pairs import SOURCE, TARGET
from .subject import Fit, Side, Subject

BOTH = frozenset({SOURCE, TARGET})
_FEWEST_PIXELS = 8  # across the canvas, for anything to be recognised
_FILLED = 0.85  # the share of the canvas that a whole image takes, which leaves room for the caption


class Stage:
    """Shows the source, the target or both, and nothing else, until `leave`.

    Points are array indices of a side. The registered source, and the views, lie over the target's pixels.

    Attributes
    ----------
    outcome : Fit or None
        The result or preview on screen, if it is of these images.
    registered : bool
        Whether the source alone is shown as it was registered.
    """

    def __init__(self, viewer: Viewer, subject: Subject) -> None:
        self._viewer, self._subject, self._camera = viewer, subject, camera_of(viewer)
        self.sides = subject.enter()
        self.outcome: Fit | None = None
        self.registered = False
        self.asked: frozenset[int] = frozenset()
        self._before = {layer: layer.visible for layer in viewer.layers}
        self._left_at: dict[int, tuple[tuple[float, ...], float, tuple[float, ...]]] = {}

    @property
    def showing(self) -> frozenset[int]:
        """The sides that can be seen, also after the user has shown or hidden layers by hand."""
        if len(self.asked) == 1 and self.sides[SOURCE].layers == self.sides[TARGET].layers:
            return self.asked  # two channels of one layer, which a slider tells apart
        return frozenset(side for side in BOTH if self.top_layer(side) is not None)

    def top_layer(self, side: int) -> Layer | None:
        """The uppermost visible layer that shows a side."""
        own = set(self.sides[side].channels) - set(self.sides[1 - side].layers) | set(self.sides[side].layers)
        own |= {*self._subject.viewed(), *(self._moved if side == SOURCE else ())}
        return next(
            (layer for layer in reversed(self._viewer.layers) if layer.visible and layer in own), None
        )

    def lies_over(self, side: int) -> int:
        """The side on whose pixels a side is drawn."""
        layer = self.top_layer(side)
        return side if layer is None or layer in self.sides[side].channels else TARGET

    def across(self, side: int, points: np.ndarray) -> np.ndarray:
        """Where the result puts (..., ndim) points of one side on the other."""
        assert self.outcome is not None
        return self.outcome.across(side, points)

    def drawn(self, side: int, points: np.ndarray) -> np.ndarray:
        """Points of a side on the pixels that it `lies_over`."""
        return points if self.lies_over(side) == side else self.across(side, points)

    def point_at(
        self, side: int, position: Sequence[float], direction: np.ndarray | None = None
    ) -> np.ndarray | None:
        """The point of a side that is drawn at a position; in a 3D view, the brightest along `direction`."""
        if (layer := self.top_layer(side)) is None:
            return None
        dims, over = self._viewer.dims, self.sides[self.lies_over(side)]
        at: np.ndarray | None = coordinates_at(layer, dims, position)
        if direction is not None and dims.ndisplay == 3 and layer.ndim >= 3:
            at = _brightest(layer, self._viewer, position, direction)
        if at is None:
            return None
        (world,) = world_coordinates(layer, [at], over.image.axes, over.grid.unit)[0]
        point = over.grid.to_index(world)
        point = point if over is self.sides[side] else self.across(TARGET, point)
        return point if self.holds(side, point) else None

    def holds(self, side: int, point: Sequence[float] | np.ndarray) -> bool:
        """Whether a point lies on a side's pixels."""
        shape = np.array(self.sides[side].grid.shape)
        return bool((np.abs(point - (shape - 1) / 2) <= shape / 2).all())

    def position(self, side: int, point: Sequence[float] | np.ndarray) -> np.ndarray:
        """Where in the viewer a point of a side is drawn."""
        return self._position(self.lies_over(side), self.drawn(side, np.array(point, float)))

    def on_screen(self, side: int, point: np.ndarray) -> bool:
        """Whether a point lies on the plane that the sliders show."""
        layer, dims = self.sides[self.lies_over(side)].layers[0], self._viewer.dims
        own, shown = (coordinates_at(layer, dims, list(x)) for x in (self.position(side, point), dims.point))
        return bool((own == shown)[hidden_axes(layer, dims)].all())

    def show(self, sides: Collection[int]) -> None:
        """Show these sides and hide all else. Where that leads to other pixels, look as they were left."""
        before = self._pixels_shown() if self.asked else None
        if before is not None:
            self._left_at[before] = self._camera.center, self._camera.zoom, self._viewer.dims.point
        self.asked = frozenset(sides)
        self._arrange()
        if (now := self._pixels_shown()) != before and now in self._left_at:
            self._camera.center, self._camera.zoom, point = self._left_at[now]
            self._slide_to(point)
        elif now != before and (before is not None or not self._in_sight(now)):
            self._fit(now)
        if len(self.asked) == 1:
            self._slide_to_channel(self.sides[now])

    def flip(self, side: int, here: np.ndarray | None, there: np.ndarray | None) -> None:
        """Show one side, with `there` on it at the place on screen where `here` on the other was."""
        if here is None or there is None or not self.holds(side, there):
            self.show({side})
            return
        was, zoom = self.lies_over(1 - side), self._camera.zoom
        offset = (
            self._displayed(self.position(1 - side, here)) - self._camera.center[-self._n_shown :]
        ) * zoom
        whole = zoom <= self._zoom_to_fit(was) / _FILLED
        self.show({side})
        if (now := self.lies_over(side)) == was:
            self.look_at(side, there, centred=False)
        elif whole:
            self._fit(now)
            self.look_at(side, there, centred=False)
        else:
            self._camera.zoom = zoom * self._magnification(was)
            self.look_at(side, there)
            self._centre_on(self._displayed(self.position(side, there)) - offset / self._camera.zoom)

    def look_at(self, side: int, point: Sequence[float] | np.ndarray, centred: bool = True) -> None:
        """Go to a point's plane, and put it in the middle."""
        position = self.position(side, point)
        self._slide_to(position)
        if centred:
            self._centre_on(self._displayed(position))

    def take_over(self) -> None:
        """Go on with what the user has chosen to show by hand."""
        self.asked = self.showing or self.asked
        if self.showing == {SOURCE} and self._moved:
            self.registered = self.lies_over(SOURCE) == TARGET

    def _arrange(self) -> None:
        """Show the layers of the sides that were asked for."""
        source, target = self.sides
        as_registered = self._moved if self.registered or self.asked == BOTH else []
        wanted = {SOURCE: as_registered or source.layers, TARGET: target.layers}
        shown = {layer for side in self.asked for layer in wanted[side]}
        for layer in self._viewer.layers:
            self._before.setdefault(layer, layer.visible)
            is_marker = _is_marker(layer) and layer not in source.layers
            if not is_marker and layer.visible != (layer in shown):
                layer.visible = layer in shown

    def leave(self) -> None:
        """Show the layers that were showing; a result stands in for the source, and lies on the target."""
        if self.outcome is not None:
            self.show(BOTH)
            own = {*self.sides[SOURCE].layers, *self.sides[TARGET].layers, *self._moved}
        else:
            own = set()
        others = [layer for layer in self._viewer.layers if layer not in own]
        for layer in others:
            layer.visible = False
        reveal(self._viewer, [layer for layer in others if self._before.get(layer, True)])
        self._subject.leave()

    @property
    def _moved(self) -> list[Layer]:
        return self._subject.moved(self.outcome) if self.outcome else []

    @property
    def _n_shown(self) -> int:
        return len(self._viewer.dims.displayed)

    def _pixels_shown(self) -> int:
        return self.lies_over(max(self.showing or self.asked))

    def _position(self, side: int, point: np.ndarray) -> np.ndarray:
        layer, dims = self.sides[side].layers[0], self._viewer.dims
        at = coordinates_at(layer, dims, dims.point)
        at[spatial_columns(layer, self.sides[side].image.axes)] = point
        hidden = hidden_axes(layer, dims)
        at[hidden] = np.rint(at[hidden])
        return position_of(layer, dims, at)

    def _displayed(self, position: np.ndarray) -> np.ndarray:
        return position[list(self._viewer.dims.displayed)]

    def _corners(self, side: int) -> np.ndarray:
        shape = self.sides[side].grid.shape
        corners = np.argwhere(np.ones([2] * len(shape))) * shape - 0.5
        return np.array([self._displayed(self._position(side, corner)) for corner in corners])

    def _zoom_to_fit(self, side: int) -> float:
        return float(_FILLED * (canvas_size(self._viewer) / np.ptp(self._corners(side), axis=0)[-2:]).min())

    def _in_sight(self, side: int) -> bool:
        """Whether the user is looking at this side already, neither from afar nor from too close."""
        corners, centre = self._corners(side), self._camera.center[-self._n_shown :]
        inside = ((corners.min(0) <= centre) & (centre <= corners.max(0))).all()
        closer = self._camera.zoom / self._zoom_to_fit(side)
        return bool(inside and 1 / _FILLED**2 < closer < max(self.sides[side].grid.shape) / _FEWEST_PIXELS)

    def _fit(self, side: int) -> None:
        self._camera.zoom = self._zoom_to_fit(side)
        self._centre_on(self._corners(side).mean(0))
        if (
            self.point_at(min(self.showing or self.asked), centre_of_view(self._viewer)) is None
        ):  # no plane of it shows
            self._slide_to(self._position(side, (np.array(self.sides[side].grid.shape) - 1) // 2))

    def _magnification(self, was: int) -> float:
        """How much larger the specimen is drawn on one side's pixels than on the other's."""
        if self.outcome is None:
            return self._zoom_to_fit(1 - was) / self._zoom_to_fit(was)
        ends = np.tile(np.array(self.sides[was].grid.shape) // 2, (2, 1)).astype(float)
        ends[:, -2:] *= [[0], [2]]  # across one plane, since the other side may have no depth
        here, there = (
            np.linalg.norm(self._position(side, points[1]) - self._position(side, points[0]))
            for side, points in ((was, ends), (1 - was, self.across(was, ends)))
        )
        return float(here / there)

    def _centre_on(self, displayed: np.ndarray) -> None:
        self._camera.center = (*[0.0] * (3 - len(displayed)), *displayed.tolist())

    def _slide_to(self, position: Sequence[float] | np.ndarray) -> None:
        dims = self._viewer.dims
        for axis in dims.not_displayed:
            dims.set_point(axis, position[axis - dims.ndim])

    def _slide_to_channel(self, side: Side) -> None:
        layer, dims = side.layers[0], self._viewer.dims
        if side.image.channel is not None and "C" in side.image.axes:
            at = coordinates_at(layer, dims, dims.point)
            at[[letter in SPACE for letter in side.image.axes].index(False)] = side.image.channel
            self._slide_to(position_of(layer, dims, at))


def _is_marker(layer: Layer) -> bool:
    return is_scaffolding(layer) and not isinstance(layer, Image | Vectors)


def _brightest(
    layer: Image, viewer: Viewer, position: Sequence[float], direction: np.ndarray
) -> np.ndarray | None:
    """The data coordinates of what a projection shows along a ray, from the level that napari draws."""
    near, step = (coordinates_at(layer, viewer.dims, list(position + along * direction)) for along in (0, 1))
    step = (step - near) / np.linalg.norm(step - near)
    data = layer.data[-1] if layer.multiscale else layer.data
    shape, coarse = np.array(layer.data.shape[: layer.ndim]), np.array(data.shape[: layer.ndim])
    middle, reach = (shape / 2 - near) @ step, np.linalg.norm(shape) / 2
    ray = near + np.arange(middle - reach, middle + reach, 0.5)[:, None] * step
    if not len(ray := ray[((ray > -0.5) & (ray < shape - 0.5)).all(1)]):
        return None
    voxels = ((ray + 0.5) * coarse / shape).astype(int).T
    values = np.asarray(getattr(data, "vindex", data)[*voxels], float).reshape(len(ray), -1).sum(1)
    values = np.nan_to_num(-values if layer.rendering == "minip" else values, nan=-np.inf)
    best = np.flatnonzero(values == values.max())
    return ray[best[len(best) // 2]]
