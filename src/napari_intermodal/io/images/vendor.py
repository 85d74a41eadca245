"""Zeiss's CZI and Nikon's ND2, through bioio's readers."""

from __future__ import annotations

import importlib
from datetime import timedelta
from pathlib import Path

from ...geometry.image import Image
from ..extras import from_extra
from ..layout import in_seconds
from .stored import EAGER_BYTES, Stored, pick_scene

KIND = "a file that bioio can read"


def read(path: Path, scene: int) -> Image:
    """Open one scene, with its tiles stitched."""
    suffix = path.suffix.lower()[1:]
    with from_extra("vendor", path):
        from bioio import BioImage

        reader = importlib.import_module(f"bioio_{suffix}").Reader
    file = BioImage(path, reader=reader)
    file.set_scene(pick_scene(path, scene, len(file.scenes)))
    data = file.dask_data if file.dask_data.nbytes > EAGER_BYTES else file.data
    if "S" in file.dims.order:  # both store blue, green, red, and bioio leaves them so
        data = data[..., [2, 1, 0, 3][: data.shape[-1]]]
    spacing = {axis: abs(size) for axis, size in zip("ZYX", file.physical_pixel_sizes, strict=True) if size}
    units = dict.fromkeys(spacing, "um")
    stored = Stored([data], file.dims.order, spacing, units=units, names=file.channel_names)
    if file.dims.T > 1 and isinstance(interval := getattr(file, "time_interval", None), timedelta):
        stored.frame_interval = in_seconds(interval.total_seconds(), "s")
    return stored.image(path)
