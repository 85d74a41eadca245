"""A start that the user gives."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ...geometry.grid import Grid, checked_affine, unit_affine
from ...geometry.transform import Transform, load_transform
from ...runtime.errors import InputError
from ..pair.fields import chained
from ..result import Registration


def checked_initial(given: Any, unmoved: Transform) -> Transform | None:
    """A user's ``initial=`` as a transform; a bare matrix takes the source's world to the target's."""
    ndim = unmoved.target.ndim
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        given = load_transform(given)
    if isinstance(given, Registration):
        given = given.transform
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
    return initial if initial.field is None else chained([initial], target)
