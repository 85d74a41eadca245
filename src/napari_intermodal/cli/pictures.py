"""The picture to judge a run by: on the left what it began with, on the right its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont

from ..geometry.image import Image, on_grid
from ..geometry.intake import intake
from ..geometry.levels import level_for
from ..geometry.pixels import grid_within
from ..geometry.series import take_frame
from ..geometry.transform import Transform, identity
from ..registration.verdict.overlay import structure
from ..runtime.errors import InputError

CAPTION = 28
"""The height of the captions, in pixels."""
_SIDE = {2: 768, 3: 384}  # pixels of a view; two fit a screen side by side, and a volume has three rows
_PIXELS = {2: 1 << 20, 3: 1 << 22}  # that are read for a picture, which shows no more
_GAP = 4  # pixels between views
_BLANK_PIXELS = 1 << 12  # enough to keep a blank image's proportions


def preview(image: Image) -> Image:
    """A small version of an image or its first frame, from 0 to 1, bright where the specimen is."""
    try:
        return structure(intake(take_frame(image, 0), max_pixels=_PIXELS[image.grid.ndim]))
    except InputError:  # it is blank, which the picture may well show
        grid = grid_within(image.grid, _BLANK_PIXELS)
        return on_grid(np.zeros(grid.shape, np.float32), grid)


def reduced(image: Image, n_pixels: int | None = None, *, labels: bool = False) -> Image:
    """An image's own values, on a grid of at most about `n_pixels`; by default enough for a picture."""
    if (grid := grid_within(image.grid, n_pixels or _PIXELS[image.grid.ndim])).shape == image.grid.shape:
        return image
    level, onto = level_for(image, grid.spacing / image.grid.spacing), identity(image.grid, grid)
    return onto.warp_labels(level) if labels else onto.warp(level)


def moved(small: Image, transform: Transform) -> Image:
    """A preview of the source, on a preview's grid in the target."""
    return replace(transform, target=grid_within(transform.target, _PIXELS[small.grid.ndim])).warp(small)


def views(image: Image) -> list[np.ndarray]:
    """An image in its true proportions, with any channels last; of a volume, the three middle planes."""
    grid, data = image.grid, np.asarray(image.data)
    data = np.moveaxis(data, image.spatial_axes, range(grid.ndim))
    found = []
    for plane in [(0, 1)] if grid.ndim == 2 else [(1, 2), (0, 2), (0, 1)]:
        flat = data[tuple(slice(None) if axis in plane else n // 2 for axis, n in enumerate(grid.shape))]
        sides = np.maximum(np.rint(_SIDE[grid.ndim] * grid.extent / grid.extent.max())[list(plane)], 1)
        picks = [
            ((np.arange(side) + 0.5) * n / side).astype(int)
            for side, n in zip(sides, flat.shape, strict=False)
        ]
        found.append(flat[np.ix_(*picks)])
    return found


def in_hues(images: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    """The views of some images, each in its own hue, so that what they share is grey."""
    hues = np.arange(len(images))[:, None] / len(images) - [0, 1 / 3, 2 / 3]
    colours = 1 + np.cos(2 * np.pi * hues)
    return [np.dstack(planes) @ (colours / colours.sum(0)) for planes in zip(*images, strict=True)]


def side_by_side(columns: dict[str, Sequence[np.ndarray]]) -> Pillow.Image:
    """Two captioned columns of grey or RGB views with values from 0 to 1."""
    rows = list(zip(*columns.values(), strict=True))
    width = max(*(view.shape[1] for row in rows for view in row), _SIDE[3]) + _GAP
    heights = [max(len(view) for view in row) + _GAP for row in rows]
    picture = Pillow.new("RGB", (2 * width, CAPTION + sum(heights)), "#303030")
    for column, (caption, shown) in enumerate(columns.items()):
        left = column * width + _GAP // 2
        ImageDraw.Draw(picture).text((left + 4, 4), caption, font=ImageFont.load_default(16))
        for row, view in enumerate(shown):
            pixels = np.rint(255 * view.clip(0, 1)).astype(np.uint8)
            picture.paste(Pillow.fromarray(pixels), (left, CAPTION + sum(heights[:row])))
    return picture


def spread(n: int, most: int) -> list[int]:
    """At most so many of `n` indices, evenly apart."""
    return np.rint(np.linspace(0, n - 1, min(n, most))).astype(int).tolist()
