"""Open the files that a command names, and add what its options say about them."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..geometry.grid import Grid, homogeneous, unit_ratio
from ..geometry.image import Image, on_grid
from ..geometry.series import count_frames
from ..geometry.transform import Transform, load_transform
from ..io.images import read_image
from ..io.itk import read_itk_transform
from ..io.layout import length_in, plain_unit
from ..runtime.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"


def open_image(path: Path, spacing: str | None = None, axes: str | None = None, scene: int = 0) -> Image:
    """An image, with the axes and the pixel size that the user states in place of the file's."""
    return with_spacing(with_axes(read_image(path, scene=scene), axes, path), spacing, path)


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


def open_mask(path: Path | None, image: Image) -> Any:
    """A mask for `image`. One that states no geometry covers its field of view, in any resolution."""
    if path is None:
        return None
    mask, grid = read_image(path), image.grid
    if image.series_axis is not None and tuple(mask.data.shape) == (count_frames(image), *grid.shape):
        return Image(list(mask.levels), affine=grid.affine, unit=grid.unit, series_axis=0)
    if mask.channel_axis is not None and mask.series_axis is None and mask.n_channels <= 4:
        mask = on_grid([_painted(level, mask.channel_axis) for level in mask.levels], mask.grid)
    shape = mask.grid.shape
    if shape == grid.shape and not _lies_elsewhere(mask.grid, grid):
        return mask.with_data(list(mask.levels), grid)
    if states_geometry(mask):
        return mask
    factor = max(shape) / max(grid.shape)
    if len(shape) != grid.ndim or not np.allclose(shape, np.multiply(grid.shape, factor), rtol=0, atol=1.5):
        raise InputError(
            f"The mask {path} has shape {shape}, but its image has {grid.shape}. "
            "Give a mask of the same shape, or of the same proportions."
        )
    return mask.with_data(list(mask.levels), grid.resized(shape))


def states_geometry(image: Image) -> bool:
    """Whether a file says more of where its pixels lie than their indices do."""
    return image.unit is not None or not np.array_equal(image.affine, np.eye(image.grid.ndim + 1))


def in_world(
    points: np.ndarray, grid: Grid, path: Path, *, in_pixels: bool, series: bool = False
) -> np.ndarray:
    """Points from a file as world coordinates; those of a series keep their frame's number in front."""
    if points.shape[1] != grid.ndim + series:
        wanted = f"a frame's number and {grid.ndim}" if series else grid.ndim
        raise InputError(f"The points in {path} have {points.shape[1]} coordinates. Give {wanted} for each.")
    return np.c_[points[:, : int(series)], grid.to_world(points[:, int(series) :])] if in_pixels else points


def open_transform(path: Path, source: Path | None, target: Path | None) -> Transform:
    """A saved transform, or one of ITK's, which needs the files of both images."""
    if not is_itk(path):
        return load_transform(path)
    if source is None or target is None:
        raise InputError(
            f"{path} is taken for ITK's, which does not name its images. Add --source and --target."
        )
    return read_itk_transform(path, source, target)


def is_itk(path: Path) -> bool:
    """Whether a transform's name ends as ITK's do."""
    return path.name.lower().endswith((".tfm", ".txt", ".mat", ".h5", ".nii", ".nii.gz"))


def restated(transform: Transform, source: Grid, target: Grid) -> Transform:
    """The same map from pixel to pixel, for images whose spacing the user has corrected."""
    enter, leave = transform.target.affine @ target.from_world, source.affine @ transform.source.from_world
    if field := transform.field:
        affine = np.linalg.solve(enter, field.grid.affine)
        field = replace(field, grid=Grid(field.grid.shape, affine, target.unit))
    return Transform(source, target, leave @ transform.matrix @ enter, field)


def _lies_elsewhere(mask: Grid, image: Grid) -> bool:
    """Whether a mask states an orientation or an origin, and another than its image's."""
    ours, theirs = (
        np.c_[grid.affine[:-1, :-1] / grid.spacing, grid.affine[:-1, -1] * ratio / image.spacing.min()]
        for grid, ratio in ((mask, unit_ratio(mask.unit, image.unit)), (image, 1))
    )
    return not any(np.allclose(ours, other, atol=0.01) for other in (theirs, np.eye(*ours.shape)))


def _is_length(unit: str | None) -> bool:
    return unit is None or length_in(unit, "um") is not None


def _painted(data: Any, axis: int) -> Any:
    """Where a picture has any colour and is not transparent. Black paint on nothing counts too."""
    planes = np.moveaxis(data, axis, 0) != 0
    if len(planes) not in (2, 4):
        return planes.any(0)
    painted = planes[:-1].any(0) & planes[-1]
    return painted if painted.any() or planes[-1].all() else planes[-1]
