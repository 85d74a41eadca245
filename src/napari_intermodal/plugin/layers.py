"""Layers as `Image`s and world coordinates.

What reads a layer runs on the main thread and reads no pixel. What it returns is safe to use in a worker.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer
from napari.utils.transforms import Affine

from ..geometry.grid import apply_affine, homogeneous, unit_ratio
from ..geometry.image import Image
from ..geometry.series import split_channels, take_frame
from ..io.layout import in_seconds, plain_unit
from ..runtime.errors import InputError
from .axes import guess_roles, layer_shape, letters_of

SPACE = "ZYX"
COLOURS = ("red", "green", "blue", "alpha")
_STYLE = (
    "colormap",
    "contrast_limits",
    "gamma",
    "blending",
    "opacity",
    "interpolation2d",
    "rendering",
    "contour",
)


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
    channel: int | None = None

    @property
    def key(self) -> Hashable:
        """Tells apart the layers, and the channels of one layer."""
        return self.id if self.channel is None else (self.id, self.channel)

    def one_channel(self, index: int) -> Snapshot:
        """One channel as a grey image. It keeps its layer's `axes`, so that results line up with that."""
        name = COLOURS[index] if self.style.get("rgb") else f"channel {index}"
        image, style = split_channels(self.image)[index], self.style | {"rgb": False}
        return replace(self, name=f"{self.name} {name}", image=image, style=style, channel=index)

    def frame(self, index: int) -> Snapshot:
        """One frame of a series; any other layer as it is."""
        if "T" not in self.axes:
            return self
        axes = {letter: axis for letter, axis in self.axes.items() if letter != "T"}
        return replace(self, image=take_frame(self.image, index), axes=axes)


def snapshot(layer: Layer, roles: Sequence[str] | None = None) -> Snapshot:
    """Read a layer's pixels, place and look; `roles` are those of its leading axes."""
    letters = letters_of(layer, guess_roles(layer) if roles is None else roles)
    rgb = getattr(layer, "rgb", False)
    space = [index for index, letter in enumerate(letters) if letter in SPACE]
    unit = plain_unit(str(layer.units[-1]))
    matrix = to_world(layer)
    axes = dict(zip(letters, layer_axes(layer, layer_shape(layer)), strict=True))
    image = Image(
        list(layer.data) if layer.multiscale else layer.data,  # as an array, a pyramid is its coarsest level
        affine=_restated(layer, space, unit) @ matrix[np.ix_([*space, -1], [*space, -1])],
        unit=unit,
        channel_axis=-1 if rgb else letters.index("C") if "C" in letters else None,
        series_axis=letters.index("T") if "T" in letters else None,
        frame_interval=in_seconds(axes["T"].scale, str(axes["T"].unit)) if "T" in axes else None,
    )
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
        frame_interval=first.frame_interval,
        channel_names=[each.name for each in channels],
    )


def world_coordinates(
    layer: Layer, coordinates: Sequence[Any], over: Axes, unit: str | None
) -> list[np.ndarray]:
    """Arrays of a layer's data coordinates, as (n, ndim) points in the world of the image under it."""
    space = spatial_columns(layer, over)
    matrix = _restated(layer, space, unit) @ to_world(layer)[[*space, -1]]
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
    matrix = to_world(layer)
    columns = sizes, layer.axis_labels, matrix.diagonal(), matrix[:, -1], layer.units
    return [Axis(*entries) for entries in zip(*columns, strict=False)]


def spatial_columns(layer: Layer, axes: Axes) -> list[int]:
    """Which of a layer's axes are an image's spatial ones. napari lines axes up from the last."""
    space = [index - len(axes) + layer.ndim for index, letter in enumerate(axes) if letter in SPACE]
    if layer.ndim < len(space):
        raise InputError(f"{layer.name!r} is {layer.ndim}D, but the image is {len(space)}D. Choose another.")
    return space if space[0] >= 0 else list(range(layer.ndim - len(space), layer.ndim))


def to_world(layer: Layer) -> np.ndarray:
    """The matrix from a layer's data coordinates to its world, in its own units."""
    own = Affine(scale=layer.scale, translate=layer.translate, rotate=layer.rotate, shear=layer.shear)
    return layer.affine.affine_matrix @ own.affine_matrix


def unit_factor(old: Any, new: Any) -> float:
    """What turns a length in one of napari's units into another."""
    return unit_ratio(*(plain_unit(str(unit or "")) for unit in (old, new)))


def _restated(layer: Layer, axes: Sequence[int], unit: str | None) -> np.ndarray:
    """Napari draws layers of different units aligned, but does not convert their coordinates."""
    return homogeneous(np.diag([unit_factor(layer.units[axis], unit) for axis in axes]))


def _stacked(arrays: Sequence[Any]) -> Any:
    if all(type(array) is np.ndarray for array in arrays):
        return np.stack(arrays)
    import dask.array as da

    return da.stack([_lazy(array) for array in arrays])


def _lazy(array: Any) -> Any:
    import dask.array as da

    return array if isinstance(array, da.Array) else da.from_array(array, name=False)
