"""Results as layers to be. A worker makes them, so that the main thread has no pixel to compute."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..geometry.grid import Grid, homogeneous
from ..geometry.image import Image
from ..geometry.lazy import boxes, chunk_shape, load, stream
from ..io.layout import arranged, axes_of
from ..runtime.progress import Progress
from .layers import SPACE, Axes, Axis, Snapshot

LayerData = tuple[Any, dict[str, Any], str]
"""A layer as napari's plugins pass it: the data, the properties and the kind."""

_HELD_BYTES = 1 << 26  # of a coarsest level that is computed at once; a larger one stays lazy


@dataclass(frozen=True, eq=False)
class LayerSpec:
    """A layer to be. An update renews `data` and `state`, and leaves `style` as the user has set it."""

    kind: str
    data: Any
    state: dict[str, Any]
    style: dict[str, Any] = field(default_factory=dict)


Specs = dict[Hashable, LayerSpec]
"""The layers of one result, each under a key that the next result reuses."""


def image_spec(image: Image, over: Axes, name: str, *, kind: str = "image", **style: Any) -> LayerSpec:
    """An Image or Labels layer that lies over one with the axes `over`, on all its frames and channels."""
    rgb = style.pop("rgb", False)
    own = axes_of(image)[:-1] + "S" if rgb else axes_of(image)
    axes = aligned_axes(own.removesuffix("S"), over)
    if image.frame_interval and "T" not in over:
        axes["T"] = Axis(scale=image.frame_interval, unit="s")
    levels = [arranged(level, own, "".join(axes) + "S" * rgb) for level in image.levels]
    if repeats := {
        index: axis.size for index, (letter, axis) in enumerate(axes.items()) if letter not in own
    }:
        levels = [np.broadcast_to(x, [repeats.get(i, n) for i, n in enumerate(x.shape)]) for x in levels]
    form = {"multiscale": len(levels) > 1} | ({"rgb": rgb} if kind == "image" else {})
    state = {"name": name} | placement(image.grid, axes)
    return LayerSpec(kind, levels if len(levels) > 1 else levels[0], state, style | form)


def restyled(image: Image, like: Snapshot, over: Axes, name: str, **style: Any) -> LayerSpec:
    """A resampled layer, with the look and the other axes of the one it came from."""
    own = {letter: axis for letter, axis in like.axes.items() if letter not in SPACE}
    axes = {letter: axis for letter, axis in own.items() if letter not in over} | {**over, **own}
    kind = "image" if "rgb" in like.style else "labels"
    return image_spec(image, axes, name, kind=kind, **like.style | style)


def aligned_axes(own: str, over: Axes) -> dict[str, Axis]:
    """The axes that a layer with the letters `own` needs, to line up with one that has the axes `over`."""
    letters = [letter for letter in own if letter not in over] + list(over)
    first = min(map(letters.index, own))
    return {letter: over.get(letter, Axis()) for letter in letters[first:]}


def placement(grid: Grid, axes: Axes) -> dict[str, Any]:
    """The arguments that put a layer's data coordinates on the pixels of `grid`."""
    space = [index for index, letter in enumerate(axes) if letter in SPACE]
    matrix = homogeneous(np.diag([a.scale for a in axes.values()]), [a.translate for a in axes.values()])
    matrix[np.ix_([*space, -1], [*space, -1])] = grid.affine
    linear, rest = matrix[:-1, :-1], np.eye(len(matrix))
    scale, translate = linear.diagonal(), matrix[:-1, -1]
    if (linear != np.diag(scale)).any():
        scale, translate = np.linalg.norm(linear, axis=0), np.zeros(len(axes))
        rest = homogeneous(linear / scale, matrix[:-1, -1])
    return {
        "scale": scale,
        "translate": translate,
        "affine": rest,
        "units": tuple(grid.unit or "pixel" if key in SPACE else axis.unit for key, axis in axes.items()),
        "axis_labels": tuple(axis.label or key.lower() for key, axis in axes.items()),
    }


def on_every_channel(rows: np.ndarray, axes: Axes) -> np.ndarray:
    """Repeat (n, k, ndim) spatial coordinates along the other `axes`. Only the first of each k is a place."""
    for column, (letter, axis) in enumerate(axes.items()):
        if letter not in SPACE:
            first = np.arange(rows.shape[1]) == 0
            rows = np.concatenate(
                [np.insert(rows, column, index * first, axis=2) for index in range(axis.size)]
            )
    return rows


def with_state(spec: LayerSpec, **state: Any) -> LayerSpec:
    """A layer with more properties that every update renews."""
    return replace(spec, state=spec.state | state)


def settled(image: Image, progress: Progress) -> Image:
    """An image with its coarsest level computed, if that is small. A series stays lazy, frame by frame."""
    *finer, last = image.levels
    if image.series_axis is not None or math.prod(last.shape) * last.dtype.itemsize > _HELD_BYTES:
        return image
    return image.with_data([*finer, _loaded(last, progress)])


def _loaded(data: Any, progress: Progress) -> np.ndarray:
    if isinstance(data, np.ndarray):
        return data
    out, parts = np.empty(data.shape, data.dtype), list(boxes(data.shape, chunk_shape(data)))
    pieces = stream(partial(load, data), parts, _HELD_BYTES, partial(progress, "Drawing the result"))
    for box, piece in zip(parts, pieces, strict=True):
        out[box] = piece
    return out
