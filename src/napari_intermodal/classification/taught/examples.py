"""The entry check for painted examples."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...geometry.image import Image
from ...geometry.series import count_frames
from ...runtime.errors import InputError
from ..settings import MAX_CLASSES


@dataclass(frozen=True, eq=False)
class Strokes:
    """The painted voxels of one image or frame: their flat `indices`, and their `classes` from 0."""

    indices: np.ndarray
    classes: np.ndarray


@dataclass(frozen=True, eq=False)
class Examples:
    """The painted `ids`, in rising order, and the strokes of each frame that has any."""

    ids: tuple[int, ...]
    frames: dict[int, Strokes]


def read_examples(examples: Any, image: Image) -> Examples:
    """Check a user's examples for `image`. Only the painted voxels are kept."""
    data = _on_grid_of(examples, image)
    frames = [data] if image.series_axis is None else data
    painted = {}
    for index in range(len(frames)):
        values = np.asarray(frames[index]).ravel()
        indices = np.flatnonzero(values != 0)
        labels = values[indices]
        kept = (labels == labels) & (labels != 0)  # NaN is unpainted, and a viewer's user may be erasing
        if kept.any():
            painted[index] = indices[kept], labels[kept]
    ids = np.unique(np.concatenate([values for _, values in painted.values()] or [[]]))
    _check_ids(ids)
    strokes = {index: Strokes(at, np.searchsorted(ids, values)) for index, (at, values) in painted.items()}
    return Examples(tuple(map(int, ids)), strokes)


def _on_grid_of(examples: Any, image: Image) -> Any:
    """The examples' array, with any frames first."""
    if isinstance(examples, str | os.PathLike):
        raise InputError(f"The examples {examples} are a file's name. To open a file, use read_image.")
    data = examples.data if isinstance(examples, Image) else examples
    if not isinstance(getattr(data, "dtype", None), np.dtype):
        data = Image(data).data
    if isinstance(examples, Image) and examples.series_axis not in (None, 0):
        data = np.moveaxis(data, examples.series_axis, 0)
    shape = image.grid.shape if image.series_axis is None else (count_frames(image), *image.grid.shape)
    if tuple(data.shape) != shape:
        raise InputError(
            f"The examples have shape {tuple(data.shape)}, but the image has {shape}. Give one integer for "
            "each pixel, with 0 where nothing is painted, be it a whole plane or frame."
        )
    if isinstance(examples, Image) and examples.grid.placed and not examples.grid.matches(image.grid):
        raise InputError(
            "The examples lie on another grid than the image. Give them its spacing and its origin."
        )
    return data


def _check_ids(ids: np.ndarray) -> None:
    if ids.dtype.kind not in "buif" or (ids < 0).any() or np.isinf(ids).any() or (ids % 1 != 0).any():
        raise InputError(
            "The examples are not all whole numbers from 0. Paint each class with a label from 1, "
            "and leave the rest 0."
        )
    if len(ids) < 2:
        found = f"Only label {int(ids[0])} is" if len(ids) else "No examples are"
        raise InputError(f"{found} painted. Paint at least two classes; the background is one too.")
    if len(ids) > MAX_CLASSES:
        raise InputError(
            f"The examples have {len(ids)} labels, but there can be {MAX_CLASSES} classes at most. "
            "Give all objects of a class one label."
        )
