"""Open a series from one file, or from a file for each frame."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..geometry.grid import unit_ratio
from ..geometry.image import Image
from ..geometry.lazy import lazy_array
from ..geometry.series import as_series, padded_stack
from ..io.images import OWN, parts_of, read_image
from ..io.images.sizes import SAME_STEP
from ..io.layout import axes_of
from ..runtime.errors import InputError
from ..runtime.memory import available_memory
from .inputs import open_image, with_axes, with_spacing

_HELD = 1 / 4  # of the free memory, that the frames may take; their stack and the result are copies


def open_series(paths: Sequence[Path], spacing: str | None, axes: str | None, scene: int) -> Image:
    """A file's series, or else its planes; or several files, the smaller ones padded at their ends."""
    if len(paths) > 1:
        if shared := sorted(parts_of(paths[0], scene or OWN).intersection(paths) - {paths[0]}):
            raise InputError(
                f"{shared[0]} and {paths[0]} hold channels, planes or frames of one image. Name one of them "
                "alone; to line up its channels, use 'intermodal channels'."
            )
        frames = [_held(partial(open_image, path, spacing, axes, scene), len(paths)) for path in paths]
        for frame, path in zip(frames, paths, strict=True):
            _check_alike(frame, frames[0], path)
        return padded_stack(frames)
    image = with_axes(read_image(path := paths[0], scene=scene or OWN), axes, path)
    if image.series_axis is None and image.grid.ndim == 2:
        raise InputError(
            f"{path} holds one frame. Give a series or several files, or name its axes with --axes."
        )
    return with_spacing(as_series(image), spacing, path)


def order_warnings(paths: Sequence[Path]) -> list[str]:
    """A shell sorts 10 before 2, which scrambles a series that is named by a pattern such as ``s*.tif``."""
    names = [str(path) for path in paths]
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in names]
    bare = [re.sub(r"[\W_]", "", name) for name in names]  # most locales sort without punctuation
    steps = [i for i in range(1, len(paths)) if padded[i] < padded[i - 1]]
    if not steps or not (names == sorted(names) or bare == sorted(bare)):
        return []
    return [
        f"{paths[steps[0]].name} was taken after {paths[steps[0] - 1].name}. "
        "If that is the wrong order, list the files one by one, or number them with leading zeros."
    ]


def _held(read: Callable[[], Image], n: int) -> Image:
    """One of `n` frames. If they would not all fit in memory, it is read again when it is needed."""
    image = read()
    data = image.data
    if not isinstance(data, np.ndarray) or n * data.nbytes < _HELD * available_memory():
        return image
    return image.with_data(lazy_array(lambda box: read().data[box], data.shape, data.dtype, data.shape))


def _check_alike(frame: Image, first: Image, path: Path) -> None:
    if (
        frame.series_axis is not None
        or axes_of(frame) != axes_of(first)
        or frame.n_channels != first.n_channels
    ):
        raise InputError(
            f"{path} is a series, or has other axes or channels than the first file. Leave it out."
        )
    if not np.allclose(frame.grid.spacing * unit_ratio(frame.unit, first.unit), first.spacing, SAME_STEP, 0):
        raise InputError(
            f"{path} has the pixel size {frame.spacing}, and the first file {first.spacing}. "
            "Correct it with --spacing, or register the files in pairs with 'intermodal batch'."
        )
