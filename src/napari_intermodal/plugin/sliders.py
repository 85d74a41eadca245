"""Which frame, plane and pixel of a layer are on screen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from napari.components import Dims
from napari.layers import Layer

from ..geometry.grid import Grid, apply_affine
from ..geometry.lazy import Box
from .axes import layer_shape
from .layers import SPACE, to_world, unit_factor


def plane_box(grid: Grid, sliders: Mapping[str, int]) -> Box:
    """The plane of a grid that the sliders show, with a thickness of one; all of it if there is none."""
    letters = SPACE[-grid.ndim :]
    return tuple(
        slice(sliders[x], sliders[x] + 1) if x in sliders and grid.ndim == 3 else slice(None) for x in letters
    )


def indices_at(layer: Layer, dims: Dims, position: Sequence[float]) -> np.ndarray:
    """The pixel of a layer that napari draws at a position in the viewer; it may lie outside the layer."""
    units = (dims.units or layer.units)[-layer.ndim :]
    ratios = [unit_factor(theirs, ours) for theirs, ours in zip(units, layer.units, strict=True)]
    world, matrix = np.multiply(position[-layer.ndim :], ratios), to_world(layer)
    hidden = _hidden_axes(layer, dims)
    shown = [axis for axis in range(layer.ndim) if axis not in hidden]
    # An oblique volume is sliced along its own planes, and each plane is drawn as if it were the first.
    found = np.empty(layer.ndim)
    found[hidden] = apply_affine(np.linalg.inv(matrix)[np.ix_([*hidden, -1], [*hidden, -1])], world[hidden])
    found[shown] = apply_affine(np.linalg.pinv(matrix[np.ix_([*shown, -1], [*shown, -1])]), world[shown])
    return np.rint(found).astype(int)


def slider_indices(layer: Layer, dims: Dims, letters: Sequence[str]) -> dict[str, int]:
    """The frame and plane of a layer that are on screen, by their axes' letters."""
    at = np.clip(indices_at(layer, dims, dims.point), 0, np.array(layer_shape(layer)) - 1)
    return {letters[axis]: int(at[axis]) for axis in _hidden_axes(layer, dims)}


def _hidden_axes(layer: Layer, dims: Dims) -> list[int]:
    """The axes of a layer that the viewer's sliders choose a plane of."""
    order = [axis - dims.ndim + layer.ndim for axis in dims.order if axis >= dims.ndim - layer.ndim]
    return sorted(order[: -dims.ndisplay])
