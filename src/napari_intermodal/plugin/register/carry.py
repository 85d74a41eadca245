"""Carries other layers through a registration."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes

from ...geometry.transform import Transform
from ...registration.pair.pyramid import magnification
from ...registration.settings import AffineSettings
from ...registration.stack.result import StackRegistration
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from ..axes import roles_over
from ..layers import (
    SPACE,
    Axes,
    Axis,
    frame_indices,
    layer_axes,
    snapshot,
    spatial_columns,
    world_coordinates,
)
from ..masks import outline
from ..specs import LayerSpec, placement, restyled, settled
from ..wording import field_text
from ..worker import Job
from .drawing import background, see_through
from .matching import same_field

_NO_FRAMES = "{!r} has no frames, but there is a transform for each frame. Choose a layer like the series."
_BENDS = 40  # a shape's sides get a vertex at least this often across the image


@dataclass(frozen=True, eq=False)
class Carrier:
    """One transform, or one for each frame, with the axes of the layers that it starts and ends on."""

    transforms: Sequence[Transform]
    start: Axes
    end: Axes

    @classmethod
    def of(cls, transforms: Sequence[Transform]) -> Carrier:
        """For transforms whose layers are not known."""
        axes = dict.fromkeys("T" * (len(transforms) > 1) + SPACE[-transforms[0].target.ndim :], Axis())
        return cls(transforms, axes, axes)

    def reversed(self) -> Carrier:
        """From the target to the source."""
        return Carrier([each.inverse() for each in self.transforms], self.end, self.start)

    def misfit(self, layer: Layer) -> str:
        """How an image differs from the one that the transforms start on, if it covers another field."""
        if not isinstance(layer, Image | Labels):
            return ""
        own, start = snapshot(layer, roles_over(layer, self.start)).image.grid, self.transforms[0].source
        if own.ndim != start.ndim or (own.shape == start.shape and not own.placed) or same_field(own, start):
            return ""  # the first is refused, and the second lies on the start's pixels
        return f"{layer.name!r} covers {field_text(own)}, but the transform is for {field_text(start)}."

    def work_for(self, layer: Layer, name: str) -> Callable[[Job], LayerSpec]:
        """Read a layer, and give the work that makes its moved copy."""
        return self._pixels(layer, name) if isinstance(layer, Image | Labels) else self._vertices(layer, name)

    def _pixels(self, layer: Image | Labels, name: str) -> Callable[[Job], LayerSpec]:
        like, is_labels = snapshot(layer, roles_over(layer, self.start)), isinstance(layer, Labels)
        if len(self.transforms) > 1 and "T" not in like.axes:
            raise InputError(_NO_FRAMES.format(layer.name))
        look = {"features": layer.features.copy()} if is_labels else see_through(like)

        def work(job: Job) -> LayerSpec:
            job.report(f"Moving {like.name}", 0)
            mover = self._mover()
            moved = (
                mover.warp_labels(like.image) if is_labels else mover.warp(like.image, fill=background(like))
            )
            return restyled(settled(moved, Progress(job.report)), like, self.end, name, **look)

        return work

    def _mover(self) -> Transform | StackRegistration:
        first, *others = self.transforms
        return StackRegistration([first, *others], [], [], AffineSettings()) if others else first

    def _vertices(self, layer: Layer, name: str) -> Callable[[Job], LayerSpec]:
        first, state = self.transforms[0], deepcopy(layer.as_layer_data_tuple()[1])
        is_shapes, space = isinstance(layer, Shapes), spatial_columns(layer, self.start)
        parts = [np.array(part, float) for part in (layer.data if is_shapes else [layer.data])]
        if is_shapes and first.field is not None:
            pitch = first.source.extent.max() / _BENDS / np.abs(layer.scale[-1])
            bent = [_bendable(part, kind, pitch) for part, kind in zip(parts, layer.shape_type, strict=True)]
            parts, state["shape_type"] = [part for part, _ in bent], [kind for _, kind in bent]
        worlds = world_coordinates(layer, parts, self.start, first.source.unit)
        frames = [self._frames(layer, part) for part in parts]
        letters = dict(zip(space, SPACE[-len(space) :], strict=True))
        axes = {letters.get(i, str(i)): axis for i, axis in enumerate(layer_axes(layer, [1] * layer.ndim))}
        _keep_sizes(state, abs(layer.scale[-1]) / first.target.spacing[-1] / magnification(first.matrix))
        state |= {"name": name, "rotate": None, "shear": None, "visible": True} | placement(
            first.target, axes
        )

        def work(job: Job) -> LayerSpec:
            for index in Progress(job.report).count(f"Moving {name}", len(parts)):
                parts[index][:, space] = first.target.to_index(self._moved(worlds[index], frames[index]))
            return LayerSpec("shapes" if is_shapes else "points", parts if is_shapes else parts[0], state)

        return work

    def _frames(self, layer: Layer, vertices: np.ndarray) -> np.ndarray:
        """Which transform each vertex takes."""
        if len(self.transforms) == 1:
            return np.zeros(len(vertices), int)
        if (frames := frame_indices(layer, vertices, self.start)) is None:
            raise InputError(_NO_FRAMES.format(layer.name))
        return frames.clip(0, len(self.transforms) - 1)

    def _moved(self, points: np.ndarray, frames: np.ndarray) -> np.ndarray:
        moved = np.empty_like(points)
        for frame in np.unique(frames):
            moved[frames == frame] = self.transforms[frame].source_to_target(points[frames == frame])
        return moved


def _bendable(vertices: np.ndarray, kind: str, pitch: float) -> tuple[np.ndarray, str]:
    """A shape with enough vertices to follow a field."""
    closed = kind not in ("line", "path")
    corners = outline(vertices, kind)
    ends = np.roll(corners, -1, axis=0)
    sides = [
        np.linspace(a, b, int(min(math.dist(a, b) / pitch, _BENDS)) + 1, endpoint=False)
        for a, b in list(zip(corners, ends, strict=True))[: None if closed else -1]
    ]
    return (np.vstack(sides), "polygon") if closed else (np.vstack([*sides, corners[-1:]]), "path")


def _keep_sizes(state: dict[str, Any], factor: float) -> None:
    """Sizes count in data coordinates, which become the target's pixels."""
    key = "size" if "size" in state else "edge_width"
    if np.size(state[key]):
        state[key] = np.multiply(state[key], factor).tolist()
