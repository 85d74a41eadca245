"""TIFF: reads OME, ImageJ, slide scanners' and plain files, and writes OME-TIFF."""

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
from xml.etree import ElementTree

import numpy as np
import tifffile
import zarr
from zarr.codecs import BloscCodec

from ...geometry.image import Image
from ...geometry.lazy import Box, boxes, chunk_shape, load
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from ...runtime.threads import thread_count
from ..layout import arranged, axes_of, in_seconds, is_colour, length_in
from .note import write_note
from .pyramid import TILE, fill_pyramid, level_shapes
from .stored import EAGER_BYTES, Stored, opened, pick_scene

KIND = "a TIFF file"

_MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0, 5: 1e-3}  # by the ResolutionUnit tag
_PRINT_PITCH = 0.04  # mm; from 635 dots an inch down, a resolution describes a screen or paper
_OME_TYPES = {"bool": "uint8", "float16": "float32"}
_DAMAGE = re.compile(
    "invalid (page offset|offset to|SubIFDs)|invalid or corrupted file|corrupted tag list of page"
    r"|data are zeroed|OME series failed to read|missing data offset|failed to read \d+ bytes"
)


def read(path: Path, scene: int) -> Image:
    """Open one series of a file, lazily if it is large or has levels."""
    with _damage_raised(), tifffile.TiffFile(path) as file:
        series = file.series[pick_scene(path, scene, len(file.series))]
        _check_whole(series)
        stored = Stored([], series.axes)
        _describe(stored, file, series, scene)
        if len(series.levels) == 1 and series.nbytes <= EAGER_BYTES:
            stored.levels = [series.asarray()]
        else:
            levels = (_Level(path, scene, level) for level in range(len(series.levels)))
            stored.levels = [opened(path, each, series.axes, chunk_shape(each), lazy=True) for each in levels]
        is_rgb = series.keyframe.photometric == tifffile.PHOTOMETRIC.RGB
        if file.is_ome and is_rgb and "S" in series.axes:  # the colours may be stored in planes
            stored.axes = series.axes.replace("S", "") + "S"
            stored.levels = [arranged(level, series.axes, stored.axes) for level in stored.levels]
        return stored.image(path)


def write(path: Path, image: Image, labels: bool, progress: Progress) -> None:
    """Write a compressed OME-TIFF, tiled and with a pyramid if it is large."""
    own = axes_of(image)
    if is_colour(image) and image.channel_names is None:
        own = own.replace("C", "S")
    axes = "".join(axis for axis in "TCZYXS" if axis in own)
    data = arranged(image.data, own, axes)
    if len(level_shapes(data.shape, axes)) == 1 and (
        isinstance(data, np.ndarray) or math.prod(data.shape) * data.dtype.itemsize <= EAGER_BYTES
    ):
        _write_levels(path, [np.asarray(load(data))], axes, image, progress)
        return

    # A TIFF takes its tiles in one fixed order, so they wait in a scratch array beside it.
    def create(level: int, shape: tuple[int, ...], chunks: tuple[int, ...]) -> zarr.Array:
        store, dtype = path.with_name(f"{path.name}.{level}"), data.dtype.newbyteorder("=")
        codec = BloscCodec(cname="lz4", clevel=1)
        return zarr.create_array(store, shape=shape, chunks=chunks, dtype=dtype, compressors=codec)

    levels = fill_pyramid(data, axes, create, labels=labels, progress=progress.span(0, 0.6))
    _write_levels(path, levels, axes, image, progress.span(0.6, 1))


def itk_spacing(path: Path) -> tuple[float, float]:
    """The (y, x) spacing that ITK gives a file: the resolution tags alone, in inches or centimetres."""
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        x, y = page.resolution
        if page.resolutionunit not in (2, 3) or min(x, y) <= 0:
            return 1, 1
        return _MILLIMETRES[page.resolutionunit] / y, _MILLIMETRES[page.resolutionunit] / x


class _Level:
    """The pixels of one level, from a file that stays open for as long as they may be read."""

    def __init__(self, path: Path, scene: int, level: int) -> None:
        self._address = (path.absolute(), scene, level)
        file = tifffile.TiffFile(self._address[0])
        weakref.finalize(self, file.close)
        series = file.series[scene].levels[level]
        self.shape, self.dtype = series.shape, series.dtype.newbyteorder(file.byteorder)
        self._array: Any = None
        self._offset = series.dataoffset
        plain = series.keyframe.is_memmappable and series.keyframe.parent is file and series.transform is None
        if self._offset is None or not plain:  # two workers make tifffile decode off zarr's one event loop
            self._array = zarr.open(series.aszarr(level=0, maxworkers=2), mode="r")
        self.chunks = getattr(self._array, "chunks", None)

    def __getitem__(self, box: Box) -> np.ndarray:
        if self._array is not None:
            return self._array[box]
        # Mapped anew for each read, so that nothing that was read stays in memory.
        return np.array(np.memmap(self._address[0], self.dtype, "r", self._offset or 0, self.shape)[box])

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


def _check_whole(series: Any) -> None:
    for level in series.levels:
        if level.dataoffset is not None:
            ends = [(level.dataoffset + level.nbytes, level.keyframe)]
        else:
            ends = [(np.add(page.dataoffsets, page.databytecounts).max(), page) for page in level]
        if any(end > page.parent.filehandle.size for end, page in ends):
            raise EOFError


def _describe(stored: Stored, file: Any, series: Any, scene: int) -> None:
    page = series.keyframe
    x, y = (1 / dots if dots > 0 else None for dots in page.resolution)
    if series.kind == "ome":
        _describe_ome(stored, file.ome_metadata, scene)
    elif imagej := file.imagej_metadata:
        stored.spacing = {"X": x, "Y": y, "Z": abs(imagej.get("spacing", 0))}
        stored.units = {axis: imagej.get(f"{axis.lower()}unit", imagej.get("unit")) for axis in "ZYX"}
        stored.origin = {a: -imagej.get(f"{a.lower()}origin", 0) * (stored.spacing[a] or 1) for a in "ZYX"}
        stored.names = _imagej_names(imagej)
        stored.frame_interval = in_seconds(imagej.get("finterval"), imagej.get("tunit", "s"))
    elif file.is_lsm:
        stored.spacing = {axis: file.lsm_metadata[f"VoxelSize{axis}"] * 1e6 for axis in "ZYX"}
        stored.units = dict.fromkeys("ZYX", "um")
        stored.frame_interval = in_seconds(file.lsm_metadata.get("TimeIntervall"), "s")
    elif file.is_svs and (microns := re.search(r"\|MPP = ([\d.]+)", page.description)):
        stored.spacing, stored.units = dict.fromkeys("YX", float(microns[1])), dict.fromkeys("YX", "um")
    elif x and y and (unit := _MILLIMETRES.get(page.resolutionunit)) and x * unit < _PRINT_PITCH:
        stored.spacing, stored.units = {"X": x * unit * 1e3, "Y": y * unit * 1e3}, dict.fromkeys("YX", "um")


def _describe_ome(stored: Stored, xml: str, scene: int) -> None:
    image = ElementTree.fromstring(xml).findall("{*}Image")[scene]
    pixels = image.findall("{*}Pixels")[0]
    sizes = {axis: size for axis in "ZYX" if (size := pixels.get(f"PhysicalSize{axis}"))}
    stored.spacing = {axis: float(size) for axis, size in sizes.items()}
    stored.units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in sizes}
    stored.names = [channel.get("Name") for channel in pixels.findall("{*}Channel")]
    stored.note = image.findtext("{*}Description")
    stored.frame_interval = in_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    if stored.frame_interval is None:  # Bio-Formats often gives only each plane's own time
        planes = reversed(pixels.findall("{*}Plane[@DeltaT]"))
        times = {
            int(x.get("TheT", 0)): in_seconds(x.get("DeltaT"), x.get("DeltaTUnit", "s")) or 0 for x in planes
        }
        steps = [times[t + 1] - times[t] for t in times if t + 1 in times]
        stored.frame_interval = in_seconds(np.median(steps), "s") if steps else None


def _imagej_names(imagej: dict[str, Any]) -> list[str]:
    """ImageJ labels planes; the labels name channels if they repeat in every slice and frame."""
    labels, n = imagej.get("Labels"), imagej.get("channels", 1)
    repeats = n > 1 and isinstance(labels, list) and labels == labels[:n] * (len(labels) // n)
    return [label.partition("\n")[0] for label in (labels or [])[:n]] if repeats else []


def _write_levels(path: Path, levels: list[Any], axes: str, image: Image, progress: Progress) -> None:
    dtype = _stored_type(levels[0], path)
    sizes = [math.prod(level.shape) for level in levels]
    tiled = len(levels) > 1
    options: dict[str, Any] = {"photometric": "rgb" if "S" in axes else "minisblack", "dtype": dtype}
    options |= {"compression": "zlib", "compressionargs": {"level": 1}}
    options |= {"tile": (TILE, TILE) if tiled else None, "maxworkers": thread_count(), "buffersize": 1 << 25}
    if "S" in axes and image.n_channels == 4:
        options["extrasamples"] = ["unassalpha"]
    with tifffile.TiffWriter(path, bigtiff=sum(sizes) * dtype.itemsize > 3.5e9, ome=True) as file:
        for index, (level, share) in enumerate(zip(levels, progress.split(sizes), strict=True)):
            role = {"subfiletype": 1, "metadata": None}
            first = {"subifds": len(levels) - 1 or None, "metadata": _ome_metadata(image, axes)}
            data = _pieces(level, axes, dtype, tiled, share)
            file.write(
                data, shape=level.shape, **options, **_resolution(image, index), **(role if index else first)
            )


def _stored_type(data: Any, path: Path) -> np.dtype:
    """The nearest type that OME-TIFF has. It lacks 64-bit integers, which labels often are."""
    if data.dtype.kind not in "iu" or data.dtype.itemsize < 8:
        return np.dtype(_OME_TYPES.get(data.dtype.name, data.dtype.name))
    sides = data.shape if isinstance(data, np.ndarray) else chunk_shape(data)
    parts = (data[box] for box in boxes(data.shape, sides))
    ends = [int(end) for part in parts for end in (part.min(), part.max())]
    for dtype in (np.uint32, np.int32):
        if np.iinfo(dtype).min <= min(ends) and max(ends) <= np.iinfo(dtype).max:
            return np.dtype(dtype)
    raise InputError(f"{path.name} cannot hold integers of over 32 bits. Write a .zarr or .nii file instead.")


def _pieces(level: Any, axes: str, dtype: np.dtype, tiled: bool, progress: Progress) -> Iterator[np.ndarray]:
    """The tiles of a level, or else its planes, in the order of the file."""
    y = axes.index("Y")
    height, width = (TILE, TILE) if tiled else level.shape[y : y + 2]
    runs = list(boxes(level.shape, [{"Y": height, "X": 16 * width, "S": 4}.get(axis, 1) for axis in axes]))
    for index in progress.count("Writing the image", len(runs)):
        run = load(level, runs[index])[(0,) * y].astype(dtype, copy=False)
        yield from (run[:, start : start + width] for start in range(0, run.shape[1], width))


def _ome_metadata(image: Image, axes: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": axes, "Description": write_note(image)}
    microns = length_in(image.unit, "um")
    if microns or set(image.spacing) != {1}:
        for axis, step in zip("XYZ", image.spacing[::-1], strict=False):
            metadata[f"PhysicalSize{axis}"] = step * (microns or 1)
            metadata[f"PhysicalSize{axis}Unit"] = "µm" if microns else "pixel"
    if image.frame_interval:
        metadata |= {"TimeIncrement": image.frame_interval, "TimeIncrementUnit": "s"}
    if image.channel_names:  # XML has no control characters; the note keeps the names whole
        metadata["Channel"] = {
            "Name": [re.sub(r"[\0-\x1f\ufffe\uffff]", " ", name) for name in image.channel_names]
        }
    return metadata


def _resolution(image: Image, level: int) -> dict[str, Any]:
    """The plain tags, for programs that do not read OME-XML."""
    if centimetres := length_in(image.unit, "cm"):
        dots = 1 / (image.grid.spacing[:-3:-1] * centimetres * 2**level)
        if ((dots > 1e-6) & (dots < 2**32 - 1)).all():  # what a TIFF's fractions can hold
            return {"resolution": tuple(dots), "resolutionunit": "centimeter"}
    return {}
