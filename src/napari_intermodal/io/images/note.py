"""Our note in an image file, which holds what the format has no place for."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from ...geometry.image import Image
from ...runtime.errors import InputError
from ..layout import axes_of

NOTE = "napari-intermodal"
"""The key that it stands under."""

_VERSION = 1  # of its format


def write_note(image: Image) -> str:
    """The note as ASCII JSON: rotation, the order of the axes, the exact dtype."""
    note = {"version": _VERSION, "axes": axes_of(image), "shape": [int(n) for n in image.data.shape]}
    note |= {"dtype": image.data.dtype.name, "affine": image.affine.tolist(), "unit": image.unit}
    return json.dumps({NOTE: note | {"channel_names": image.channel_names}})


def read_note(text: str | None, path: Path) -> dict[str, Any]:
    """The contents of our note; nothing if the text is anything else."""
    if not text or not text.startswith(f'{{"{NOTE}"'):
        return {}
    note = json.loads(text)[NOTE]
    if note["version"] > _VERSION:
        raise InputError(f"{path} comes from a newer napari-intermodal. Update the plugin to open it.")
    return note
