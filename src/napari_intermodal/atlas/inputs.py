"""The sections, masks and landmarks that a user passes."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..geometry.image import Image, on_grid
from ..geometry.masks import mask_on
from ..geometry.pixels import grid_within
from ..geometry.series import count_frames, frames_of, is_image_list, take_frame
from ..registration.pair.landmarks import Landmarks
from ..runtime.errors import InputError
from .reference.atlas import Atlas, opened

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


def landmarks_of(given: Any, images: list[Image], series: bool, atlas: Atlas) -> list[Landmarks | None]:
    """Each section's pairs in a user's ``(atlas's points, section's points)``."""
    if given is None:
        return [None] * len(images)
    try:
        there, here = (np.array(points, float, ndmin=2) for points in given)
    except (TypeError, ValueError) as error:
        raise InputError("Give the landmarks as two arrays of points: (atlas's, section's).") from error
    if not there.size and not here.size:
        return [None] * len(images)
    wanted = atlas.labels.grid.ndim, images[0].grid.ndim + series
    for name, points, n in zip(("atlas", "section"), (there, here), wanted, strict=True):
        if points.shape != (len(there), n) or not np.isfinite(points).all():
            raise InputError(
                f"Each landmark needs {wanted[0]} finite coordinates in the atlas and {wanted[1]} in the "
                f"section{', its index first' if series else ''}. Check the {name}'s points."
            )
    numbers = np.rint(here[:, 0]) if series else np.zeros(len(here))
    if not np.isin(numbers, range(len(images))).all():
        raise InputError(f"Some landmarks lie on no section. Give indices from 0 to {len(images) - 1}.")
    pairs = Landmarks(there, here[:, int(series) :])
    return [pairs[numbers == k] or None for k in range(len(images))]
