"""Arrows for the deformation, as many as can be read in the part of the image that is on screen."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QObject, QTimer

from ...geometry.grid import Grid, apply_affine, homogeneous
from ...geometry.pixels import grid_within
from ...geometry.transform import Transform
from ..layers import SPACE, Snapshot, spatial_columns
from ..outputs import outputs_of, show_outputs
from ..quirks import camera_of, canvas_size
from ..sliders import centre_of_view, coordinates_at, hidden_axes, screen_pixel
from ..specs import LayerSpec, Specs, aligned_axes, on_every_channel, placement
from .facts import lie_in
from .inputs import Inputs, Outcome

ARROWS = "arrows"
"""The key of their layer."""

_APART = {2: 36, 3: 100}  # screen pixels between arrows: on a plane, and in a 3D view, where they overlap
_MOST_ALONG = {2: 48, 3: 6}  # arrows along each axis
_WIDTH = 3  # screen pixels
_GAINS = (1, 2, 3, 5, 10, 20)  # by which short arrows may be lengthened: round, for the layer's name
_REST_MS = 60  # after the camera's last move
_N_SAMPLES = 512  # arrows whose lengths set the gain
_USUAL = 90  # the percentile of those lengths; a few long arrows must not shrink all
_STEPS_AN_OCTAVE = 4  # of the arrows' distance, so that they stay put under a slight zoom


class Sight(NamedTuple):
    """What is on screen, in a grid's pixels: `reach` to each side of the `centre`, and none across a plane.

    `pitch` is the distance between arrows, in the grid's world.
    """

    centre: np.ndarray
    reach: np.ndarray
    pitch: float


def arrows(
    transform: Transform, inputs: Inputs, sight: Sight | None = None, on_white: bool = False
) -> LayerSpec:
    """From where points of the source were after the affine step to where they went."""
    grid = transform.target
    half = np.array(grid.shape) / 2
    sight = sight or Sight(half, half, grid.extent.max() / _MOST_ALONG[3])
    coarse = grid_within(grid, _N_SAMPLES).points().reshape(-1, grid.ndim)
    lengths = np.linalg.norm(_steps(transform, grid.to_index(coarse))[:, 1] * grid.spacing, axis=1)
    usual = float(np.percentile(lengths, _USUAL)) if len(lengths) else 0.0
    pitch = max(sight.pitch, usual, grid.spacing.min())  # closer arrows would run into one another
    gain = max(gain for gain in _GAINS if gain * usual <= pitch)
    vectors = _steps(transform, _lattice(grid, sight._replace(pitch=pitch)))
    vectors[:, 1] *= (shown := sight.reach > 0)
    # An arrow that left the image would lengthen the viewer's sliders.
    vectors = vectors[lie_in(grid, grid.to_world(vectors[:, 0] + gain * vectors[:, 1]))]
    # Napari draws an arrow's width in the layer's pixels, so these must be square.
    side = grid.spacing[shown].max()
    widen = np.where(shown, side / grid.spacing, 1)
    square = Grid(grid.shape, grid.affine @ homogeneous(np.diag(widen)), grid.unit)
    axes = aligned_axes(SPACE[-grid.ndim :], inputs.over)
    state = {"name": f"{inputs.name} deformation" + f" ×{gain}" * (gain > 1), "length": gain}
    state |= {"edge_width": _WIDTH * sight.pitch / _APART[max(shown.sum(), 2)] / side} | placement(
        square, axes
    )
    look = {"vector_style": "arrow", "opacity": 0.9, "blending": "translucent_no_depth"}
    look["edge_color"] = "#005a32" if on_white else "#ffd21f"
    return LayerSpec("vectors", on_every_channel(vectors / widen, axes), state, look)


class Arrows:
    """Draws a result's arrows anew when the zoom, the place or the plane changes."""

    def __init__(self, viewer: Viewer, parent: QObject) -> None:
        self._viewer = viewer
        self._outcome: Outcome | None = None
        self._rest = QTimer(parent)
        self._rest.setSingleShot(True)
        self._rest.timeout.connect(self._draw)
        camera, dims = camera_of(viewer).events, viewer.dims.events
        for emitter in (camera.zoom, camera.center, dims.point, dims.order, dims.ndisplay):
            emitter.connect(self._on_move)

    def follow(self, outcome: Outcome | None) -> None:
        """Draw this result's from now on."""
        self._outcome = None if outcome is None or outcome.inputs.is_series else outcome
        self._draw()

    def _on_move(self, event: Any) -> None:
        if self._outcome is not None:
            self._rest.start(_REST_MS)

    def in_sight(self, outcome: Outcome, specs: Specs) -> Specs:
        """A result's layers, with the arrows that it would get at once; napari is slow to change them."""
        spec = self._sighted(outcome) if ARROWS in specs and not outcome.inputs.is_series else None
        if spec is None or ARROWS not in outputs_of(self._viewer, outcome.inputs.owner):
            return specs
        return specs | {ARROWS: replace(spec, style=specs[ARROWS].style)}

    def _draw(self) -> None:
        self._rest.stop()
        if self._outcome is None:
            return
        owner = self._outcome.inputs.owner
        if (layer := outputs_of(self._viewer, owner).get(ARROWS)) is not None:
            layer.events.visible.connect(self._on_move)
            if layer.visible and (spec := self._sighted(self._outcome)):
                if np.array_equal(spec.data, layer.data):
                    spec = replace(spec, data=layer.data)
                show_outputs(self._viewer, owner, {ARROWS: spec}, keep_others=True)

    def _sighted(self, outcome: Outcome) -> LayerSpec | None:
        inputs, transform = outcome.inputs, outcome.result.transform
        target = next((each for each in self._viewer.layers if each.unique_id == inputs.target[0].id), None)
        if target is None or transform.field is None:
            return None
        return arrows(transform, inputs, _sight(self._viewer, target, inputs.target[0], transform.target))


def _sight(viewer: Viewer, layer: Layer, target: Snapshot, grid: Grid) -> Sight:
    dims, space = viewer.dims, spatial_columns(layer, target.axes)
    shown = ~np.isin(space, hidden_axes(layer, dims))
    pixel = screen_pixel(viewer, layer)
    reach = shown * pixel * np.linalg.norm(canvas_size(viewer)) / 2 / grid.spacing
    n_shown = max(int(shown.sum()), 2)
    widest = np.minimum(2 * reach * grid.spacing, grid.extent).max()
    pitch = max(_APART[n_shown] * pixel, widest / _MOST_ALONG[n_shown])
    pitch = 2 ** (math.ceil(_STEPS_AN_OCTAVE * math.log2(pitch)) / _STEPS_AN_OCTAVE)
    return Sight(coordinates_at(layer, dims, centre_of_view(viewer))[space], reach, pitch)


def _lattice(grid: Grid, sight: Sight) -> np.ndarray:
    lines = []
    for n, step, centre, reach in zip(grid.shape, sight.pitch / grid.spacing, *sight[:2], strict=True):
        low, high, middle = max(centre - reach, 0), min(centre + reach, n - 1), (n - 1) / 2
        counts = np.arange(math.ceil((low - middle) / step), math.floor((high - middle) / step) + 1)
        lines.append(middle + step * counts if reach else np.clip([centre], 0, n - 1))
    return np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, grid.ndim)


def _steps(transform: Transform, starts: np.ndarray) -> np.ndarray:
    """The (n, 2, ndim) starts and steps, for those of the starts that the source reaches."""
    grid = transform.target
    in_source = apply_affine(transform.matrix, grid.to_world(starts))
    inside = lie_in(transform.source, in_source)
    ends = grid.to_index(transform.source_to_target(in_source[inside]))
    return np.stack([starts[inside], ends - starts[inside]], 1)
