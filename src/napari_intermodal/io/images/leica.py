"""Leica's LIF, through liffile."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.image import Image
from ...runtime.memory import require_memory
from ..extras import from_extra
from ..layout import in_seconds
from .sizes import claim
from .stored import EAGER_BYTES, Mapped, Stored, opened, pick_scene

KIND = "a LIF file"

_TILES = "M"
_BANDS = "λΛ"  # of emission and of excitation


def read(path: Path, scene: int) -> Image:
    """Open one image, or one tile of a mosaic. Bands of wavelength are channels."""
    with from_extra("vendor", path):
        import liffile
    with liffile.LifFile(path) as file:
        images = [each for each in file.images if not each.is_flim and "X" in each.dims and each.ndim > 1]
        if max((each.nbytes for each in images), default=0) > path.stat().st_size:
            raise EOFError
        scenes = [(each, tile) for each in images for tile in range(each.sizes.get(_TILES, 1))]
        image, tile = scenes[pick_scene(path, scene, len(scenes))]
        axes = "".join(_letter(name, image.dims) for name in image.dims)
        data = _pixels(path, image, axes)
        if _TILES in axes:
            data = data[(slice(None),) * axes.index(_TILES) + (tile,)]
        # Lengths are in metres, from the first pixel's centre to the last one's.
        steps = {name: np.ptp(at) / (len(at) - 1) for name, at in image.coords.items() if len(at) > 1}
        stored = Stored([data], axes.replace(_TILES, ""), names=_names(image.xml_element))
    stored.set_lengths(claim("its XML", "um", **{axis: steps.get(axis, 0) * 1e6 for axis in "ZYX"}).lengths)
    stored.frame_interval = in_seconds(steps.get("T"), "s")
    return stored.image(path)


def _letter(name: str, names: tuple[str, ...]) -> str:
    if name in _BANDS or name in ("C0", "C1"):
        return "S" if "C" in names else "E"  # S joins the channels
    return name if name in "TCZYXS" + _TILES else "Q"


def _pixels(path: Path, image: Any, axes: str) -> Any:
    """Colours are read at once, since they may be padded and stored blue first."""
    if image.nbytes <= EAGER_BYTES or "S" in image.dims:
        require_memory(image.nbytes, f"Reading {path}", "Export it as TIFF.")
        return image.asarray()
    mapped = Mapped(path, image.dtype, image.memory_block.offset, image.shape)
    return opened(path, mapped, axes, [1] * len(axes), lazy=True)


def _names(element: Any) -> list[str | None]:
    """Each channel's dye, or else the colour that it is shown in."""
    channels = element.findall("./Data/Image/ImageDescription/Channels/ChannelDescription")
    if any(int(each.get("ChannelTag", 0)) for each in channels):  # red, green and blue
        return []
    channels.sort(key=lambda each: int(each.get("BytesInc", 0)))
    return [each.findtext("ChannelProperty[Key='DyeName']/Value") or each.get("LUTName") for each in channels]
