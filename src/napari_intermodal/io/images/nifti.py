"""NIfTI-1 and NIfTI-2.

As in SimpleITK, the array's axes are the file's reversed, (k, j, i). The world is ITK's, reversed likewise:
its axes point superior, posterior and left, where the file's point right, anterior and superior.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.lib import recfunctions

from ...geometry.grid import Grid, unit_affine
from ...geometry.image import Image
from ...geometry.lazy import Box, chunk_shape, load
from ...runtime.errors import InputError
from ...runtime.memory import available_memory, require_memory
from ...runtime.progress import Progress
from ..layout import arranged, axes_of, in_seconds, is_colour, length_in, plain_unit, to_millimetres
from .note import read_note, write_note
from .sizes import doubt_absurd
from .stored import Stored, in_plane, opened, pick_scene

KIND = "a NIfTI file"

# To superior, posterior and left
_FROM_RAS = np.array([[0, 0, 1, 0], [0, -1, 0, 0], [-1, 0, 0, 0], [0, 0, 0, 1.0]])
_REVERSED = np.abs(_FROM_RAS)
_BEST_PACKING = 1032  # the most bytes that gzip can make of one
_TYPES = {"bool": "uint8", "float16": "float32"}
_UNIT_CODES = {1: "m", 2: "mm", 3: "um"}  # the low three bits of xyzt_units
_TIME_CODES = {8: "s", 16: "ms", 24: "us"}  # and the next three
_UNITS = {"um": "micron", "mm": "mm", "m": "meter"}
_COMMENT = 6  # the code of a header's extension
_SLAB = 1 << 25  # voxels; each read of a packed file unpacks it from its start, so they are few and large


def read(path: Path, scene: int) -> Image:
    """Open a volume, with the file's scaling of the values applied."""
    pick_scene(path, scene, 1)
    file: Any = nibabel.load(path, mmap=False)
    voxels = _Voxels.of(file)
    axes = "QQCTZYX"[-len(file.shape) :] + "S" * bool(file.get_data_dtype().names)
    packed = path.suffix.lower() == ".gz"
    n_bytes = file.dataobj.offset + math.prod(file.shape) * file.get_data_dtype().itemsize
    if path.stat().st_size * (_BEST_PACKING if packed else 1) < n_bytes:
        raise EOFError
    if not packed:
        data = opened(path, voxels, axes, chunk_shape(voxels), lazy=False)
    elif 4 * math.prod(voxels.shape) * voxels.dtype.itemsize < available_memory():
        data = voxels[(slice(None),) * len(axes)]
    else:
        slab = {"Z": max(_SLAB // math.prod(file.shape[:2]), 1), "Y": file.shape[1], "X": file.shape[0]}
        data = opened(path, voxels, axes, [slab.get(axis, 1) for axis in axes], lazy=True)
    comments = (extension.content for extension in file.header.extensions if extension.get_code() == _COMMENT)
    note = next((text for raw in comments if read_note(text := raw.decode("latin-1"), path)), None)
    step = float(str(file.header["pixdim"][4]))  # 0.1, and not its single-precision neighbour
    interval = in_seconds(step, _TIME_CODES.get(int(file.header["xyzt_units"]) & 0o70))
    image = Stored([data], axes, note=note, frame_interval=interval).image(path)
    grid, noted = read_grid(file, image.grid.ndim), read_note(note, path)
    if noted and _agrees(image.grid, grid):
        return image
    doubt_absurd(path, grid.spacing.min(), grid.unit)
    return image.with_data(image.data, grid)


def write(path: Path, image: Image, labels: bool, progress: Progress) -> None:
    """Write a volume, with its series as the 4th axis and its channels as the 5th, or as RGB."""
    dtype = np.dtype(_TYPES.get(image.data.dtype.name, image.data.dtype.name))
    n_bytes = math.prod(image.data.shape) * dtype.itemsize
    # The pieces of a lazy image, the whole, and a copy in the file's order.
    require_memory(
        3 * n_bytes, f"Writing {path.name}", "Write a .tif or .zarr file, which is done in pieces."
    )
    own = axes_of(image)
    progress("Writing the image")
    data = arranged(np.asarray(load(image.data)).astype(dtype, copy=False), own, "XYZTC")
    if is_colour(image) and dtype == np.uint8:
        colour = np.dtype([(name, "u1") for name in "RGBA"[: image.n_channels]])
        data, own = np.ascontiguousarray(data).view(colour), own.replace("C", "")
    last = max("XYZTC".index(axis) for axis in own)
    file = new_file(data[(..., *[0] * (4 - last))], image.grid)
    if image.frame_interval:
        file.header["pixdim"][4] = image.frame_interval
        file.header.set_xyzt_units(file.header.get_xyzt_units()[0], "sec")
    if "C" in own:
        file.header.set_intent("vector")
    file.header.extensions.append(nibabel.nifti1.Nifti1Extension(_COMMENT, write_note(image).encode()))
    save(file, path)


def save(file: Any, path: Path) -> None:
    """Write a file. Its own `to_filename` leaves it open when the disk is full."""
    with nibabel.openers.ImageOpener(str(path), "wb") as stream:
        file.to_stream(stream)


def itk_affine(path: Path, grid: Grid) -> np.ndarray:
    """Where ITK puts a file's voxels, in millimetres."""
    theirs = read_grid(nibabel.load(path), grid.ndim, as_itk=True)
    return to_millimetres(theirs) @ theirs.affine


def read_grid(file: Any, ndim: int, *, as_itk: bool = False) -> Grid:
    """Where a file's voxels lie."""
    header = file.header
    # Of a file's two placements, the standard prefers the sform, but ITK only one that is the scanner's.
    ras = header.get_qform() if as_itk and header["qform_code"] and header["sform_code"] != 1 else file.affine
    if not header["sform_code"] and not header["qform_code"]:  # no orientation is stated: as in ITK
        ras = np.diag([*(np.where(header["pixdim"][1:4], header["pixdim"][1:4], 1) * [-1, -1, 1]), 1])
    affine = _FROM_RAS @ ras @ _REVERSED
    if ndim == 2:
        affine = in_plane(affine)
    return Grid((*file.shape, 1)[:ndim][::-1], affine + 0.0, _UNIT_CODES.get(int(header["xyzt_units"]) % 8))


def new_file(data: np.ndarray, grid: Grid) -> Any:
    """A file of (i, j, k, ...) `data` that lies on `grid`."""
    grid = _in_known_unit(grid)
    affine = np.eye(4)
    affine[-grid.ndim - 1 :, -grid.ndim - 1 :] = grid.affine
    ras = _FROM_RAS.T @ affine @ _REVERSED
    kind = nibabel.Nifti1Image if max(data.shape) < 2**15 else nibabel.Nifti2Image
    file = kind(data, ras, dtype=data.dtype)
    file.set_sform(ras, "scanner")
    if not is_sheared(grid):
        file.set_qform(ras, "scanner")
    file.header.set_xyzt_units(_UNITS.get(grid.unit or "", "unknown"))
    return file


def is_sheared(grid: Grid) -> bool:
    """Whether the axes of a grid are not at right angles."""
    directions = grid.affine[:-1, :-1] / grid.spacing
    return not np.allclose(directions.T @ directions, np.eye(grid.ndim), atol=1e-4)


def _in_known_unit(grid: Grid) -> Grid:
    unit = plain_unit(grid.unit)
    if unit not in _UNITS and length_in(unit, "um"):
        return Grid(grid.shape, unit_affine(unit, "um", grid.ndim) @ grid.affine, "um")
    return Grid(grid.shape, grid.affine, unit if unit in _UNITS else None)


def _agrees(noted: Grid, stated: Grid) -> bool:
    """Whether the header, which has single precision, still says what our note says."""
    noted = _in_known_unit(noted)
    close = np.allclose(noted.affine, stated.affine, rtol=1e-5, atol=1e-6 * stated.spacing.min())
    return close and noted.unit == stated.unit


@dataclass
class _Voxels:
    """A file's values with the axes reversed, and colours as a last axis."""

    proxy: Any
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def of(cls, file: Any) -> _Voxels:
        proxy, dtype = file.dataobj, file.get_data_dtype().newbyteorder("=")
        if dtype.names:
            return cls(proxy, (*file.shape[::-1], len(dtype.names)), np.dtype(np.uint8))
        if dtype.kind == "c":
            raise InputError(f"{file.get_filename()} holds complex numbers. Save their magnitude.")
        scaled = (proxy.slope, proxy.inter) != (1, 0)
        return cls(proxy, file.shape[::-1], np.result_type(dtype, np.float32) if scaled else dtype)

    def __getitem__(self, box: Box) -> np.ndarray:
        values = self.proxy[box[: self.proxy.ndim][::-1]].T
        if values.dtype.names:
            values = recfunctions.structured_to_unstructured(values)[..., box[-1]]
        return np.require(values, self.dtype, "W")
