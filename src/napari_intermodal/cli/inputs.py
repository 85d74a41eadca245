"""Open the images and points that a command names, and add what its options say about them."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..geometry.grid import Grid, homogeneous
from ..geometry.image import Image
from ..io.images import OWN, read_image
from ..io.layout import length_in, plain_unit
from ..runtime.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"


def open_image(path: Path, spacing: str | None = None, axes: str | None = None, scene: int = 0) -> Image:
    """An image, with the axes and the pixel size that the user states in place of the file's."""
    return with_spacing(with_axes(read_image(path, scene=scene or OWN), axes, path), spacing, path)


def with_axes(image: Image, axes: str | None, path: Path) -> Image:
    """Give each axis the role of its letter. The axes that stay spatial keep their spacing."""
    if axes is None:
        return image
    letters, shape = axes.upper(), tuple(image.data.shape)
    space = re.sub("[TC]", "", letters)
    if not len(set(letters)) == len(letters) == len(shape) or space not in ("YX", "ZYX"):
        raise InputError(
            f"The axes {axes!r} do not suit {path}, whose shape is {shape}. "
            "Give a letter for each: YX or ZYX in this order, with T for a series and C for channels."
        )
    channel, series = (letters.index(letter) if letter in letters else None for letter in "CT")
    spatial = tuple(letters.index(letter) for letter in space)
    steps, firsts = (
        dict(zip(image.spatial_axes, each, strict=True)) for each in (image.spacing, image.origin)
    )
    affine = homogeneous(np.diag([steps.get(i, 1.0) for i in spatial]), [firsts.get(i, 0.0) for i in spatial])
    same_channels = image.channel_axis is not None and image.channel_axis % len(shape) == channel
    return Image(
        list(image.levels),
        affine=image.affine if spatial == image.spatial_axes else affine,
        unit=image.unit,
        channel_axis=channel,
        series_axis=series,
        channel_names=image.channel_names if same_channels else None,
        frame_interval=None if series is None else image.frame_interval,
    )


def with_spacing(image: Image, text: str | None, path: Path) -> Image:
    """Give an image a pixel size such as ``2x0.5x0.5um``. Its orientation stays, and so does its origin."""
    if text is None:
        return image
    found = re.fullmatch(rf"({_NUMBER}(?:[x×]{_NUMBER})*)([^\W\d]*)", "".join(text.lower().split()))
    steps = np.array(re.split("[x×]", found[1]) if found else [], float)
    unit = plain_unit(found[2]) if found and found[2] else image.unit
    grid = image.grid
    if len(steps) not in (1, grid.ndim) or not steps.all() or (unit != image.unit and not _is_length(unit)):
        example = "2x0.5x0.5um for z, y and x" if grid.ndim == 3 else "0.5x0.25um for y and x"
        raise InputError(
            f"{text!r} is no pixel size for {path}, which is {grid.ndim}D. Write 0.5um, or {example}."
        )
    ratio = (unit and length_in(image.unit, unit)) or 1
    affine = homogeneous(grid.affine[:-1, :-1] * steps / grid.spacing, ratio * np.array(image.origin))
    return image.with_data(list(image.levels), Grid(grid.shape, affine, unit))


def channel_list(text: str | None, image: Image) -> list[int | str] | None:
    """Channels by name or by number. A name may hold commas, or be a number such as 488."""
    if text is None:
        return None
    names = image.channel_names or ()
    parts = [text] if text in names else [part.strip() for part in re.split("[,;]", text)]
    return [int(part) if part.isdecimal() and part not in names else part for part in parts]


def states_geometry(image: Image) -> bool:
    """Whether a file says more of where its pixels lie than their indices do."""
    return image.unit is not None or not np.array_equal(image.affine, np.eye(image.grid.ndim + 1))


def _is_length(unit: str | None) -> bool:
    return unit is None or length_in(unit, "um") is not None
