"""Microscope makers' formats, through bioio's readers."""

from __future__ import annotations

import importlib
from datetime import timedelta
from pathlib import Path

from ...geometry.image import Image
from ...runtime.errors import InputError
from ..layout import in_seconds
from .stored import EAGER_BYTES, Stored, pick_scene

KIND = "a file that bioio can read"

_BLUE_FIRST = ("czi", "nd2")  # both store blue, green, red, and bioio leaves them so


def read(path: Path, scene: int) -> Image:
    """Open one scene, with its tiles stitched."""
    suffix = path.suffix.lower()[1:]
    try:
        from bioio import BioImage

        reader = importlib.import_module(f"bioio_{suffix}").Reader
    except ImportError as error:
        needed = '"napari-intermodal[vendor]"' if suffix in ("czi", "nd2") else f"bioio bioio-{suffix}"
        raise InputError(
            f"{path} needs bioio's {suffix.upper()} reader. Run: pip install {needed}"
        ) from error
    file = BioImage(path, reader=reader)
    file.set_scene(pick_scene(path, scene, len(file.scenes)))
    data = file.dask_data if file.dask_data.nbytes > EAGER_BYTES else file.data
    if suffix in _BLUE_FIRST and "S" in file.dims.order:
        data = data[..., [2, 1, 0, 3][: data.shape[-1]]]
    spacing = {axis: abs(size) for axis, size in zip("ZYX", file.physical_pixel_sizes, strict=True) if size}
    units = dict.fromkeys(spacing, "um")
    stored = Stored([data], file.dims.order, spacing, units=units, names=file.channel_names)
    if file.dims.T > 1 and isinstance(interval := getattr(file, "time_interval", None), timedelta):
        stored.frame_interval = in_seconds(interval.total_seconds(), "s")
    return stored.image(path)
