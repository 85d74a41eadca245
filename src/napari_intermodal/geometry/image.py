"""An array that knows its axes and its place in the world."""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..runtime.errors import InputError
from .grid import Grid, checked_affine, homogeneous, is_length

LEAST_RGB_SIDE = 30  # pixels; in a smaller array, a last axis of 3 or 4 may as well be space


class Image:
    """A 2D or 3D image in world space, with optional channels and an optional series.

    Parameters
    ----------
    data : array-like, or a list of them
        A numpy, dask or zarr array, which is neither copied nor changed. A list of ever smaller arrays is
        a multiscale pyramid.
    spacing : float or (ndim,) array-like, optional
        The distance between pixel centres along each spatial axis, in `unit`. The default is 1.
    origin : (ndim,) array-like, optional
        The world coordinates of the first pixel's centre. The default is 0.
    affine : (ndim + 1, ndim + 1) array-like, optional
        Takes array indices to world coordinates, in place of `spacing` and `origin`.
    unit : str, optional
        The unit of the world coordinates, such as ``"um"``.
    channel_axis : int, optional
        The axis of the channels. As in napari, a last axis of 3 or 4 behind two sides of over 30 pixels
        is RGB(A), unless `spacing`, `origin` or `affine` count it as spatial.
    series_axis : int, optional
        The axis of time, or of serial sections.
    channel_names : sequence of str, optional
        A name for each channel.
    frame_interval : float, optional
        The time from one frame of the series to the next, in seconds.

    Attributes
    ----------
    data : array-like
        The pixels; of a pyramid, its finest level.
    levels : tuple of array-like
        All levels, finest first.
    grid : Grid
        The spatial shape, affine and unit.
    channel_axis, series_axis : int or None
    channel_names : tuple of str or None
    frame_interval : float or None
    """

    def __init__(
        self,
        data: Any,
        *,
        spacing: ArrayLike | None = None,
        origin: ArrayLike | None = None,
        affine: ArrayLike | None = None,
        unit: str | None = None,
        channel_axis: int | None = None,
        series_axis: int | None = None,
        channel_names: Sequence[str] | None = None,
        frame_interval: float | None = None,
    ) -> None:
        self.levels = _levels(data)
        self.data = self.levels[0]
        shape = tuple(self.data.shape)
        if channel_axis is None and _is_rgb(shape, series_axis, _stated_ndim(spacing, origin, affine)):
            channel_axis = -1
        self.channel_axis, self.series_axis = channel_axis, series_axis
        self.spatial_axes = _spatial_axes(shape, channel_axis, series_axis)
        placement = _placement(len(self.spatial_axes), spacing, origin, affine)
        unit = None if unit is None else str(unit)
        self.grid = Grid(tuple(int(shape[axis]) for axis in self.spatial_axes), placement, unit)
        if isinstance(channel_names, str) and self.n_channels == 1:
            channel_names = [channel_names]
        self.channel_names = None if channel_names is None else tuple(map(str, channel_names))
        if self.channel_names is not None and len(self.channel_names) != self.n_channels:
            raise InputError(
                f"There are {len(self.channel_names)} channel names for {self.n_channels} channels. "
                "Give one name a channel, and check channel_axis."
            )
        self.frame_interval = _interval(frame_interval, series_axis)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The distance between pixel centres along each spatial axis, in `unit`."""
        return tuple(self.grid.spacing.tolist())

    @property
    def origin(self) -> tuple[float, ...]:
        """The world coordinates of the first pixel's centre."""
        return tuple(self.grid.affine[:-1, -1].tolist())

    @property
    def affine(self) -> np.ndarray:
        """The (ndim + 1, ndim + 1) matrix that takes array indices to world coordinates."""
        return self.grid.affine

    @property
    def unit(self) -> str | None:
        """The unit of the world coordinates."""
        return self.grid.unit

    @property
    def n_channels(self) -> int:
        """The number of channels; 1 without a channel axis."""
        return 1 if self.channel_axis is None else int(self.data.shape[self.channel_axis])

    def with_data(self, data: Any, grid: Grid | None = None) -> Image:
        """Other pixels with the same axes, channel names and frame interval, on this grid or another."""
        grid = grid or self.grid
        return Image(
            data,
            affine=grid.affine,
            unit=grid.unit,
            channel_axis=self.channel_axis,
            series_axis=self.series_axis,
            channel_names=self.channel_names,
            frame_interval=self.frame_interval,
        )

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(np.asarray(self.data), dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        names = ("spacing", "origin", "unit", "channel_axis", "series_axis", "frame_interval")
        stated = [f"{name}={getattr(self, name)!r}" for name in names if getattr(self, name) is not None]
        return f"Image({self.data.dtype} {tuple(self.data.shape)}, {', '.join(stated)})"


def as_image(image: Any) -> Image:
    """An `Image` as it is, or a bare array with spacing 1."""
    return image if isinstance(image, Image) else Image(image)


def on_grid(data: Any, grid: Grid, *, channel_axis: int | None = None) -> Image:
    """An array as an `Image` that lies on `grid`."""
    return Image(data, affine=grid.affine, unit=grid.unit, channel_axis=channel_axis)


def placed_on(image: Image, grid: Grid) -> Image:
    """An image that states no geometry lies on a `grid` of its shape; any other stays where it is."""
    if image.grid.placed or is_length(image.unit) or image.grid.shape != grid.shape:
        return image
    return image.with_data(list(image.levels), grid)


def _levels(data: Any) -> tuple[Any, ...]:
    if isinstance(data, Image):
        raise InputError("The data is an Image already. Pass its .data to give it other axes or spacing.")
    if isinstance(data, Sequence) and any(isinstance(each, Image) for each in data):
        raise InputError("The data is a list of Images. Stack their .data, and give the spacing and axes.")
    if isinstance(data, Sequence) and len(data) and all(hasattr(level, "shape") for level in data):
        shapes = [tuple(level.shape) for level in data]
        shrinks = all(len(a) == len(b) and np.prod(a) > np.prod(b) for a, b in pairwise(shapes))
        if shrinks and len(shapes[0]) > 1:
            return tuple(_numeric(level) for level in data)
    return (_numeric(data),)


def _numeric(data: Any) -> Any:
    if isinstance(data, str | os.PathLike):
        raise InputError(f"{data} is a file's name, not an image. To open a file, use read_image.")
    if not isinstance(getattr(data, "dtype", None), np.dtype):
        try:
            data = np.asarray(data)
        except ValueError as error:
            raise InputError("The image's rows differ in length. Pass one rectangular array.") from error
    if data.dtype.kind not in "buif":
        remedy = {"c": "Take its magnitude.", "U": "To open a file, use read_image."}
        raise InputError(
            f"The image holds {data.dtype} values, not real numbers. "
            + remedy.get(data.dtype.kind, "Pass an array of integers or floats.")
        )
    if 0 in data.shape:
        raise InputError(f"The image is empty: its shape is {tuple(data.shape)}. Check how it was cropped.")
    return data


def _interval(seconds: Any, series_axis: int | None) -> float | None:
    if seconds is None:
        return None
    if series_axis is None:
        raise InputError("A frame interval needs frames. Name their axis with series_axis.")
    if not (isinstance(seconds, numbers.Real) and 0 < float(seconds) < np.inf):
        raise InputError(f"The frame interval cannot be {seconds!r}. Give a positive number of seconds.")
    return float(seconds)


def _stated_ndim(spacing: Any, origin: Any, affine: Any) -> int | None:
    if np.ndim(affine):
        return len(affine) - 1
    return next((len(values) for values in (spacing, origin) if np.ndim(values)), None)


def _is_rgb(shape: tuple[int, ...], series_axis: int | None, stated_ndim: int | None) -> bool:
    ndim = len(shape) - (series_axis is not None)
    if ndim < 3 or shape[-1] not in (3, 4) or series_axis in (-1, len(shape) - 1):
        return False
    return min(shape[-3:-1]) > LEAST_RGB_SIDE if stated_ndim is None else stated_ndim == ndim - 1


def _spatial_axes(shape: tuple[int, ...], *others: int | None) -> tuple[int, ...]:
    named = [axis for axis in others if axis is not None]
    known = all(
        isinstance(axis, int | np.integer) and axis in range(-len(shape), len(shape)) for axis in named
    )
    if not known or len({axis % len(shape) for axis in named}) < len(named):
        raise InputError(
            f"The axes {named} do not suit an array of shape {shape}. "
            "Give channel_axis and series_axis as two different axes of it."
        )
    spatial = tuple(sorted(set(range(len(shape))) - {axis % len(shape) for axis in named}))
    if len(spatial) not in (2, 3):
        remedy = (
            "Name the others with channel_axis and series_axis." if spatial[3:] else "Pass a whole image."
        )
        raise InputError(f"An array of shape {shape} has {len(spatial)} spatial axes, not 2 or 3. {remedy}")
    return spatial


def _placement(ndim: int, spacing: Any, origin: Any, affine: Any) -> np.ndarray:
    step, first = _per_axis(spacing, 1.0, ndim, "spacing"), _per_axis(origin, 0.0, ndim, "origin")
    if not step.all():
        raise InputError(f"The spacing {spacing} has a zero. Give the distance between pixel centres.")
    if affine is None:
        matrix = homogeneous(np.diag(step), first)
    else:
        matrix = checked_affine(affine, ndim, "The image's affine")
        lengths = np.linalg.norm(matrix[:-1, :-1], axis=0)
        same_step = spacing is None or np.allclose(np.abs(step), lengths, atol=0)
        if not (same_step and (origin is None or np.allclose(first, matrix[:-1, -1]))):
            raise InputError("The affine contradicts the spacing or origin. Give the affine alone.")
    matrix.flags.writeable = False
    return matrix


def _per_axis(values: Any, default: float, ndim: int, name: str) -> np.ndarray:
    try:
        numbers = np.broadcast_to(np.asarray(default if values is None else values, float), ndim)
    except (TypeError, ValueError):
        numbers = np.full(ndim, np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(
            f"The {name} {values} does not suit {ndim} spatial axes. Give a finite number for each, "
            "and name other axes with channel_axis and series_axis."
        )
    return numbers
