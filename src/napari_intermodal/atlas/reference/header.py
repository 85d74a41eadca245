"""The orientation that a NIfTI file's header gives an atlas."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...io.images import format_of
from ...io.images.note import NOTE
from ...runtime.files import as_path

_STARTS = ("lr", "pa", "is")  # for NIfTI's x, y and z: where an axis starts that runs along it, or against it
_PLAIN = "iar"  # what we and ITK write for an array that has no orientation


def stated_orientation(*files: Any) -> str | None:
    """The axis code in the first of these that is a NIfTI volume and states one; they may be anything."""
    codes = (_of_file(file) for file in files if isinstance(file, str | os.PathLike))
    return next(filter(None, codes), None)


def _of_file(file: Any) -> str | None:
    if not format_of(path := as_path(file)).__name__.endswith(".nifti"):
        return None
    import nibabel  # slow to import

    volume: Any = nibabel.load(path)
    header, linear = volume.header, volume.affine[:3, :3]
    if not (header["sform_code"] or header["qform_code"]) or len(volume.shape) < 3 or volume.shape[2] == 1:
        return None
    steps = np.linalg.norm(linear, axis=0)
    _, along = linear_sum_assignment(np.abs(linear / steps).T, maximize=True)
    code = "".join(_STARTS[along[axis]][int(linear[along[axis], axis] < 0)] for axis in (2, 1, 0))
    if code == _PLAIN and any(NOTE.encode() in each.content for each in header.extensions):
        return None
    # Other writers also fill in axes where they know none. A brain that is higher than long gives that away.
    _, length, height = steps * volume.shape[:3]
    by_default = code in (_PLAIN, "ipl") and not volume.affine[:3, 3].any()
    return None if by_default and height > length else code
