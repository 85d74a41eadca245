"""A start that the user gives."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.grid import Grid, apply_affine, checked_affine, homogeneous, unit_affine
from ..geometry.pixels import pitch_for, shape_at_pitch
from ..geometry.transform import Transform
from ..runtime.errors import InputError
from .fields import with_shifts


def checked_initial(given: Any, unmoved: Transform) -> Transform | None:
    """A user's ``initial=`` as a transform; a bare matrix takes the source's world to the target's."""
    ndim = unmoved.target.ndim
    if given is None:
        return None
    if not isinstance(given, Transform):
        return replace(unmoved, matrix=np.linalg.inv(checked_affine(given, ndim, "The initial transform")))
    if given.target.ndim != ndim:
        raise InputError(
            f"The initial transform is {given.target.ndim}D, not {ndim}D. Give one for these images."
        )
    enter = unit_affine(unmoved.target.unit, given.target.unit, ndim)
    leave = unit_affine(given.source.unit, unmoved.source.unit, ndim)
    field = given.field
    if field is not None:
        restate = leave if given.inverted else np.linalg.inv(enter)
        field = replace(field, grid=replace(field.grid, affine=restate @ field.grid.affine))
    return replace(unmoved, matrix=leave @ given.matrix @ enter, field=field, inverted=given.inverted)


def split_initial(initial: Transform, target: Grid) -> Transform:
    """The same map, as its closest affine and a field along the axes of `target`."""
    if initial.field is None:
        return initial
    grid = target.resized(shape_at_pitch(target, pitch_for(target, 1 << 16)))
    points = grid.points().reshape(-1, grid.ndim)
    mapped, centred = initial.target_to_source(points), points - points.mean(0)
    rest = mapped - apply_affine(initial.matrix, points)
    linear = initial.matrix[:-1, :-1] + np.linalg.lstsq(centred, rest - rest.mean(0), rcond=1e-6)[0].T
    matrix = homogeneous(linear, mapped.mean(0) - linear @ points.mean(0))
    shifts = grid.to_index(apply_affine(np.linalg.inv(matrix), mapped)) - grid.to_index(points)
    return with_shifts(
        replace(initial, matrix=matrix, inverted=False), shifts.T.reshape(-1, *grid.shape), grid
    )
