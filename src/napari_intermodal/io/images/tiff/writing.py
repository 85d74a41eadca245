"""Write OME-TIFF, piece by piece."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr
from zarr.codecs import BloscCodec

from ....geometry.image import Image
from ....geometry.lazy import boxes, chunk_shape, load
from ....runtime.errors import InputError
from ....runtime.progress import Progress
from ....runtime.threads import thread_count
from ...layout import arranged, axes_of, is_colour, length_in
from ..note import write_note
from ..pyramid import TILE, fill_pyramid, level_shapes
from ..stored import EAGER_BYTES

_OME_TYPES = {"bool": "uint8", "float16": "float32"}
_BUFFER = 1 << 25  # bytes of tiles that tifffile holds, to compress them on several threads
_BIG = 3.5e9  # bytes of pixels from which BigTIFF is written; a plain one ends at 4.29e9, with its tags
_RUN = 16  # tiles of a row that are read at once, since each read has its overhead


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


def _write_levels(path: Path, levels: list[Any], axes: str, image: Image, progress: Progress) -> None:
    dtype = _stored_type(levels[0], path)
    sizes = [math.prod(level.shape) for level in levels]
    tiled = len(levels) > 1
    options: dict[str, Any] = {"photometric": "rgb" if "S" in axes else "minisblack", "dtype": dtype}
    options |= {"compression": "zlib", "compressionargs": {"level": 1}}
    options |= {"tile": (TILE, TILE) if tiled else None, "maxworkers": thread_count(), "buffersize": _BUFFER}
    if "S" in axes and image.n_channels == 4:
        options["extrasamples"] = ["unassalpha"]
    with tifffile.TiffWriter(path, bigtiff=sum(sizes) * dtype.itemsize > _BIG, ome=True) as file:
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
    runs = list(boxes(level.shape, [{"Y": height, "X": _RUN * width, "S": 4}.get(axis, 1) for axis in axes]))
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
