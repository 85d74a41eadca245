"""PNG, JPEG and BMP. Their dots per inch describe a screen or paper, and are not taken for a spacing."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ImageOps, JpegImagePlugin, PngImagePlugin
from PIL.Image import fromarray

from ...geometry.grid import Grid, homogeneous
from ...geometry.image import Image
from ...geometry.lazy import load
from ...runtime.errors import InputError
from ...runtime.memory import require_memory
from ...runtime.progress import Progress
from ..layout import arranged, axes_of
from .note import write_note
from .sidecars import sidecar_claims
from .sizes import settle
from .stored import Stored, pick_scene
from .turns import ORIENTATION, Turns, to_stored

KIND = "a PNG, JPEG or BMP file"

_JPEG_SIDE = 65_500  # pixels; libjpeg writes no more
_JPEG_QUALITY = 95  # of 100; above this, files grow and hardly gain


def read(path: Path, scene: int) -> Image:
    """Decode a picture, whichever of the formats it really has."""
    pick_scene(path, scene, 1)
    with _header(path) as picture:
        n_bytes = 8 * math.prod(picture.size)
        require_memory(n_bytes, f"Reading {path}", "Convert it to a tiled TIFF, which is read in pieces.")
        if picture.format == "PNG":
            note, data = picture.info.get("Comment"), _png_pixels(path, picture)
        elif picture.format == "BMP":
            note, data = (
                None,
                np.array(picture.convert({"1": "L", "P": "RGB"}.get(picture.mode, picture.mode))),
            )
            data = _grey_if_it_is(data) if picture.mode == "P" else data
        else:
            note = picture.info.get("comment", b"").decode("latin-1")
            ImageOps.exif_transpose(picture, in_place=True)
            data = np.array(picture if picture.mode in ("L", "RGB") else picture.convert("RGB"))
    stored = Stored([data], "YXS"[: data.ndim], note=note)
    stored.set_lengths(settle(path, sidecar_claims(path, data.shape[1])))
    return stored.image(path)


def write(path: Path, image: Image, labels: bool, progress: Progress) -> None:
    """Write one plane, without changing any value to make it fit."""
    png = path.suffix.lower() == ".png"
    _check_fits(path, image, png, labels)
    progress("Writing the image")
    data = arranged(np.asarray(load(image.data)), axes_of(image), "YXC")
    data = (data[..., 0] if image.n_channels == 1 else data).astype(_stored_type(data, path, png), order="C")
    note = write_note(image).encode()
    if png:
        encoded = bytes(imagecodecs.png_encode(data))
        with path.open("wb") as file:
            file.write(encoded[:33])  # the signature and the header chunk
            PngImagePlugin.putchunk(file, b"tEXt", b"Comment\0" + note)
            file.write(encoded[33:])
    else:
        fromarray(data).save(path, "JPEG", quality=_JPEG_QUALITY, subsampling=0, comment=note)


def turns(path: Path) -> Turns:
    """We turn a JPEG upright by its EXIF tag. napari's own reader, ImageJ and ITK do not."""
    with _header(path) as picture:
        turn = picture.getexif().get(ORIENTATION) if picture.format == "JPEG" else 1
    return Turns(turn, turn) if turn in range(1, 9) else Turns()


def itk_affine(path: Path, grid: Grid) -> np.ndarray:
    """Where ITK puts a picture's pixels."""
    return homogeneous(np.diag(_itk_spacing(path))) @ to_stored(turns(path).itk, grid.shape)


def _itk_spacing(path: Path) -> tuple[float, float]:
    """A JPEG's density, or a PNG's sCAL chunk, as (y, x)."""
    with _header(path) as picture:
        if picture.format == "BMP":
            return 1, 1
        if picture.format == "JPEG":
            unit, (x, y) = picture.info.get("jfif_unit"), picture.info.get("jfif_density", (0, 0))
            millimetres = {1: 25.4, 2: 10.0}.get(unit)
            return (millimetres / y, millimetres / x) if millimetres and x and y else (1, 1)
    head = path.read_bytes().partition(b"IDAT")[0]
    if (start := head.find(b"sCAL")) < 0:
        return 1, 1
    x, y = head[start + 5 : start + 4 + int.from_bytes(head[start - 4 : start])].split(b"\0")
    return float(y), float(x)


def _header(path: Path) -> Any:
    """Pillow's own `open` refuses pictures of a size that is ordinary for a section."""
    with path.open("rb") as file:
        start = file.read(2)
    kinds = {b"\x89P": PngImagePlugin.PngImageFile, b"BM": BmpImagePlugin.BmpImageFile}
    return kinds.get(start, JpegImagePlugin.JpegImageFile)(path)


def _png_pixels(path: Path, picture: Any) -> np.ndarray:
    """Decode with libpng, since Pillow cuts 16-bit colour to 8 bits."""
    raw = path.read_bytes()
    if b"IEND" not in raw[raw.rfind(b"IDAT") :]:
        raise EOFError
    data = imagecodecs.png_decode(raw)
    return _grey_if_it_is(data) if picture.mode == "P" else data


def _grey_if_it_is(data: np.ndarray) -> np.ndarray:
    return data[..., 0].copy() if data.shape[2:] == (3,) and (data == data[..., :1]).all() else data


def _check_fits(path: Path, image: Image, png: bool, labels: bool) -> None:
    remedy = "Write a .tif or .zarr file instead."
    if image.grid.ndim > 2 or image.series_axis is not None:
        raise InputError(f"{path.name} can hold one plane only, not a volume or a series. {remedy}")
    if image.n_channels not in ((1, 2, 3, 4) if png else (1, 3)):
        raise InputError(f"{path.name} cannot hold {image.n_channels} channels. {remedy}")
    if not png and (labels or max(image.grid.shape) > _JPEG_SIDE):
        raise InputError(
            f"{path.name} cannot hold {'exact labels' if labels else 'so large an image'}. {remedy}"
        )
    require_memory(
        3 * math.prod(image.data.shape) * image.data.dtype.itemsize, f"Writing {path.name}", remedy
    )


def _stored_type(data: np.ndarray, path: Path, png: bool) -> type:
    bits = 16 if png else 8
    if data.dtype.kind == "f" or data.min() < 0 or int(data.max()) >= 2**bits:
        raise InputError(
            f"{path.name} holds whole numbers from 0 to {2**bits - 1} only, not these {data.dtype} values. "
            "Rescale them, or write a .tif file instead."
        )
    return np.uint16 if png and data.dtype.itemsize > 1 else np.uint8
