"""The layers that show a registration: the moved source, and arrows for the deformation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...geometry.grid import Grid
from ...geometry.image import Image
from ...geometry.levels import level_for
from ...geometry.transform import Transform
from ...registration.pair.pyramid import magnification
from ...runtime.progress import Progress
from ..layers import Snapshot
from ..specs import Specs, restyled, settled
from .arrows import ARROWS, arrows
from .inputs import Inputs

_PREVIEW_READ = 1 << 25  # pixels of the source; a preview that had to read more would hold up the run
_RIM_PIXELS = 4096  # of the first and last rows, which are read to tell the background
_BRIGHT = 150  # of 255; a brighter rim is glass


def result_layers(
    inputs: Inputs,
    transform: Transform,
    progress: Progress,
    window: Grid | None = None,
    *,
    with_arrows: bool = True,
) -> Specs:
    """The source on the target's grid, or on a `window` of it, and the arrows."""
    onto = replace(transform, target=window or transform.target)
    moved = [
        onto.warp(each.image if window is None else _level_for(each, onto), fill=background(each))
        for each in inputs.source
    ]
    specs = moved_layers(inputs, [settled(image, progress) for image in moved])
    if transform.field is None or not with_arrows:
        return specs
    on_white = all(background(side) for side in inputs.sides)
    return specs | {ARROWS: arrows(transform, inputs, on_white=on_white)}


def can_preview(inputs: Inputs, transform: Transform, window: Grid) -> bool:
    """Whether the source has a level that is quick to draw on `window`."""
    return _level_for(inputs.source[0], replace(transform, target=window)).grid.size <= _PREVIEW_READ


def moved_layers(inputs: Inputs, moved: list[Image]) -> Specs:
    """A layer for each of the source's. One that would cover the target lets it show through."""
    specs: Specs = {}
    for index, (image, like) in enumerate(zip(moved, inputs.source, strict=True)):
        look = see_through(like) if inputs.target else {}
        specs[index] = restyled(image, like, inputs.over, f"{like.name} registered", **look)
    return specs


def see_through(layer: Snapshot) -> dict[str, Any]:
    """What to change in an image's look, so that it does not hide the one that it comes to lie on."""
    covers = "rgb" in layer.style and layer.style["blending"] not in ("additive", "minimum", "multiplicative")
    return {"blending": "translucent_no_depth", "opacity": min(layer.style["opacity"], 0.5)} if covers else {}


def background(layer: Snapshot) -> int:
    """What stands where the source does not reach: white around a bright-field section, and else 0."""
    data = layer.image.levels[-1]
    if not layer.style.get("rgb") or data.dtype != np.uint8 or data.ndim > 3 or data.shape[-1] == 4:
        return 0
    rows = np.asarray(data[:: max(data.shape[0] - 1, 1), :_RIM_PIXELS])
    return 255 if np.median(rows) > _BRIGHT else 0


def _level_for(layer: Snapshot, onto: Transform) -> Image:
    pitch = onto.target.spacing.min() * magnification(onto.matrix)
    return level_for(layer.image, pitch / layer.image.grid.spacing)
