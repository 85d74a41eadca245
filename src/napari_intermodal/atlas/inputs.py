"""The sections, masks, landmarks and anchorings that a user passes."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..geometry.image import Image, on_grid
from ..geometry.masks import mask_on
from ..geometry.pixels import grid_within
from ..geometry.series import count_frames, frames_of, is_image_list
from ..io.images import READ, module_name
from ..registration.pair.landmarks import Landmarks
from ..runtime.errors import InputError
from ..runtime.files import as_path
from .reference.atlas import Atlas, opened
from .reference.quicknii import Slice, read_anchoring, target_for, to_fractions, to_voxels

_MASK_PIXELS = 1 << 26  # the most that a mask keeps in memory, at a byte each


class Sections(NamedTuple):
    """Images, whether they are a series, and the name of the file of each that has one to itself."""

    images: list[Image]
    series: bool
    names: list[str | None]


def sections_of(given: Any) -> Sections:
    """What is in a user's ``section``."""
    if is_folder(given):
        given = files_in(as_path(given))
    if isinstance(given, Sections):
        sections = given
    elif is_image_list(given):
        sections = Sections([opened(each) for each in given], True, [_name(each) for each in given])
    elif (image := opened(given)).series_axis is None:
        sections = Sections([image], False, [_name(given)])
    else:
        sections = Sections(frames_of(image), True, [None] * count_frames(image))
    for k, (image, name) in enumerate(zip(sections.images, sections.names, strict=True)):
        if sections.series and (image.grid.ndim != 2 or image.series_axis is not None):
            raise InputError(
                f"A series must consist of 2D sections, but {name or f'section {k}'} is a stack. "
                "Leave it out, and segment volumes one at a time."
            )
    return sections


def is_folder(given: Any) -> bool:
    """Whether this names a folder, and not one that is a Zarr image or a DICOM volume."""
    if not isinstance(given, str | os.PathLike) or not (path := as_path(given)).is_dir():
        return False
    try:
        return module_name(path) == "folder" and "dicom" not in map(module_name, path.iterdir())
    except OSError:  # whoever reads it will say why it cannot be opened
        return True


def files_in(folder: Path) -> list[Path]:
    """A folder's images, in the order that a person would give their names: 2 before 10."""
    try:
        files = [x for x in folder.iterdir() if x.name.lower().endswith(tuple(READ)) and x.name[0] != "."]
    except OSError as error:
        raise InputError(f"{folder} cannot be opened ({error.strerror}). Check the path.") from error
    if not files:
        raise InputError(f"{folder} holds no images. Choose the folder that the sections' files are in.")
    return sorted(files, key=lambda x: (re.sub(r"\d+", lambda n: n[0].zfill(20), _stem(x.name)), x.name))


def starts_of(path: Any, sections: Sections, atlas: Atlas) -> list[np.ndarray | None]:
    """For each section, the (3, 3) matrix from its (row, column, 1) to the atlas's world, by QuickNII's file.

    A section that the file lists but does not anchor has ``None``.
    """
    if sections.images[0].grid.ndim != 2:
        raise InputError("An anchoring places sections, but this image is 3D. Name its series_axis.")
    anchoring = read_anchoring(path := as_path(path))
    to_world = np.linalg.inv(to_voxels(atlas, anchoring.target or target_for(atlas)))[:3]
    return [
        None if own.vectors is None else to_world @ np.c_[own.vectors, [1, 0, 0]].T @ to_fractions(image.grid)
        for own, image in zip(_matched(anchoring.slices, sections.names, path), sections.images, strict=True)
    ]


def is_anchoring(plane: Any) -> bool:
    """Whether a user's ``plane`` names a file, and is not a depth in quotes, say."""
    return isinstance(plane, os.PathLike) or (isinstance(plane, str) and plane.lower().endswith(".json"))


def _matched(slices: Sequence[Slice], names: list[str | None], path: Path) -> Sequence[Slice]:
    """Each section's slice: by its file's name, by the ``_s012`` in that, or else by its order."""
    for key in (str, _stem, _serial):
        listed = [key(each.name) for each in slices]
        own = [key(name) if name else "" for name in names]
        missing = [name for name, each in zip(names, own, strict=True) if not each or listed.count(each) != 1]
        if not missing:
            return [slices[listed.index(each)] for each in own]
    stems = {_stem(each.name) for each in slices}
    unknown = [name for name in names if not name or _stem(name) not in stems]
    if 0 < len(unknown) < len(names):
        raise InputError(f"{path} does not list {unknown[0] or 'every section'}. Add it, or leave it out.")
    if len(slices) != len(names):
        raise InputError(
            f"{path} lists {len(slices)} slices for {len(names)} sections, and their names do not tell "
            f"which is which. Give all in its order, or as files with its names, such as {slices[0].name!r}."
        )
    return slices


def _name(given: Any) -> str | None:
    return Path(given).name if isinstance(given, str | os.PathLike) else None


def _stem(name: str) -> str:
    """QuickNII takes small PNG copies, so a name's ending does not count."""
    return re.sub(r"(\.ome|\.nii)?\.[a-z]\w*$", "", name.casefold())


def _serial(name: str) -> str:
    numbers = re.findall(r"_s(\d+)", name)
    return str(int(numbers[-1])) if numbers else ""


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
    if is_folder(given):
        return files_in(as_path(given))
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
