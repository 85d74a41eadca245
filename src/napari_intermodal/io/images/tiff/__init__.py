"""TIFF: reads OME, ImageJ, instruments' and plain files, and writes OME-TIFF."""

from __future__ import annotations

import logging
import math
import re
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr

from ....geometry.grid import Grid, homogeneous
from ....geometry.image import Image
from ....geometry.lazy import Box, chunk_shape
from ....runtime.errors import InputError
from ...doubts import doubt
from ...layout import arranged
from ..note import read_note
from ..sidecars import sidecar_claims
from ..sizes import settle
from ..stored import EAGER_BYTES, OWN, Mapped, Stored, opened, pick_scene
from ..turns import ORIENTATION, Turns, to_stored
from . import ome
from .makers import MILLIMETRES, imagej_claim, maker_claims, resolution_claim
from .scenes import Scene, scenes_of
from .writing import write as write

KIND = "a TIFF file"

_DAMAGE = re.compile(
    "invalid (page offset|offset to|SubIFDs)|invalid or corrupted file|corrupted tag list of page"
    r"|index out of range|missing data offset|failed to read \d+ bytes"
    r"|incorrect \w+(Offsets|ByteCounts) count"
)


def read(path: Path, scene: int) -> Image:
    """Open one image of a file, lazily if it is large or has levels."""
    with _damage_raised(), ome.open_tiff(path) as file:
        index, chosen = _chosen(file, path, scene)
        series = chosen.series
        _check_whole(series, path)
        stored = Stored([], series.axes)
        _describe(stored, file, chosen, path)
        if len(series.levels) == 1 and series.nbytes <= EAGER_BYTES:
            stored.levels = [series.asarray()]
        else:
            levels = (_Level(path, index, level) for level in range(len(series.levels)))
            stored.levels = [opened(path, each, series.axes, chunk_shape(each), lazy=True) for each in levels]
        is_rgb = series.keyframe.photometric == tifffile.PHOTOMETRIC.RGB
        if file.is_ome and is_rgb and "S" in series.axes:  # the colours may be stored in planes
            stored.axes = series.axes.replace("S", "") + "S"
            stored.levels = [arranged(level, series.axes, stored.axes) for level in stored.levels]
    return stored.image(path)


def parts(path: Path, scene: int) -> set[Path]:
    """The files that hold the planes of an image."""
    with _damage_raised(), ome.open_tiff(path) as file:
        return {path.parent / name for name in _chosen(file, path, scene)[1].files()}


def turns(path: Path) -> Turns:
    """ITK mirrors rows and columns as the tag Orientation says, but never exchanges them. We do neither."""
    with ome.open_tiff(path) as file:
        turn = int(file.pages.first.tags.valueof(ORIENTATION, 1))
    return Turns(itk=(turn - 1) % 4 + 1 if turn in range(1, 9) else 1)


def itk_affine(path: Path, grid: Grid) -> np.ndarray:
    """ITK's spacing comes from the resolution tags alone, in inches or centimetres."""
    with _damage_raised(), ome.open_tiff(path) as file:
        page, series = file.pages.first, _chosen(file, path, OWN)[1].series
        (x, y), unit = page.resolution, page.resolutionunit
        if series[0] is None or series[0].dataoffsets != page.dataoffsets:
            raise InputError(f"ITK opens another image of {path}. Write this one as NIfTI for ITK.")
        if page.tags.valueof(ORIENTATION, 1) not in (1, 4) and page.dtype != np.uint8:
            raise InputError(f"ITK spoils the values of {path}, for its tag Orientation. Write it as NIfTI.")
    steps = [MILLIMETRES[unit] / y, MILLIMETRES[unit] / x] if unit in (2, 3) and min(x, y) > 0 else [1, 1]
    return homogeneous(np.diag([1.0, *steps][-grid.ndim :])) @ to_stored(turns(path).itk, grid.shape)


class _Level:
    """The pixels of one level, from a file that stays open for as long as they may be read."""

    def __init__(self, path: Path, scene: int, level: int) -> None:
        self._address = (path.absolute(), scene, level)
        with _damage_raised():
            file = ome.open_tiff(self._address[0])
            weakref.finalize(self, file.close)
            series = scenes_of(file, self._address[0])[scene].series.levels[level]
        (handle := series.keyframe.parent.filehandle).open()  # it may be another file of the set
        weakref.finalize(self, handle.close)
        self.shape, self.dtype = series.shape, series.dtype.newbyteorder(file.byteorder)
        plain = series.keyframe.is_memmappable and not series.is_multifile and series.transform is None
        if plain and series.dataoffset is not None:
            self._array: Any = Mapped(Path(handle.path), self.dtype, series.dataoffset, self.shape)
        else:  # two workers make tifffile decode off zarr's one event loop
            self._array = zarr.open(series.aszarr(level=0, maxworkers=2), mode="r")
        self.chunks = getattr(self._array, "chunks", None)

    def __getitem__(self, box: Box) -> np.ndarray:
        return self._array[box]

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process opens the file for itself."""
        return _Level, self._address


@contextmanager
def _damage_raised() -> Iterator[None]:
    """Raise for the damage that tifffile only logs, before it goes on with fewer planes or with zeros."""
    thread, faults = threading.get_ident(), []

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread and _DAMAGE.search(record.getMessage()):
            faults.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if faults:
        raise ValueError(faults[0])


def _chosen(file: Any, path: Path, scene: int) -> tuple[int, Scene]:
    scenes = scenes_of(file, path)
    if scene is OWN:
        scene = next((index for index, each in enumerate(scenes) if path.name in each.files()), 0)
    chosen = scenes[pick_scene(path, scene, len(scenes))]
    if chosen.missing or chosen.series is None:
        raise ome.lacking(path, chosen.missing or [f"the file of position {scene}"])
    return scene, chosen


def _check_whole(series: Any, path: Path) -> None:
    for level in series.levels:
        page, pages = level.keyframe, []
        if level.dataoffset is not None:
            ends = [(level.dataoffset + level.nbytes, page)]
        else:
            pages = [each for each in level if each is not None]
            ends = [(np.add(each.dataoffsets, each.databytecounts).max(), each) for each in pages]
        # Without compression, a page's pieces have room for all of its pixels; but tiles may be left out.
        bare = page.compression == 1 and not page.is_tiled and not page.is_subsampled
        short = bare and 8 * sum(page.databytecounts) < page.size * np.min(page.bitspersample)
        too_few = not page.is_contiguous and len(page.dataoffsets) < math.prod(page.chunked)
        if short or too_few or any(end > each.parent.filehandle.size for end, each in ends):
            raise EOFError
        if level.kind == "mmstack" and not all(each.databytecounts[0] for each in pages):
            raise EOFError
        if level is series and pages and len(pages) < len(level):
            doubt(
                f"{path.name} lacks {len(level) - len(pages)} of its {len(level)} planes, which are black. "
                "If they were taken, put all files of the run in one folder."
            )


def _describe(stored: Stored, file: Any, scene: Scene, path: Path) -> None:
    """A size that a person may have set comes before the instrument's, and the plain tags come last."""
    page, claims = scene.series.keyframe, []
    if scene.described is not None:
        claims = [ome.describe(stored, scene.described)]
    elif file.imagej_metadata:
        claims = [imagej_claim(stored, file, page)]
    if not read_note(stored.note, path):
        makers = [*maker_claims(stored, file, scene.series), *sidecar_claims(path, page.imagewidth)]
        # Micro-Manager's copy for ImageJ calls an unknown size a centimetre.
        claims = makers if scene.series.kind == "mmstack" else claims + (makers or [resolution_claim(page)])
    stored.set_lengths(settle(path, claims))
    if imagej := scene.described is None and file.imagej_metadata:
        stored.origin = {
            a: -imagej.get(f"{a.lower()}origin", 0) * (stored.spacing.get(a) or 1) for a in "ZYX"
        }
