"""Imaris 5.5 and later, through h5py."""

from __future__ import annotations

import itertools
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.image import Image
from ...geometry.lazy import Box
from ...runtime.errors import InputError
from ..extras import from_extra
from ..layout import in_seconds
from .sizes import claim
from .stored import Stored, opened, pick_scene

KIND = "an Imaris file"

_UNNAMED = "(name not specified)"


def read(path: Path, scene: int) -> Image:
    """Open an image with all of its levels, where Imaris's own tables of positions have it."""
    with _open(path) as file:
        endings = ["", *_numbers(file, "DataSet", start=1)]
        ending = endings[pick_scene(path, scene, len(endings))]
        about, group = file[f"DataSetInfo{ending}"], file[f"DataSet{ending}"]
        names = [f"ResolutionLevel {n}" for n in _numbers(group, "ResolutionLevel ")]
        levels = [_Level.of(path, group[name]) for name in names]
        arrays = [opened(path, each, "TCZYX", each.chunks, lazy=len(levels) > 1) for each in levels]
        stored, (n_times, n_channels, *shape) = Stored(arrays, "TCZYX"), levels[0].shape
        low, high = (
            np.array([float(_text(about, "Image", f"Ext{end}{axis}") or 0) for axis in (2, 1, 0)])
            for end in ("Min", "Max")
        )
        steps = (high - low) / shape  # the extents are those of the voxels' outer faces
        unit = _text(about, "Image", "Unit") or "um"
        stored.set_lengths(claim("its extents", unit, **dict(zip("ZYX", steps, strict=True))).lengths)
        stored.origin = dict(zip("ZYX", low + steps / 2, strict=True))
        stored.names = [_text(about, f"Channel {c}", "Name").replace(_UNNAMED, "") for c in range(n_channels)]
        with suppress(ValueError):
            times = [datetime.fromisoformat(_text(about, "TimeInfo", f"TimePoint{n}")) for n in (1, n_times)]
            stored.frame_interval = in_seconds(
                (times[1] - times[0]).total_seconds() / max(n_times - 1, 1), "s"
            )
    return stored.image(path)


def _open(path: Path) -> Any:
    with from_extra("vendor", path):
        import h5py
    return h5py.File(path, "r")


def _numbers(group: Any, stem: str, start: int = 0) -> list[int]:
    return list(itertools.takewhile(lambda n: f"{stem}{n}" in group, itertools.count(start)))


def _text(group: Any, name: str, key: str) -> str:
    """Imaris keeps every value as an array of single letters."""
    value = group[name].attrs.get(key, "") if name in group else ""
    raw = value.tobytes() if isinstance(value, np.ndarray | np.bytes_) else str(value).encode()
    return raw.decode(errors="replace").strip("\0 ")


@dataclass
class _Level:
    """The volumes of all times and channels as one array, without the padding of their chunks."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]

    @classmethod
    def of(cls, path: Path, group: Any) -> _Level:
        from h5py import h5z

        first = group["TimePoint 0"]
        data = first["Channel 0/Data"]
        filters = data.id.get_create_plist()
        if not all(h5z.filter_avail(filters.get_filter(n)[0]) for n in range(filters.get_nfilters())):
            raise InputError(f"{path} has a compression that h5py lacks, such as LZ4. Save it with gzip.")
        stated = [_text(first, "Channel 0", f"ImageSize{axis}") for axis in "ZYX"]
        sides = [int(side or n) for side, n in zip(stated, data.shape, strict=True)]
        if np.greater(sides, data.shape).any():
            raise EOFError
        shape = len(_numbers(group, "TimePoint ")), len(_numbers(first, "Channel ")), *sides
        return cls(path.absolute(), group.name, shape, data.dtype, (1, 1, *(data.chunks or (1, 1, 1))))

    def __getitem__(self, box: Box) -> np.ndarray:
        times, channels, *space = (range(n)[part] for n, part in zip(self.shape, box, strict=True))
        within = tuple(slice(each.start, each.stop) for each in space)
        with _open(self.path) as file:
            group = file[self.name]
            return np.array(
                [[group[f"TimePoint {t}/Channel {c}/Data"][within] for c in channels] for t in times]
            )
