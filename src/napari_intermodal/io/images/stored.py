"""From the arrays and metadata that a format's module finds in a file to an `Image`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.grid import Grid, unit_ratio
from ...geometry.image import Image
from ...geometry.lazy import Box, grown, lazy_array
from ...runtime.errors import InputError
from ...runtime.memory import require_memory
from ..damage import reading
from ..layout import arranged, length_in, plain_unit
from .note import read_note
from .sizes import Length, doubt_absurd

EAGER_BYTES = 1 << 28
"""A file with more bytes of pixels than this opens lazily."""

_MAX_PIXELS = 1 << 38  # of one channel and frame at the coarsest level, which registration would read
_CHUNK = 1 << 20  # pixels that small pieces are joined to, since dask spends time on each
_MAX_PIECES = 1 << 22  # along one axis; dask lists them


class _Unstated(int):
    """A 0 that can be told from the caller's own."""


OWN = _Unstated(0)
"""The scene when none is asked for: the first that has planes in the file itself, and not only in its set."""


@dataclass
class Stored:
    """An image as a file states it. `spacing`, `origin` and `units` go by the axes' letters."""

    levels: Sequence[Any]
    axes: str
    spacing: Mapping[str, float | None] = field(default_factory=dict)
    origin: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str | None] = field(default_factory=dict)
    names: Sequence[str | None] = ()
    note: str | None = None
    frame_interval: float | None = None

    def set_lengths(self, lengths: Mapping[str, Length]) -> None:
        """Take `spacing` and `units` from a length for each axis."""
        self.spacing = {axis: step for axis, (step, _) in lengths.items()}
        self.units = {axis: unit for axis, (_, unit) in lengths.items()}

    def image(self, path: Path) -> Image:
        """Drop the axes of length 1, give unknown ones a role, and add what our own note knows."""
        note = read_note(self.note, path)
        check_size(path, self.levels[-1].shape, self.axes)  # before dask lists its pieces
        levels, axes = _with_roles(self.levels, self.axes, path)
        check_size(path, levels[-1].shape, axes)
        space = iter(sorted((axis for axis in axes if axis in "ZYX"), reverse=True))
        upright = "".join(next(space) if axis in "ZYX" else axis for axis in axes)
        levels, axes = [arranged(level, axes, upright) for level in levels], upright
        if note and _sides(axes, levels[0].shape) == _sides(note["axes"], note["shape"]):
            levels = [_restored(arranged(level, axes, note["axes"]), note["dtype"]) for level in levels]
            axes = note["axes"]
        else:  # another program has changed the image, and kept the note
            note = {}
        place = self._place([axis for axis in axes if axis in "ZYX"], note)
        if "spacing" in place and self.spacing.get("X"):
            doubt_absurd(path, place["spacing"][-1], place["unit"])
        channel, series = (axes.index(axis) if axis in axes else None for axis in "CT")
        names = note.get("channel_names", self.names) or ()
        named = any(names) and len(names) == (1 if channel is None else levels[0].shape[channel])
        return Image(
            list(levels),
            channel_axis=-1 if channel == len(axes) - 1 else channel,
            series_axis=series,
            channel_names=[name or f"Channel {i}" for i, name in enumerate(names)] if named else None,
            frame_interval=None if series is None else self.frame_interval,
            **place,
        )

    def _place(self, space: list[str], note: dict[str, Any]) -> dict[str, Any]:
        unit = plain_unit(self.units.get("X"))
        ratios = np.array([_ratio(self.units.get(axis), unit) for axis in space])
        steps = np.array([self.spacing.get(axis) or np.nan for axis in space], float) * ratios
        steps[np.isinf(steps)] = np.nan
        origin = np.array([self.origin.get(axis, 0.0) for axis in space]) * ratios
        if note:
            ours = np.array(note["affine"])[:-1] * unit_ratio(note["unit"], unit)
            same_steps = np.isnan(steps) | np.isclose(steps, np.linalg.norm(ours[:, :-1], axis=0), atol=0)
            same_origin = not self.origin or np.allclose(origin, ours[:, -1])
            if same_steps.all() and same_origin:  # or else another program has edited them since
                return {"affine": note["affine"], "unit": note["unit"]}
        return {"spacing": np.nan_to_num(steps, nan=1.0), "origin": origin, "unit": unit}


def opened(path: Path, source: Any, axes: str, unit: Sequence[int], *, lazy: bool) -> Any:
    """The array-like `source` in memory, or lazily in multiples of the `unit` that it is stored in."""
    dtype = np.dtype(source.dtype).newbyteorder("=")

    def read(box: Box) -> np.ndarray:
        with reading(path, "an image"):
            return np.asarray(source[box], dtype)

    if not lazy and math.prod(source.shape) * dtype.itemsize <= EAGER_BYTES:
        return read((slice(None),) * len(axes))
    unit = [n if axis == "S" else side for axis, side, n in zip(axes, unit, source.shape, strict=True)]
    if any(n > side * _MAX_PIECES for axis, side, n in zip(axes, unit, source.shape, strict=True)):
        raise OverflowError(f"the shape {tuple(source.shape)}")
    piece = math.prod(map(min, unit, source.shape)) * dtype.itemsize
    require_memory(piece, f"One stored piece of {path}", "If it is whole, export it again in tiles.")
    plane = [index for index, axis in enumerate(axes) if axis in "YX"]
    return lazy_array(read, source.shape, dtype, grown(unit, source.shape, _CHUNK, plane))


@dataclass
class Mapped:
    """Raw pixels in a file, mapped anew for each read so that nothing that was read stays in memory."""

    path: Path
    dtype: np.dtype
    offset: int
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        self.path = self.path.absolute()
        if self.path.stat().st_size < self.offset + math.prod(self.shape) * self.dtype.itemsize:
            raise EOFError

    def __getitem__(self, box: Box) -> np.ndarray:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[box])


def placed(path: Path, image: Image, affine: np.ndarray, unit: str | None) -> Image:
    """An image where a medical format's affine puts it."""
    grid = Grid(
        image.grid.shape, in_plane(affine) if len(affine) > image.grid.ndim + 1 else affine + 0.0, unit
    )
    doubt_absurd(path, grid.spacing.min(), unit)
    return image.with_data(list(image.levels), grid)


def in_plane(affine: np.ndarray) -> np.ndarray:
    """The affine of a volume's only slice, which lies in the plane of its own two axes if it is not axial."""
    lengths = np.linalg.norm(affine[:3, 1:3], axis=0)
    axial = np.allclose(affine[0, 1:3] / lengths, 0, atol=1e-4)
    return affine[1:, 1:] + 0.0 if axial else np.diag([*lengths, 1])


def check_size(path: Path, shape: Sequence[int], axes: str) -> None:
    """Refuse a frame that is too large ever to be read through."""
    shape = [n for axis, n in zip(axes, shape, strict=True) if axis in "ZYX" and n > 1]
    if math.prod(shape) > _MAX_PIXELS:
        raise InputError(
            f"{path} claims {' x '.join(f'{n:,}' for n in shape)} pixels, over the limit of 2^38. "
            "If it is whole, export a part of it, or give it a pyramid."
        )


def is_auxiliary(name: str | None) -> bool:
    """Whether this is what scanners call the pictures that they keep beside a scan."""
    return bool(
        re.fullmatch(r"(?i)(slide )?(thumbnail|label|macro|overview|preview|map)([ _]image)?", name or "")
    )


def pick_scene(path: Path, scene: int, count: int) -> int:
    """Check that a file with `count` images has this one."""
    if scene not in range(count):
        raise InputError(f"{path} has no scene {scene!r}. Choose one from 0 to {count - 1}.")
    return int(scene)


def _ratio(old: str | None, new: str | None) -> float:
    """1 between units that are not both lengths, such as the eV of a spectrum's axis."""
    return (length_in(old, new) if new and length_in(new, "um") else None) or 1.0


def _sides(axes: str, shape: Sequence[int]) -> dict[str, int]:
    return {axis: n for axis, n in zip(axes, shape, strict=True) if n > 1}


def _restored(data: Any, dtype: str) -> Any:
    """The dtype that a format lacked, as long as no value changes by it."""
    if data.dtype == dtype or (data.dtype.kind == "f") != (np.dtype(dtype).kind == "f"):
        return data
    with np.errstate(over="ignore"):
        cast = data.astype(dtype)
    same = isinstance(data, np.ndarray) and np.array_equal(cast, data, equal_nan=True)
    return cast if same or np.can_cast(data.dtype, dtype) else data


def _with_roles(levels: Sequence[Any], axes: str, path: Path) -> tuple[list[Any], str]:
    """Levels with the axes T, C, Z, Y and X alone. E and H, wavelength and lifetime, are first channels."""
    kept = [axis in "YX" or n > 1 for axis, n in zip(axes, levels[0].shape, strict=True)]
    levels = [level[tuple(slice(None) if keep else 0 for keep in kept)] for level in levels]
    axes = "".join(axis for axis, keep in zip(axes, kept, strict=True) if keep)
    if "C" in axes and "S" in axes:
        rest = axes.replace("C", "").replace("S", "")
        levels = [_merged(arranged(level, axes, "CS" + rest)) for level in levels]
        axes = "C" + rest
    letters = list(axes.replace("S", "C"))
    for index in reversed(range(len(letters))):
        if letters[index] not in "TCZYX":
            free = [role for role in ("CZT" if letters[index] in "EH" else "ZTC") if role not in letters]
            if not free:
                raise InputError(f"{path} has the axes {axes}, which are too many. Export a part of it.")
            letters[index] = free[0]
    return levels, "".join(letters)


def _merged(data: Any) -> Any:
    """The first two axes as one."""
    return data.reshape(-1, *data.shape[2:])
