"""A folder with a numbered file for each plane, channel or frame."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.image import Image
from ...geometry.lazy import Box, lazy_array, load
from ...runtime.errors import InputError
from ..doubts import doubt
from ..layout import axes_of
from . import dicom, module_name, parts_of, read_image
from .sizes import SAME_STEP
from .stored import EAGER_BYTES, OWN, Stored, pick_scene

KIND = "a folder of images"

_ROLES = {
    **dict.fromkeys(["t", "tp", "time", "frame"], "T"),
    **dict.fromkeys(["c", "ch", "chan", "channel", "w"], "C"),
    **dict.fromkeys(["z", "slice", "plane", "section"], "Z"),
}


def read(path: Path, scene: int) -> Image:
    """Stack the files whose names differ only in their numbers. Each set is a scene, the largest first."""
    files = [each for each in sorted(path.iterdir()) if each.is_file() and not each.name.startswith(".")]
    kinds = {each: module_name(each) for each in files if each.name != "DICOMDIR"}
    if slices := [each for each, kind in kinds.items() if kind == "dicom"]:
        return dicom.read_slices(path, slices, scene)
    sets = defaultdict(list)
    for each in filter(kinds.get, files):
        sets[re.sub(r"\d+", "#", each.name)].append(each)
    if not sets:
        raise InputError(
            f"{path} is a folder that holds no image. Name an image, or the folder that it is in."
        )
    patterns = sorted(sets, key=lambda pattern: -len(sets[pattern]))
    chosen = sets[patterns[pick_scene(path, scene, len(sets))]]
    if scene is OWN and len(sets) > 1:
        if len(chosen) == 1 and len(parts_of(chosen[0])) == 1:
            raise InputError(f"{path} is a folder whose images are not numbered. Name the files themselves.")
        doubt(f"Of the images in {path.name}, those named {patterns[0]} were read. The rest are scenes.")
    if len(chosen) == 1 or len(parts_of(chosen[0])) > 1:
        return read_image(chosen[0])
    return _stacked(path, *_arrangement(path, chosen))


def _arrangement(folder: Path, files: list[Path]) -> tuple[np.ndarray, str]:
    """The files as an array with an axis for each number that varies, and the letters of those axes."""
    words = re.findall(r"([^\W\d_]*)[\W_]*\d+", files[0].name.lower())
    numbers = [[int(digits) for digits in re.findall(r"\d+", each.name)] for each in files]
    ordered = [each for _, each in sorted(zip(numbers, files, strict=True))]
    counts = [sorted(set(column)) for column in zip(*numbers, strict=True)]
    varying = [
        (_ROLES.get(word, "Z"), values) for word, values in zip(words, counts, strict=True) if values[1:]
    ]
    if varying and len(varying[0][1]) == len(files):  # further numbers, such as a time of day, tell nothing
        varying = varying[:1]
    axes, shape = "".join(role for role, _ in varying), [len(values) for _, values in varying]
    if len(set(axes)) < len(axes) or math.prod(shape) != len(files):
        raise InputError(
            f"The numbers in names such as {files[0]} do not make a whole stack. Give each stack "
            "a folder of its own, or mark the numbers with t, c and z, and check that no file is missing."
        )
    for _, values in varying:
        if (steps := np.diff(values)).max() > steps.min():
            after = values[steps.argmax()]
            doubt(f"The numbers of the files in {folder.name} jump after {after}. Is a file missing?")
    return np.array(ordered, object).reshape(shape), axes


def _stacked(folder: Path, files: np.ndarray, lead: str) -> Image:
    first = read_image(files.flat[0])
    own = axes_of(first).replace("C", "S" if "C" in lead else "C")
    lead = "".join("Q" if axis in own else axis for axis in lead)  # as of volumes, which get time
    shape = files.shape + first.data.shape

    def read(box: Box) -> np.ndarray:
        chosen = files[box[: files.ndim]]
        planes = [load(_alike(each, first, files.flat[0]), box[files.ndim :]) for each in chosen.flat]
        return np.reshape(planes, chosen.shape + planes[0].shape)

    if math.prod(shape) * first.data.dtype.itemsize <= EAGER_BYTES:
        data = read((slice(None),) * len(shape))
    else:
        chunks = getattr(first.data, "chunksize", first.data.shape)
        data = lazy_array(read, shape, first.data.dtype, (1,) * files.ndim + chunks)
    stored = Stored([data], lead + own, names=first.channel_names or (), frame_interval=first.frame_interval)
    space = "ZYX"[-first.grid.ndim :]
    stored.set_lengths({axis: (step, first.unit) for axis, step in zip(space, first.spacing, strict=True)})
    image = stored.image(folder)
    if image.grid.ndim == first.grid.ndim:
        return image.with_data(image.data, first.grid)
    return image


def _alike(path: Path, first: Image, first_path: Path) -> Any:
    image = read_image(path)
    same_size = image.unit == first.unit and np.allclose(image.spacing, first.spacing, SAME_STEP, 0)
    if (image.data.shape, image.data.dtype) != (first.data.shape, first.data.dtype) or not same_size:
        raise InputError(
            f"{path} has another shape, type or pixel size than {first_path.name}. Take it out, "
            "or list the files for 'intermodal stack', which pads the smaller ones."
        )
    return image.data
