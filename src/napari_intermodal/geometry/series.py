"""The frames of an image that has a series axis."""

from __future__ import annotations

import os
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..runtime.errors import InputError
from .grid import Grid, homogeneous
from .image import Image, as_image, placed_on
from .lazy import load


def as_series(stack: Any) -> Image:
    """A stack as an `Image` with a series axis: its own, or else its first axis that holds no channels."""
    if not isinstance(stack, Image) and len(getattr(stack, "shape", ())) not in (2, 3):
        return Image(stack, series_axis=0)
    stack = as_image(stack)
    if stack.series_axis is not None:
        return stack
    if stack.grid.ndim == 2:
        raise InputError("This is a single 2D image. Pass a stack of frames, or name its series_axis.")
    return Image(
        list(stack.levels),
        affine=_of_planes(stack.grid),
        unit=stack.unit,
        channel_axis=stack.channel_axis,
        series_axis=stack.spatial_axes[0],
        channel_names=stack.channel_names,
    )


def _of_planes(grid: Grid) -> np.ndarray:
    """The 2D affine of a volume's planes. Planes that lie askew in the world keep only their spacing."""
    askew = np.abs(grid.affine[0, 1:3]).max() > 1e-6 * grid.spacing[1:].min()
    return homogeneous(np.diag(grid.spacing[1:])) if askew else grid.affine[1:, 1:]


def series_like(stack: Any, frame: Grid) -> Image:
    """A stack as a series. What it does not state, it shares with a `frame` of its shape."""
    shape = () if isinstance(stack, Image) else tuple(getattr(stack, "shape", ()))[1:]
    for spatial, channel_axis in ((shape, None), (shape[:-1], -1), (shape[1:], 1)):
        if spatial == frame.shape:
            return Image(
                stack, affine=frame.affine, unit=frame.unit, channel_axis=channel_axis, series_axis=0
            )
    if shape and frame.placed:
        raise InputError(
            f"The frames have shape {shape}, but those that were registered have {frame.shape}. "
            "Say where they lie, with Image(array, series_axis=0, spacing=..., origin=...)."
        )
    return placed_on(as_series(stack), frame)


def frames_of(stack: Any) -> list[Image]:
    """The frames of a stack, or of a list of images, which keep their own sizes and places."""
    if not is_image_list(stack):
        series = as_series(stack)
        return [take_frame(series, i) for i in range(count_frames(series))]
    frames = [as_image(each) for each in stack]
    if any(frame.series_axis is not None for frame in frames):
        raise InputError("The list holds a series. Pass one series, or a list of single frames.")
    return frames


def is_image_list(given: Any) -> bool:
    """Whether this lists several images, and not one image's rows or the levels of its pyramid."""
    if isinstance(given, str) or not isinstance(given, Sequence) or not len(given):
        return False
    if any(isinstance(each, Image | str | os.PathLike | None) for each in given):
        return True
    shapes = [getattr(each, "shape", ()) for each in given]
    shrinks = len(shapes) > 1 and all(np.prod(a) > 3 * np.prod(b) for a, b in pairwise(shapes))
    return min(map(len, shapes)) >= 2 and not shrinks


def channel_indices(image: Image, channels: Sequence[int | str]) -> list[int]:
    """The indices from 0 of channels that are given by index or name."""
    names, n = image.channel_names or (), image.n_channels
    indices = [names.index(c) if c in names else c for c in np.array(channels, object, ndmin=1)]
    if not indices or any(index not in range(-n, n) for index in indices):
        known = f"indices below {n}" + (f", or from {', '.join(names)}" if names else "")
        raise InputError(f"The image has no channels {channels!r}. Choose {known}.")
    return [int(index) % n for index in indices]


def take_channels(image: Image, channels: Sequence[int | str] | None) -> Image:
    """Some channels of an image, by index or name; ``None`` keeps all."""
    if channels is None:
        return image
    indices = channel_indices(image, channels)
    if image.channel_axis is None:
        return image
    levels = [np.take(_sliceable(level), indices, image.channel_axis) for level in image.levels]
    return Image(
        levels,
        affine=image.affine,
        unit=image.unit,
        channel_axis=image.channel_axis,
        series_axis=image.series_axis,
        frame_interval=image.frame_interval,
    )


def split_channels(image: Image) -> list[Image]:
    """Each channel as an image without that axis. No pixel is read."""
    if image.channel_axis is None:
        return [image]
    ndim = len(image.data.shape)
    axis, series = image.channel_axis % ndim, image.series_axis
    return [
        Image(
            [_sliceable(level)[(*[slice(None)] * axis, channel)] for level in image.levels],
            affine=image.affine,
            unit=image.unit,
            series_axis=None if series is None else series % ndim - (series % ndim > axis),
            frame_interval=image.frame_interval,
        )
        for channel in range(image.n_channels)
    ]


def count_frames(image: Image) -> int:
    """The length of the series axis; 1 without one."""
    return 1 if image.series_axis is None else int(image.data.shape[image.series_axis])


def take_frame(image: Image, index: int) -> Image:
    """One frame of a series, with its channels, its levels and its place in the world. No pixel is read."""
    if image.series_axis is None:
        return image
    ndim, channel_axis = len(image.data.shape), image.channel_axis
    axis = image.series_axis % ndim
    if channel_axis is not None:
        channel_axis = channel_axis % ndim - (channel_axis % ndim > axis)
    return Image(
        [_sliceable(level)[(*[slice(None)] * axis, index)] for level in image.levels],
        affine=image.affine,
        unit=image.unit,
        channel_axis=channel_axis,
        channel_names=image.channel_names,
    )


def stacked(frames: Sequence[Image]) -> Image:
    """Frames that share a grid and their channels, as a series along a new first axis."""
    first = frames[0]
    if any(frame.data.shape != first.data.shape for frame in frames):
        raise InputError("The frames differ in size or channels, so they form no one image. Take each alone.")
    return Image(
        [np.stack(level) for level in zip(*(frame.levels for frame in frames), strict=False)],
        affine=first.affine,
        unit=first.unit,
        series_axis=0,
        channel_axis=None if first.channel_axis is None else first.channel_axis % len(first.data.shape) + 1,
        channel_names=first.channel_names,
    )


def padded_stack(frames: Sequence[Image], fill: float | None = None) -> Image:
    """Frames as a lazy series, the smaller ones continued at their ends with `fill`, or their ground."""
    levels = list(zip(*(frame.levels for frame in frames), strict=False))
    shapes = [np.max([data.shape for data in level], axis=0) for level in levels]
    padded = [[_padded(x, *each, fill) for each in zip(x.levels, shapes, strict=False)] for x in frames]
    return stacked([frames[0].with_data(each) for each in padded])


def _padded(frame: Image, data: Any, shape: np.ndarray, fill: float | None) -> Any:
    """The ground is what lies along the frame's top and bottom, so that no edge appears."""
    import dask.array as da

    data = as_lazy(data)
    if data.shape == tuple(shape):
        return data
    if fill is None:
        rim = load(as_lazy(frame.levels[-1])[(*[slice(None)] * frame.spatial_axes[-2], [0, -1])])
        fill = np.median(rim, frame.spatial_axes, keepdims=True)
    for axis in np.flatnonzero(shape > data.shape).tolist():
        rest = (*data.shape[:axis], int(shape[axis]) - data.shape[axis], *data.shape[axis + 1 :])
        data = da.concatenate([data, da.broadcast_to(np.asarray(fill).astype(data.dtype), rest)], axis)
    return data


def as_lazy(data: Any) -> Any:
    """Any array as a dask array."""
    import dask.array as da  # slow to import

    return data if hasattr(data, "dask") else da.from_array(data, name=False)


def _sliceable(data: Any) -> Any:
    """A zarr array reads what is sliced from it, at once."""
    return data if isinstance(data, np.ndarray) else as_lazy(data)


def joined_warnings(noun: str, warnings: Sequence[Sequence[str]]) -> list[str]:
    """Each frame's sentences as one list, with each sentence once: "Frames 2, 5: ..."."""
    about: dict[str, list[str]] = {}
    for index, sentences in enumerate(warnings):
        for sentence in sentences:
            about.setdefault(sentence, []).append(str(index))
    return [f"{noun}{'s' * (len(at) > 1)} {', '.join(at)}: {sentence}" for sentence, at in about.items()]
