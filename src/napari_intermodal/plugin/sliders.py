"""Which frame, plane and pixel of a layer are on screen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from napari import Viewer
from napari.components import Dims
from napari.layers import Layer

from ..geometry.grid import Grid, apply_affine, homogeneous
from ..geometry.lazy import Box
from .axes import layer_shape
from .layers import SPACE, to_world, unit_factor
from .quirks import camera_of


def plane_box(grid: Grid, sliders: Mapping[str, int]) -> Box:
    """The plane of a grid that the sliders show, with a thickness of one; all of it if there is none."""
    letters = SPACE[-grid.ndim :]
    return tuple(
        slice(sliders[x], sliders[x] + 1) if x in sliders and grid.ndim == 3 else slice(None) for x in letters
    )


def indices_at(layer: Layer, dims: Dims, position: Sequence[float]) -> np.ndarray:
    """The pixel of a layer that napari draws at a position in the viewer; it may lie outside the layer."""
    return np.rint(coordinates_at(layer, dims, position)).astype(int)


def coordinates_at(layer: Layer, dims: Dims, position: Sequence[float]) -> np.ndarray:
    """Like `indices_at`, but only the axes that the sliders choose are rounded to whole pixels."""
    found = apply_affine(_from_viewer(layer, dims), position[-layer.ndim :])
    hidden = hidden_axes(layer, dims)
    found[hidden] = np.rint(found[hidden])
    return found


def position_of(layer: Layer, dims: Dims, coordinates: np.ndarray) -> np.ndarray:
    """The position in the viewer at which napari draws a layer's data coordinates."""
    position = np.array(dims.point, float)
    position[-layer.ndim :] = apply_affine(np.linalg.pinv(_from_viewer(layer, dims)), coordinates)
    return position


def centre_of_view(viewer: Viewer) -> list[float]:
    """The position in the middle of the canvas."""
    position, shown = np.array(viewer.dims.point, float), list(viewer.dims.displayed)
    position[shown] = camera_of(viewer).center[-len(shown) :]
    return position.tolist()


def screen_pixel(viewer: Viewer, layer: Layer) -> float:
    """The width of a pixel of the screen, in a layer's world."""
    return unit_factor((viewer.dims.units or layer.units)[-1], layer.units[-1]) / camera_of(viewer).zoom


def slider_indices(layer: Layer, dims: Dims, letters: Sequence[str]) -> dict[str, int]:
    """The frame and plane of a layer that are on screen, by their axes' letters."""
    at = np.clip(indices_at(layer, dims, dims.point), 0, np.array(layer_shape(layer)) - 1)
    return {letters[axis]: int(at[axis]) for axis in hidden_axes(layer, dims)}


def hidden_axes(layer: Layer, dims: Dims) -> list[int]:
    """The axes of a layer that the viewer's sliders choose a plane of."""
    order = [axis - dims.ndim + layer.ndim for axis in dims.order if axis >= dims.ndim - layer.ndim]
    return sorted(order[: -dims.ndisplay])


def _from_viewer(layer: Layer, dims: Dims) -> np.ndarray:
    """The matrix from a position in the viewer to the data coordinates that are drawn there."""
    units = (dims.units or layer.units)[-layer.ndim :]
    ratios = [unit_factor(theirs, ours) for theirs, ours in zip(units, layer.units, strict=True)]
    matrix, found, hidden = to_world(layer), np.eye(layer.ndim + 1), hidden_axes(layer, dims)
    shown = [axis for axis in range(layer.ndim) if axis not in hidden]
    # An oblique volume is sliced along its own planes, and each plane is drawn as if it were the first.
    across, within = (np.ix_([*axes, -1], [*axes, -1]) for axes in (hidden, shown))
    found[across], found[within] = np.linalg.inv(matrix)[across], np.linalg.pinv(matrix[within])
    return found @ homogeneous(np.diag(ratios))
