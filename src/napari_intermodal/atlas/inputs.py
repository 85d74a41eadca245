"""The sections and masks that a user passes."""

from __future__ import annotations

import os
from typing import Any

from ..geometry.image import Image, on_grid
from ..geometry.masks import mask_on
from ..geometry.pixels import grid_within
from ..geometry.series import count_frames, frames_of, is_image_list, take_frame
from ..runtime.errors import InputError
from .reference.atlas import opened

_MASK_PIXELS = 1 << 26


def sections_of(given: Any) -> tuple[list[Image], bool]:
    """The images in a user's ``section``, and whether they are a series."""
    if is_image_list(given):
        images, series = [opened(each) for each in given], True
    else:
        image = opened(given)
        images, series = (
            [take_frame(image, k) for k in range(count_frames(image))],
            image.series_axis is not None,
        )
    if series and any(image.grid.ndim != 2 or image.series_axis is not None for image in images):
        raise InputError("A series must consist of 2D sections. Segment volumes one at a time.")
    return images, series


def masks_of(given: Any, images: list[Image], series: bool) -> list[Image | None]:
    """A user's ``mask``, as booleans in each image's world. One mask may serve a whole series."""
    masks = _each_mask(given) if series else [given]
    if len(masks) not in (1, len(images)):
        raise InputError(
            f"There are {len(masks)} masks for {len(images)} sections. Give one each, or one for all."
        )
    pairs = zip(masks * (len(images) // len(masks)), images, strict=True)
    return [None if mask is None else _in_memory(mask, image) for mask, image in pairs]


def _each_mask(given: Any) -> list[Any]:
    if isinstance(given, str | os.PathLike):
        given = opened(given)
    if isinstance(given, Image) and given.series_axis is not None:
        return frames_of(given)
    stack = given.data if isinstance(given, Image) and given.grid.ndim == 3 else given
    return list(stack) if is_image_list(given) or len(getattr(stack, "shape", ())) == 3 else [given]


def _in_memory(mask: Any, image: Image) -> Image:
    mask = opened(mask) if isinstance(mask, str | os.PathLike) else mask
    grid = image.grid
    if grid.size > _MASK_PIXELS:
        grid = grid_within(grid, _MASK_PIXELS)
    return on_grid(mask_on(grid, mask, image.grid, "section"), grid)
