"""Transforms for elastix and transformix, which take a parameter file and none of ITK's formats."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from ...geometry.transform import Transform
from ...runtime.files import PathLike, as_path, staged
from .fields import itk_geometry, write_field
from .world import both_to_itk, reversed_axes, target_in_itk

_PARAMETERS, _FIELD = "TransformParameters.0.txt", "deformationField.nii.gz"
_AS_WARP = {
    "InitialTransformParametersFileName": "NoInitialTransform",
    "HowToCombineTransforms": "Compose",
    "FixedInternalImagePixelType": "float",
    "MovingInternalImagePixelType": "float",
    "UseDirectionCosines": "true",
    "Resampler": "DefaultResampler",
    "ResampleInterpolator": "FinalBSplineInterpolator",
    "FinalBSplineInterpolationOrder": 1,
    "DefaultPixelValue": 0,
    "ResultImageFormat": "nii",
    "ResultImagePixelType": "float",
}
"""Makes transformix resample as `Transform.warp` does."""


def write_elastix_transform(
    folder: PathLike,
    transform: Transform,
    *,
    source: PathLike | None = None,
    target: PathLike | None = None,
    overwrite: bool = False,
) -> None:
    """Write ``TransformParameters.0.txt``, with which transformix warps the source onto the target.

    A deformation also gets ``deformationField.nii.gz``. transformix looks for that where it is started, so
    start it in the folder.

    Parameters
    ----------
    folder : str or path-like
        Is made if need be. Its other files stay.
    transform : Transform
    source, target : str or path-like, optional
        The two image files, as for `write_itk_transform`.
    overwrite : bool
        Whether existing files of these names may be replaced.
    """
    folder = as_path(folder)
    to_source, to_target = both_to_itk(transform, source, target)
    ndim = transform.target.ndim
    size, origin, spacing, direction = itk_geometry(target_in_itk(transform.target, to_target))
    entries: dict[str, Any]
    if transform.field is None:
        matrix = reversed_axes(to_source @ transform.matrix @ np.linalg.inv(to_target))
        values = np.append(matrix[:-1, :-1], matrix[:-1, -1])
        entries = {"Transform": "AffineTransform", "NumberOfParameters": len(values)}
        entries |= {"TransformParameters": values, "CenterOfRotationPoint": [0] * ndim}
    else:
        entries = {"Transform": "DeformationFieldTransform", "NumberOfParameters": 0}
        entries |= {"DeformationFieldFileName": _FIELD, "DeformationFieldInterpolationOrder": 1}
    entries |= {"FixedImageDimension": ndim, "MovingImageDimension": ndim, "Size": size, "Index": [0] * ndim}
    entries |= {"Spacing": spacing, "Origin": origin, "Direction": np.reshape(direction, (ndim, ndim)).T}
    with ExitStack() as drafts:  # the field moves into place first
        text = drafts.enter_context(staged(folder / _PARAMETERS, overwrite=overwrite))
        text.write_text("".join(_line(*entry) for entry in (entries | _AS_WARP).items()))
        if transform.field is not None:
            field = drafts.enter_context(staged(folder / _FIELD, overwrite=overwrite))
            write_field(field, transform, to_source, to_target)


def _line(name: str, value: Any) -> str:
    words = [f'"{value}"'] if isinstance(value, str) else map(repr, np.ravel(value).tolist())
    return f"({name} {' '.join(words)})\n"
