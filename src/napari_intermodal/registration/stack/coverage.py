"""The part of a target that several transforms all reach."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...geometry.grid import unit_ratio
from ...geometry.transform import Transform
from ...runtime.errors import InputError

_SAMPLES = {2: 257, 3: 17}  # along each side of a face; the corners decide for an affine map, but not a field
_MARGIN = 1e-6  # pixels, against rounding at a source's very edge


def cropped(transforms: Sequence[Transform]) -> list[Transform]:
    """The same maps, onto a box of their target in which every one of them reaches its source.

    The face that is covered least moves inwards, until all are covered. For shifts that is the largest box.
    """
    target = transforms[0].target
    bounds = np.array([[0, n - 1] for n in target.shape])
    short = list(transforms)
    while True:
        faces = list(itertools.product(range(target.ndim), (0, 1)))
        points = [target.to_world(_face(bounds, *face)) for face in faces]
        depths = [np.zeros(len(each)) for each in points]
        still_short = []
        for transform in short:
            found = np.split(_outside(transform, np.vstack(points)), np.cumsum([len(p) for p in points[:-1]]))
            if any(each.any() for each in found):
                still_short.append(transform)
                depths = [np.maximum(*pair) for pair in zip(depths, found, strict=True)]
        if not (short := still_short):
            break
        (axis, end), depth = max(
            zip(faces, depths, strict=True), key=lambda x: (np.mean(x[1] > 0), x[1].min())
        )
        bounds[axis, end] += (1 - 2 * end) * max(int(depth.min() / target.spacing[axis]), 1)
        if bounds[axis, 0] > bounds[axis, 1]:
            raise InputError("There is no part that all frames cover, so nothing would be left. Do not crop.")
    box = target.cropped([slice(low, high + 1) for low, high in bounds.tolist()])
    return [replace(transform, target=box) for transform in transforms]


def _face(bounds: np.ndarray, axis: int, end: int) -> np.ndarray:
    """Indices that are spread over one face of a box."""
    sides = [np.unique(np.linspace(low, high, _SAMPLES[len(bounds)]).round()) for low, high in bounds]
    sides[axis] = bounds[axis, [end]]
    return np.stack(np.meshgrid(*sides, indexing="ij"), -1).reshape(-1, len(bounds))


def _outside(transform: Transform, points: np.ndarray) -> np.ndarray:
    """How far points of the target lie beyond the source's edge, in the target's unit."""
    source = transform.source
    half = np.array(source.shape) / 2
    beyond = np.abs(source.to_index(transform.target_to_source(points)) + 0.5 - half) - half + _MARGIN
    return (beyond.clip(0) * source.spacing).max(1) * unit_ratio(source.unit, transform.target.unit)
