"""The frames of an image that has a series axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from .image import Image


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


def _sliceable(data: Any) -> Any:
    """A zarr array reads what is sliced from it, at once."""
    if isinstance(data, np.ndarray) or hasattr(data, "dask"):
        return data
    import dask.array as da  # slow to import

    return da.from_array(data, name=False)
