"""MRC and CCP4 maps, tomograms and stacks, through mrcfile. Lengths are in ångströms."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.grid import Grid, homogeneous
from ...geometry.image import Image
from ...runtime.errors import InputError
from ...runtime.memory import require_memory
from ..doubts import doubt
from ..extras import from_extra
from .sizes import claim
from .stored import Mapped, Stored, opened, pick_scene

KIND = "an MRC file"

_STACKS = (".mrcs", ".st", ".ali")  # particles and tilt series, whatever their headers say
_VOLUME_STACKS = range(401, 631)  # as the space group
_IMOD_STAMP = 1146047817  # "IMOD" as an integer, at byte 152
_IMOD_SIGNED, _IMOD_ORIGIN_AS_STANDARD = 1, 4  # bits of its flags


def read(path: Path, scene: int) -> Image:
    """Open the voxels as z, y, x, with the rows in the order in which they are stored."""
    pick_scene(path, scene, 1)
    header, dtype, shape = _header(path)
    axes = _axes(header)
    if header.ispg in _VOLUME_STACKS:
        axes = "T" + axes
    elif len(shape) == 2:
        axes = axes[1:]
    elif path.suffix.lower() in _STACKS or (header.ispg == 0 and header.mz == 1):
        axes = "T" + axes[1:]
    if dtype == np.int8 and _is_unsigned(header):
        dtype = np.dtype(np.uint8)
    if path.suffix.lower() == ".gz":
        require_memory(2 * math.prod(shape) * dtype.itemsize, f"Unpacking {path}", "Unpack it first.")
        with _open(path) as file:
            data = file.data.view(dtype).astype(dtype.newbyteorder("="))
    else:
        voxels = Mapped(path, dtype, header.nbytes + int(header.nsymbt), shape)
        data = opened(path, voxels, axes, [1] * len(shape), lazy=False)
    if any(angle not in (0, 90) for angle in header.cellb.item()):
        doubt(f"{path.name} has a cell whose axes are not at right angles, and was read as if they were.")
    stored = Stored([data], axes)
    stored.set_lengths(claim("its header", "angstrom", **_steps(header)).lengths)
    stored.origin = _origin(header, stored.spacing)
    return stored.image(path)


def itk_affine(path: Path, grid: Grid) -> np.ndarray:
    """ITK takes the header's ångströms for millimetres, and overlooks the first indices."""
    header = _header(path)[0]
    if _axes(header) != "ZYX":
        raise InputError(f"ITK overlooks the order of the axes in {path}. Write it as NIfTI for ITK.")
    steps, axes = _steps(header), "ZYX"[-grid.ndim :]
    origin = [header.origin[axis.lower()] for axis in axes]
    return homogeneous(np.diag([steps[axis] or 1.0 for axis in axes]), origin)


def _open(path: Path, **options: Any) -> Any:
    with from_extra("em", path):
        import mrcfile
    with warnings.catch_warnings(action="ignore"):  # older programs leave out the format's stamps
        return mrcfile.open(path, permissive=True, **options)


def _header(path: Path) -> tuple[Any, np.dtype, tuple[int, ...]]:
    with _open(path, header_only=True) as file:
        header = file.header
    from mrcfile.utils import data_dtype_from_header, data_shape_from_header

    if header.mode in (16, 101):
        raise InputError(f"{path} holds colours or 4-bit values. Convert it with IMOD's newstack -mode 2.")
    return header, data_dtype_from_header(header), tuple(map(int, data_shape_from_header(header)))


def _axes(header: Any) -> str:
    """Which axis the sections, the rows and the columns run along."""
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    return "".join("XYZ"[n - 1] for n in order) if sorted(order) == [1, 2, 3] else "ZYX"


def _steps(header: Any) -> dict[str, float]:
    counts = {axis: int(header[f"m{axis}"]) for axis in "xyz"}
    return {axis.upper(): float(str(header.cella[axis])) / n if n else 0.0 for axis, n in counts.items()}


def _origin(header: Any, steps: Any) -> dict[str, float]:
    """The origin if there is one, or else the index of the first column, row and section."""
    origin = np.nan_to_num(header.origin.item())
    if (flags := _imod_flags(header)) is not None and not flags & _IMOD_ORIGIN_AS_STANDARD:
        origin = -origin
    if origin.any():
        return dict(zip("XYZ", origin.tolist(), strict=True))
    firsts = zip(_axes(header), (header.nzstart, header.nystart, header.nxstart), strict=True)
    return {axis: int(first) * steps.get(axis, 1) for axis, first in firsts}


def _imod_flags(header: Any) -> int | None:
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, 152)
    return int(flags) if stamp == _IMOD_STAMP else None


def _is_unsigned(header: Any) -> bool:
    """Bytes have a sign by the standard of 2014, but had none in IMOD and the programs that followed it."""
    flags = _imod_flags(header)
    return header.dmax > 127 if flags is None else not flags & _IMOD_SIGNED
