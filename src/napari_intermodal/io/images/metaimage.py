"""MetaImage, which ITK and elastix write, through SimpleITK. It names no unit."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.grid import Grid, homogeneous
from ...geometry.image import Image
from ...runtime.memory import require_memory
from ..extras import from_extra
from .stored import Stored, pick_scene, placed

KIND = "a MetaImage file"


def read(path: Path, scene: int) -> Image:
    """Open an image, of which a fourth axis is time."""
    pick_scene(path, scene, 1)
    if path.suffix.lower() == ".mhd":  # ITK's error would not name a missing file
        beside = re.search(
            r"(?m)^ElementDataFile *= *([^%\r\n]+\.z?raw)\s*$", path.read_text("utf-8", "replace")
        )
        if beside:
            (path.parent / beside[1]).stat()
    data, axes, affine = itk_pixels(itk_header(path, "MetaImageIO"))
    return placed(path, Stored([data], axes).image(path), affine, None)


def itk_affine(path: Path, grid: Grid) -> np.ndarray:
    """The file is ITK's own."""
    return grid.affine


def itk_header(path: Path, kind: str = "") -> Any:
    """SimpleITK's reader, which has read a file's header, of an image that fits in memory."""
    with from_extra("medical", path):
        import SimpleITK as sitk
    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.SetImageIO(kind)
    reader.ReadImageInformation()
    size = sitk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent() * reader.GetNumberOfComponents()
    require_memory(2 * size * math.prod(reader.GetSize()), f"Reading {path}", "Export a part of it.")
    return reader


def itk_pixels(reader: Any) -> tuple[np.ndarray, str, np.ndarray]:
    """The pixels, the letters of their axes, and the affine of the spatial ones in array order."""
    import SimpleITK as sitk

    image = reader.Execute()
    n = image.GetDimension()
    linear = (np.reshape(image.GetDirection(), (n, n)) * image.GetSpacing())[:3, :3]
    axes = "QTZYX"[-n:] + "S" * (image.GetNumberOfComponentsPerPixel() > 1)
    return sitk.GetArrayFromImage(image), axes, homogeneous(linear[::-1, ::-1], image.GetOrigin()[:3][::-1])
