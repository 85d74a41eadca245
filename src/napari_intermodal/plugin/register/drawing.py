"""The layers that show a registration: the moved source, and arrows for the deformation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.grid import Grid, apply_affine
from ...geometry.image import Image
from ...geometry.levels import level_for
from ...geometry.transform import Transform
from ...registration.pair.pyramid import magnification
from ...runtime.progress import Progress
from ..layers import SPACE, Axes, Snapshot
from ..specs import LayerSpec, Specs, aligned_axes, placement, restyled, settled
from .facts import lie_in
from .inputs import Inputs

_ARROWS_ACROSS = {2: 26, 3: 14}
_MAX_PLANES = 128
_GAINS = (1, 2, 3, 5, 10, 20)
_PREVIEW_READ = 1 << 25


def result_layers(
    inputs: Inputs, transform: Transform, progress: Progress, window: Grid | None = None
) -> Specs:
    """The source on the target's grid, or on a `window` of it, and the arrows."""
    onto = replace(transform, target=window or transform.target)
    moved = [
        onto.warp(each.image if window is None else _level_for(each, onto), fill=background(each))
        for each in inputs.source
    ]
    specs = moved_layers(inputs, [settled(image, progress) for image in moved])
    return specs if transform.field is None else specs | {"arrows": arrows(onto, inputs)}


def can_preview(inputs: Inputs, transform: Transform, window: Grid) -> bool:
    """Whether the source has a level that is quick to draw on `window`."""
    return _level_for(inputs.source[0], replace(transform, target=window)).grid.size <= _PREVIEW_READ


def moved_layers(inputs: Inputs, moved: list[Image]) -> Specs:
    """A layer for each of the source's. One that would cover the target lets it show through."""
    specs: Specs = {}
    for index, (image, like) in enumerate(zip(moved, inputs.source, strict=True)):
        covers = inputs.target and like.style["blending"] not in ("additive", "minimum", "multiplicative")
        look = {"blending": "translucent_no_depth", "opacity": 0.5} if covers else {}
        specs[index] = restyled(image, like, inputs.over, f"{like.name} registered", **look)
    return specs


def background(layer: Snapshot) -> int:
    """What stands where the source does not reach: white around a bright-field section, and else 0."""
    data = layer.image.levels[-1]
    if not layer.style.get("rgb") or data.dtype != np.uint8 or data.ndim > 3 or data.shape[-1] == 4:
        return 0
    rows = np.asarray(data[:: max(data.shape[0] - 1, 1), :4096])
    return 255 if np.median(rows) > 150 else 0


def arrows(transform: Transform, inputs: Inputs) -> LayerSpec:
    """From where points of the source were after the affine step to where they went, in target pixels."""
    grid = transform.target
    pitch = grid.extent[np.argsort(grid.shape)[-2:]].max() / _ARROWS_ACROSS[grid.ndim]
    starts = _lattice(grid, pitch)
    in_source = apply_affine(transform.matrix, grid.to_world(starts))
    inside = lie_in(transform.source, in_source)
    starts = starts[inside]
    steps = grid.to_index(transform.source_to_target(in_source[inside])) - starts
    usual = np.percentile(np.linalg.norm(steps * grid.spacing, axis=1), 90) if len(steps) else 0
    gain = max(gain for gain in _GAINS if gain == 1 or gain * usual <= pitch)
    axes = aligned_axes(SPACE[-grid.ndim :], inputs.over)
    state = {"name": f"{inputs.name} deformation" + f" ×{gain}" * (gain > 1), "length": gain}
    state |= {"edge_width": 0.09 * pitch / grid.spacing[-1]} | placement(grid, axes)
    colour = "#005a32" if background(inputs.source[0]) and background(inputs.target[0]) else "#ffd21f"
    look = {
        "edge_color": colour,
        "vector_style": "arrow",
        "opacity": 0.9,
        "blending": "translucent_no_depth",
    }
    return LayerSpec("vectors", _on_every_channel(np.stack([starts, steps], 1), axes), state, look)


def _lattice(grid: Grid, pitch: float) -> np.ndarray:
    """Pixels about `pitch` apart; in a volume on every plane, since the viewer shows one at a time."""
    strides = np.maximum(np.rint(pitch / grid.spacing), 1).astype(int)
    if grid.ndim == 3:
        strides[0] = -(-grid.shape[0] // _MAX_PLANES)
    lines = [np.arange((n - 1) % step // 2, n, step) for n, step in zip(grid.shape, strides, strict=True)]
    return np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, grid.ndim).astype(float)


def _on_every_channel(vectors: np.ndarray, axes: Axes) -> np.ndarray:
    for column, (letter, axis) in enumerate(axes.items()):
        if letter not in SPACE:
            vectors = np.concatenate(
                [np.insert(vectors, column, [index, 0], axis=2) for index in range(axis.size)]
            )
    return vectors


def _level_for(layer: Snapshot, onto: Transform) -> Image:
    pitch = onto.target.spacing.min() * magnification(onto.matrix)
    return level_for(layer.image, pitch / layer.image.grid.spacing)
