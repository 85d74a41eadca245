"""Layers as `Image`s and world coordinates, and results as layers.

What reads a layer runs on the main thread and reads no pixel. What it returns is safe to use in a worker.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from napari.components import Dims
from napari.layers import Layer
from napari.utils.transforms import Affine

from ..geometry.grid import Grid, apply_affine, homogeneous, unit_ratio
from ..geometry.image import Image
from ..geometry.series import take_frame
from ..io.layout import arranged, axes_of, plain_unit
from ..runtime.errors import InputError
from .axes import guess_roles, layer_shape, letters_of

LayerData = tuple[Any, dict[str, Any], str]
"""A layer as napari's plugins pass it: the data, the properties and the kind."""

SPACE = "ZYX"
_STYLE = ("colormap", "contrast_limits", "gamma", "blending", "opacity", "interpolation2d", "rendering")


class Axis(NamedTuple):
    """One of a layer's axes. Only those outside space use `scale`, `translate` and `unit`."""

    size: int = 1
    label: str | None = None
    scale: float = 1.0
    translate: float = 0.0
    unit: Any = "pixel"


Axes = Mapping[str, Axis]
"""A layer's axes in their order, by letter: T, C, Z, Y, X."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An Image or Labels layer as it was when a button was pressed."""

    id: Hashable
    name: str
    image: Image
    axes: Axes
    style: dict[str, Any]

    def frame(self, index: int) -> Snapshot:
        """One frame of a series; any other layer as it is."""
        if "T" not in self.axes:
            return self
        axes = {letter: axis for letter, axis in self.axes.items() if letter != "T"}
        return replace(self, image=take_frame(self.image, index), axes=axes)


@dataclass(frozen=True, eq=False)
class LayerSpec:
    """A layer to be. An update renews `data` and `state`, and leaves `style` as the user has set it."""

    kind: str
    data: Any
    state: dict[str, Any]
    style: dict[str, Any] = field(default_factory=dict)


def snapshot(layer: Layer, roles: Sequence[str] | None = None) -> Snapshot:
    """Read a layer's pixels, place and look; `roles` are those of its leading axes."""
    letters = letters_of(layer, guess_roles(layer) if roles is None else roles)
    rgb = getattr(layer, "rgb", False)
    space = [index for index, letter in enumerate(letters) if letter in SPACE]
    unit = plain_unit(str(layer.units[-1]))
    matrix = _to_world(layer)
    image = Image(
        list(layer.data) if layer.multiscale else layer.data,  # as an array, a pyramid is its coarsest level
        affine=_restated(layer, space, unit) @ matrix[np.ix_([*space, -1], [*space, -1])],
        unit=unit,
        channel_axis=-1 if rgb else letters.index("C") if "C" in letters else None,
        series_axis=letters.index("T") if "T" in letters else None,
    )
    axes = dict(zip(letters, layer_axes(layer, layer_shape(layer)), strict=True))
    style = {name: getattr(layer, name) for name in (*_STYLE, "rgb") if hasattr(layer, name)}
    return Snapshot(layer.unique_id, layer.name, image, axes, style)


def merged(channels: Sequence[Snapshot]) -> Image:
    """Several layers as the channels of one image. This copies arrays in memory, so it is for a worker."""
    first = channels[0].image
    if len(channels) == 1:
        return first
    for each in channels:
        if each.image.data.shape != first.data.shape or not each.image.grid.matches(first.grid):
            raise InputError(
                f"{channels[0].name!r} and {each.name!r} differ in shape or place, so they are not channels "
                "of one image. Choose one of them, or give both the same scale and transform."
            )
        if each.image.channel_axis is not None:
            raise InputError(f"{each.name!r} has channels of its own. Choose it alone, or split it.")
    return Image(
        [_stacked(level) for level in zip(*(each.image.levels for each in channels), strict=False)],
        affine=first.affine,
        unit=first.unit,
        channel_axis=0,
        series_axis=None if first.series_axis is None else first.series_axis + 1,
        channel_names=[each.name for each in channels],
    )


def world_coordinates(
    layer: Layer, coordinates: Sequence[Any], over: Axes, unit: str | None
) -> list[np.ndarray]:
    """Arrays of a layer's data coordinates, as (n, ndim) points in the world of the image under it."""
    space = spatial_columns(layer, over)
    matrix = _restated(layer, space, unit) @ _to_world(layer)[[*space, -1]]
    return [apply_affine(matrix, np.reshape(each, (-1, layer.ndim))) for each in coordinates]


def frame_indices(layer: Layer, vertices: np.ndarray, over: Axes) -> np.ndarray | None:
    """The frame that each of a layer's vertices lies on, in the series under it; ``None`` if it has none."""
    column, series = list(over).index("T") - len(over) + layer.ndim, over["T"]
    if column < 0:
        return None
    times = vertices[:, column] * layer.scale[column] + layer.translate[column]
    return np.rint((times - series.translate) / series.scale).astype(int)


def layer_axes(layer: Layer, sizes: Sequence[int]) -> list[Axis]:
    """Describe each axis of a layer."""
    matrix = _to_world(layer)
    columns = sizes, layer.axis_labels, matrix.diagonal(), matrix[:, -1], layer.units
    return [Axis(*entries) for entries in zip(*columns, strict=False)]


def spatial_columns(layer: Layer, axes: Axes) -> list[int]:
    """Which of a layer's axes are an image's spatial ones. napari lines axes up from the last."""
    space = [index - len(axes) + layer.ndim for index, letter in enumerate(axes) if letter in SPACE]
    if layer.ndim < len(space):
        raise InputError(f"{layer.name!r} is {layer.ndim}D, but the image is {len(space)}D. Choose another.")
    return space if space[0] >= 0 else list(range(layer.ndim - len(space), layer.ndim))


def indices_at(layer: Layer, dims: Dims, position: Sequence[float]) -> np.ndarray:
    """The pixel of a layer that napari draws at a position in the viewer; it may lie outside the layer."""
    units = (dims.units or layer.units)[-layer.ndim :]
    ratios = [_ratio(theirs, ours) for theirs, ours in zip(units, layer.units, strict=True)]
    world, matrix = np.multiply(position[-layer.ndim :], ratios), _to_world(layer)
    hidden = hidden_axes(layer, dims)
    shown = [axis for axis in range(layer.ndim) if axis not in hidden]
    # An oblique volume is sliced along its own planes, and each plane is drawn as if it were the first.
    found = np.empty(layer.ndim)
    found[hidden] = apply_affine(np.linalg.inv(matrix)[np.ix_([*hidden, -1], [*hidden, -1])], world[hidden])
    found[shown] = apply_affine(np.linalg.pinv(matrix[np.ix_([*shown, -1], [*shown, -1])]), world[shown])
    return np.rint(found).astype(int)


def hidden_axes(layer: Layer, dims: Dims) -> list[int]:
    """The axes of a layer that the viewer's sliders choose a plane of."""
    order = [axis - dims.ndim + layer.ndim for axis in dims.order if axis >= dims.ndim - layer.ndim]
    return sorted(order[: -dims.ndisplay])


def slider_indices(layer: Layer, dims: Dims, letters: Sequence[str]) -> dict[str, int]:
    """The frame and plane of a layer that are on screen, by their axes' letters."""
    at = np.clip(indices_at(layer, dims, dims.point), 0, np.array(layer_shape(layer)) - 1)
    return {letters[axis]: int(at[axis]) for axis in hidden_axes(layer, dims)}


def was_dragged(layer: Layer) -> bool:
    """Whether a layer was moved after it was made, as napari's transform tool does."""
    first = getattr(layer, "_initial_affine", None)  # napari has no public record of it
    matrix = layer.affine.affine_matrix
    return first is not None and not np.array_equal(matrix, first.affine_matrix)


def image_spec(image: Image, over: Axes, name: str, *, kind: str = "image", **style: Any) -> LayerSpec:
    """An Image or Labels layer that lies over one with the axes `over`, on all its frames and channels."""
    rgb = style.pop("rgb", False)
    own = axes_of(image)[:-1] + "S" if rgb else axes_of(image)
    axes = aligned_axes(own.removesuffix("S"), over)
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


def with_state(spec: LayerSpec, **state: Any) -> LayerSpec:
    """A layer with more properties that every update renews."""
    return replace(spec, state=spec.state | state)


def _to_world(layer: Layer) -> np.ndarray:
    own = Affine(scale=layer.scale, translate=layer.translate, rotate=layer.rotate, shear=layer.shear)
    return layer.affine.affine_matrix @ own.affine_matrix


def _restated(layer: Layer, axes: Sequence[int], unit: str | None) -> np.ndarray:
    """Napari draws layers of different units aligned, but does not convert their coordinates."""
    return homogeneous(np.diag([_ratio(layer.units[axis], unit) for axis in axes]))


def _ratio(old: Any, new: Any) -> float:
    return unit_ratio(*(plain_unit(str(unit or "")) for unit in (old, new)))


def _stacked(arrays: Sequence[Any]) -> Any:
    if all(type(array) is np.ndarray for array in arrays):
        return np.stack(arrays)
    import dask.array as da

    return da.stack([x if isinstance(x, da.Array) else da.from_array(x, name=False) for x in arrays])
