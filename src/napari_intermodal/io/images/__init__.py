"""Read and write images in the format that a file's name asks for."""

from __future__ import annotations

import importlib
from pathlib import Path
from types import ModuleType
from typing import Any

from ...geometry.image import Image, as_image
from ...runtime.errors import InputError
from ...runtime.files import PathLike, as_path, staged
from ...runtime.progress import Callback, Progress
from ..damage import reading
from .stored import OWN
from .turns import Turns

WRITTEN = {
    **dict.fromkeys([".tif", ".tiff", ".btf", ".tf8"], "tiff"),
    **dict.fromkeys([".nii", ".nii.gz"], "nifti"),
    **dict.fromkeys([".png", ".jpg", ".jpeg"], "picture"),
    ".zarr": "ome_zarr",
}
"""The module for each ending that can be written."""
READ = {
    **WRITTEN,
    **dict.fromkeys([".svs", ".ndpi", ".scn", ".qptiff", ".lsm", ".stk", ".bif"], "tiff"),
    **dict.fromkeys([".ome", ".ome.xml"], "tiff"),
    **dict.fromkeys([".czi", ".nd2"], "vendor"),
    **dict.fromkeys([".mrc", ".mrcs", ".map", ".ccp4", ".rec", ".st", ".ali", ".mrc.gz", ".map.gz"], "mrc"),
    **dict.fromkeys([".dm3", ".dm4"], "gatan"),
    **dict.fromkeys([".nrrd", ".nhdr"], "nrrd"),
    **dict.fromkeys([".mha", ".mhd"], "metaimage"),
    **dict.fromkeys([".dcm", ".dicom", ".ima"], "dicom"),
    ".ims": "imaris",
    ".lif": "leica",
    ".bmp": "picture",
}
"""The module for each ending that can be read."""

_SIGNATURES = {(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "tiff", (b"\x89PNG", b"\xff\xd8\xff"): "picture"}


def read_image(path: PathLike, *, scene: int = OWN) -> Image:
    """Open an image with its axes, spacing, unit, orientation and channel names.

    Parameters
    ----------
    path : str or path-like
        A TIFF (OME, ImageJ, an instrument's, or plain), OME-Zarr, NIfTI, PNG, JPEG or BMP file, or a folder
        of numbered planes. With extras, MRC, DM3, DM4, NRRD, MetaImage, DICOM, Imaris, LIF, CZI or ND2.
    scene : int
        Which image to open, from 0, of a file or a set of files that holds several. By default the first scan
        that is in this very file.

    Returns
    -------
    Image
        The spatial axes are in the order z, y, x. A file with a pyramid, or of over 256 MB, opens lazily as
        dask arrays.
    """
    path = as_path(path)
    module = format_of(path)
    with reading(path, module.KIND):
        return module.read(path, scene)


def write_image(
    path: PathLike,
    image: Any,
    *,
    labels: bool = False,
    zarr_version: str = "0.5",
    overwrite: bool = False,
    progress: Callback | None = None,
) -> None:
    """Write an image, whole or not at all.

    TIFF and Zarr files are written piece by piece, and get a pyramid if a side is over 4096 pixels.

    Parameters
    ----------
    path : str or path-like
        Its ending chooses the format: ``.tif`` (OME-TIFF), ``.zarr`` (OME-Zarr), ``.nii``, ``.nii.gz``,
        ``.png`` or ``.jpg``.
    image : Image or array-like
    labels : bool
        Whether the values are ids, which a pyramid must not average. Booleans and integers of 32 bits or
        more always count as ids.
    zarr_version : {"0.5", "0.4"}
        The version of OME-Zarr.
    overwrite : bool
        Whether an existing file may be replaced.
    progress : callable, optional
        Is called with the step's name and the fraction done, and cancels by raising.
    """
    path, image = as_path(path), as_image(image)
    if (name := _by_ending(path, WRITTEN)) is None:
        raise InputError(f"{path} names no format that can be written. End it in {', '.join(WRITTEN)}.")
    if zarr_version not in ("0.4", "0.5"):
        raise InputError(f'OME-Zarr {zarr_version!r} cannot be written. Choose "0.4" or "0.5".')
    if path.is_dir() and overwrite and not _is_zarr(path) and any(path.iterdir()):
        raise InputError(f"{path} is a folder that holds no Zarr image, so it is kept. Choose another name.")
    dtype = image.data.dtype
    labels = labels or dtype.kind == "b" or (dtype.kind in "iu" and dtype.itemsize >= 4 and name != "picture")
    options = {"version": zarr_version} if name == "ome_zarr" else {}
    with staged(path, overwrite=overwrite) as draft:
        _module(name).write(draft, image, labels, Progress(progress), **options)
        Progress(progress)("Writing the image", 1)


def parts_of(path: Path, scene: int = OWN) -> set[Path]:
    """The files that hold an image's pixels: several, if it is one of an OME or Micro-Manager set."""
    module = format_of(path)
    with reading(path, module.KIND):
        return module.parts(path, scene) if hasattr(module, "parts") else {path}


def turns_of(path: Path) -> Turns:
    """How napari's own reader, ImageJ and ITK show a file, against how it is read here."""
    module = format_of(path)
    with reading(path, module.KIND):
        return module.turns(path) if hasattr(module, "turns") else Turns()


def format_of(path: Path) -> ModuleType:
    """The module that reads a file or a folder."""
    with reading(path, "an image"):
        name = module_name(path)
    if name is None:
        raise InputError(f"{path} is not an image of a known format. Choose one of {', '.join(READ)}.")
    return _module(name)


def module_name(path: Path) -> str | None:
    """The format of a file, whose first bytes count for more than its name."""
    if path.is_dir():
        return "ome_zarr" if _is_zarr(path) else "folder"
    with path.open("rb") as file:
        start, named = file.read(132), _by_ending(path, READ)
    if start.endswith(b"DICM") and named != "tiff":  # its first 128 bytes may pass for a TIFF's
        return "dicom"
    return next((name for signatures, name in _SIGNATURES.items() if start.startswith(signatures)), named)


def _by_ending(path: Path, modules: dict[str, str]) -> str | None:
    return next((name for ending, name in modules.items() if path.name.lower().endswith(ending)), None)


def _is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _module(name: str) -> ModuleType:
    """Each format's library is slow to import, so only the one in use is."""
    return importlib.import_module(f".{name}", __package__)
