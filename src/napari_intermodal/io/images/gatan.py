"""Gatan's DM3 and DM4, through the reader of Nion Swift."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.image import Image
from ...runtime.memory import require_memory
from ..extras import from_extra
from ..layout import in_seconds, length_in
from .sizes import claim
from .stored import Stored, pick_scene

KIND = "a DM3 or DM4 file"

_COLOUR = 23  # as the type of the data


def read(path: Path, scene: int) -> Image:
    """Open one of the images, of which a thumbnail is none."""
    with from_extra("em", path):
        from nionswift_plugin.DM_IO import dm3_image_utils, parse_dm3
    require_memory(2 * path.stat().st_size, f"Reading {path}", "Export it as MRC, which is read in pieces.")
    with path.open("rb") as file:
        tags = dm3_image_utils.fix_strings(parse_dm3.dm_read_header(file))
    thumbnails = {each.get("ImageIndex") for each in tags.get("Thumbnails") or ()}
    images = [each for index, each in enumerate(tags["ImageList"]) if index not in thumbnails]
    chosen = images[pick_scene(path, scene, len(images))]
    about = chosen["ImageData"]
    data = np.require(dm3_image_utils.imagedatadict_to_ndarray(about), requirements="W")
    scales = (about.get("Calibrations") or {}).get("Dimension") or ()
    calibrations = [
        (float(str(np.float32(each.get("Scale", 1)))), each.get("Units") or "") for each in scales
    ]
    axes = "XY" + "Q" * (len(about["Dimensions"]) - 2)
    if len(axes) == 3 == len(calibrations):
        axes = "XY" + _third_axis(*calibrations[2], (chosen.get("ImageTags") or {}).get("Meta Data") or {})
    stated = dict(zip(axes, calibrations, strict=False))
    stored = Stored([data], axes[::-1] + "S" * (about["DataType"] == _COLOUR))
    units = {axis: stated[axis][1] for axis in "ZYX" if axis in stated}
    stored.set_lengths(claim("its tags", units, **{axis: stated[axis][0] for axis in units}).lengths)
    stored.frame_interval = in_seconds(*stated["T"]) if "T" in stated else None
    return stored.image(path)


def _third_axis(step: float, unit: str, about: dict[str, Any]) -> str:
    if length_in(unit, "um"):
        return "Z"
    if about.get("IsSequence") or in_seconds(step, unit):
        return "T"
    return "C" if unit.endswith("eV") or "spectrum" in str(about.get("Format")).lower() else "Q"
