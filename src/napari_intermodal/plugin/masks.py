"""Masks from Labels and Shapes layers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels, Layer
from skimage.draw import polygon2mask

from ..geometry.grid import Grid
from ..geometry.image import Image, on_grid
from ..geometry.pixels import grid_within
from ..geometry.series import frames_of
from ..io.layout import axes_of
from ..runtime.errors import InputError
from .axes import roles_over
from .layers import Snapshot, snapshot, world_coordinates

Mask = Callable[[], Image | None]
"""Makes the mask, in a worker."""

_DRAWN_PIXELS = {2: 1 << 22, 3: 1 << 25}  # at most; shapes over a slide are filled on a coarser grid
_ELLIPSE_POINTS = 96  # their polygon stays within a thousandth of the radius


def mask_of(layer: Layer | None, on: Snapshot) -> Mask:
    """The mask that a layer draws over an image. In a volume, a shape reaches through all planes."""
    if layer is None:
        return lambda: None
    if isinstance(layer, Labels):
        return partial(without_channels, snapshot(layer, roles_over(layer, on.axes)).image, np.any)
    outlines = [outline(*shape) for shape in zip(layer.data, layer.shape_type, strict=True)]
    if not outlines:
        raise InputError(f"The mask {layer.name!r} has no shapes. Draw one, or use no mask.")
    return partial(_filled, world_coordinates(layer, outlines, on.axes, on.image.unit), on.image.grid)


def for_frames(mask: Mask) -> list[Image] | Image | None:
    """The mask of a series, in a worker. A frame with no paint takes that of the nearest one with some."""
    if (image := mask()) is None or image.series_axis is None:
        return image
    frames = frames_of(image)
    painted = np.flatnonzero([np.asarray(frame.levels[-1]).any() for frame in frames])
    if not painted.size:
        raise InputError("The mask is empty. Paint where to look, in any frame, or use no mask.")
    return [frames[painted[np.abs(painted - index).argmin()]] for index in range(len(frames))]


def on_frame(mask: Mask, index: int) -> Mask:
    """The mask of one frame of a series."""

    def make() -> Image | None:
        masks = for_frames(mask)
        return masks[min(index, len(masks) - 1)] if isinstance(masks, list) else masks

    return make


def outline(vertices: np.ndarray, kind: str) -> np.ndarray:
    """A shape's (n, ndim) vertices; napari gives an ellipse as the corners of its box."""
    if kind != "ellipse":
        return vertices
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)[:, None]
    a, b = (vertices[1] - vertices[0]) / 2, (vertices[3] - vertices[0]) / 2
    return vertices.mean(0) + np.cos(angles) * a + np.sin(angles) * b


def without_channels(labels: Image, join: Callable[..., Any]) -> Image:
    """What is painted on any channel counts for all. `join` reduces an array along an axis."""
    if labels.channel_axis is None:
        return labels
    letters = axes_of(labels).replace("C", "")
    series_axis = letters.index("T") if "T" in letters else None
    painted = join(np.asarray(labels.data), labels.channel_axis)
    return Image(painted, affine=labels.affine, unit=labels.unit, series_axis=series_axis)


def _filled(outlines: list[np.ndarray], image: Grid) -> Image:
    grid = grid_within(image, _DRAWN_PIXELS[image.ndim])
    inside = np.zeros(grid.shape, bool)
    for points in map(grid.to_index, outlines):
        plane = np.sort(np.argsort(np.ptp(points, axis=0), kind="stable")[-2:])
        view = np.moveaxis(inside, plane, (-2, -1))
        view |= polygon2mask(view.shape[-2:], points[:, plane])
    return on_grid(inside, grid)
