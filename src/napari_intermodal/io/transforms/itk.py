"""Transforms to and from ITK, and so ANTs and 3D Slicer.

ITK's transforms run from the fixed image (our target) to the moving one (our source), as ours do.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.field import Field
from ...geometry.grid import Grid, checked_affine, homogeneous
from ...geometry.image import as_image
from ...geometry.transform import Transform
from ...runtime.errors import InputError
from ...runtime.files import PathLike, as_path, staged
from ..damage import reading
from ..images import read_image
from . import fields, linear
from .world import both_to_itk, reversed_axes, target_in_itk, to_itk

ENDINGS = (*linear.ENDINGS, *fields.READ, ".h5", ".hdf5")
"""Of the files that are read."""


def write_itk_transform(
    path: PathLike,
    transform: Transform,
    *,
    source: PathLike | None = None,
    target: PathLike | None = None,
    overwrite: bool = False,
) -> None:
    """Write a transform for ITK, ANTs or 3D Slicer.

    Parameters
    ----------
    path : str or path-like
        ``.tfm``, ``.txt`` or ``.mat`` for an affine transform. For any transform, as one displacement field
        on the target that includes the affine part: ``.nii`` or ``.nii.gz``, or with the extra ``medical``
        ``.nrrd`` or ``.mha``, which 3D Slicer prefers.
    transform : Transform
    source, target : str or path-like, optional
        The two image files. ITK overlooks most of the geometry in TIFF, PNG and JPEG files; given these, the
        transform fits them as ITK opens them. NIfTI files need to be named only if their qform and
        sform disagree.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    path = as_path(path)
    to_source, to_target = both_to_itk(transform, source, target)
    is_field = path.name.lower().endswith(fields.WRITTEN)
    if not is_field and (transform.field is not None or path.suffix not in linear.ENDINGS):
        endings = [*(linear.ENDINGS if transform.field is None else ()), *fields.WRITTEN]
        raise InputError(f"{path} cannot hold this transform for ITK. End its name in {', '.join(endings)}.")
    with staged(path, overwrite=overwrite) as draft:
        if is_field:
            fields.write_field(draft, transform, to_source, to_target)
        else:
            linear.write_linear(draft, reversed_axes(to_source @ transform.matrix @ np.linalg.inv(to_target)))


def read_itk_transform(path: PathLike, source: Any, target: Any) -> Transform:
    """Read a transform from ITK, ANTs or 3D Slicer, or a displacement field from transformix.

    Parameters
    ----------
    path : str or path-like
        A linear transform or a chain of them (``.tfm``, ``.txt``, ``.mat``), or a displacement field
        (``.nii``, ``.nii.gz``). With the extra ``medical``, also fields in NRRD and MetaImage files, and
        whatever SimpleITK reads, such as B-splines and ``.h5`` files.
    source, target : Image, array-like, str or path-like
        The moving and the fixed image. Give their files if ITK opened them as TIFF, PNG or JPEG.

    Returns
    -------
    Transform
    """
    path = as_path(path)
    (source, to_source), (target, to_target) = _placed(source), _placed(target)
    with reading(path, "an ITK transform"):
        matrix, field = _read(path, target, to_target)
    if not len(matrix) - 1 == source.ndim == target.ndim:
        raise InputError(
            f"{path} is {len(matrix) - 1}D, but the source is {source.ndim}D and the target {target.ndim}D. "
            "Give the images that it was made for."
        )
    if field is not None:
        field = Field(
            field.shifts, Grid(field.grid.shape, np.linalg.solve(to_target, field.grid.affine), target.unit)
        )
    matrix = checked_affine(np.linalg.solve(to_source, matrix @ to_target), target.ndim, f"The map in {path}")
    return Transform(source, target, matrix, field)


def _placed(image: Any) -> tuple[Grid, np.ndarray]:
    file = image if isinstance(image, str | os.PathLike) else None
    grid = (as_image(image) if file is None else read_image(file)).grid
    return grid, to_itk(grid, file)


def _read(path: Path, target: Grid, to_target: np.ndarray) -> tuple[np.ndarray, Field | None]:
    """The matrix and the field in ITK's world, in array order."""
    name = path.name.lower()
    if name.endswith(fields.READ):
        return fields.split(*fields.read_field(path))
    if not name.endswith((".h5", ".hdf5")) and (matrix := linear.read_linear(path)) is not None:
        return reversed_axes(matrix), None
    theirs = fields.simple_itk(path).ReadTransform(str(path))
    if (ndim := theirs.GetDimension()) == target.ndim and not theirs.IsLinear():
        return fields.split(*fields.sampled(theirs, target_in_itk(target, to_target)))
    # A wrong number of axes is the caller's to report.
    shift, *ends = np.array([theirs.TransformPoint(x) for x in np.eye(ndim + 1, ndim, -1).tolist()])
    return reversed_axes(homogeneous((ends - shift).T, shift)), None
