"""ITK's world: ours with the axes reversed, in millimetres, and without what ITK overlooks in a file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.grid import Grid, homogeneous
from ...geometry.transform import Transform
from ...runtime.errors import InputError
from ...runtime.files import PathLike
from ..images import format_of, nifti, read_image
from ..layout import to_millimetres


def to_itk(grid: Grid, file: PathLike | None) -> np.ndarray:
    """The matrix from a grid's world to ITK's, still in array order."""
    if file is None:
        return to_millimetres(grid)
    file = Path(file).expanduser()
    stated, module = read_image(file).grid, format_of(file)
    if stated.shape != grid.shape:
        raise InputError(
            f"{file} has shape {stated.shape}, but the transform expects {grid.shape} there. "
            "Check which file is the source and which the target."
        )
    if hasattr(module, "itk_affine"):
        return module.itk_affine(file, stated) @ grid.from_world
    return to_millimetres(stated) @ stated.affine @ grid.from_world


def both_to_itk(
    transform: Any, source: PathLike | None, target: PathLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """`to_itk` for the source and the target of what a user passed as a transform."""
    if not isinstance(transform, Transform):
        raise InputError(f"A {type(transform).__name__} is no transform. Pass the .transform of a result.")
    return to_itk(transform.source, source), to_itk(transform.target, target)


def target_in_itk(target: Grid, to_target: np.ndarray) -> Grid:
    """The target's pixels in ITK's world, where an image's axes must be at right angles."""
    grid = Grid(target.shape, to_target @ target.affine, "mm")
    if nifti.is_sheared(grid):
        raise InputError("ITK cannot place a sheared target. Resample the target, and register again.")
    return grid


def reversed_axes(matrix: np.ndarray) -> np.ndarray:
    """A homogeneous matrix for z, y, x as one for x, y, z, or back."""
    return homogeneous(matrix[-2::-1, -2::-1], matrix[-2::-1, -1])
