"""ITK's linear transforms, in text and MATLAB files. The matrices are for x, y, z.

These are read here so that the commonest exchange needs no SimpleITK, which is large and an extra.
"""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat
from scipy.spatial.transform import Rotation

from ...geometry.grid import homogeneous
from ...runtime.errors import InputError
from ..tables.text import read_text

ENDINGS = (".tfm", ".txt", ".mat")


def write_linear(path: Path, matrix: np.ndarray) -> None:
    """Write a matrix as an ``AffineTransform``."""
    ndim = len(matrix) - 1
    kind, parameters = f"AffineTransform_double_{ndim}_{ndim}", np.append(matrix[:-1, :-1], matrix[:-1, -1])
    if path.suffix == ".mat":
        savemat(path, {kind: parameters, "fixed": np.zeros(ndim)}, format="4", oned_as="column")
    else:
        path.write_text(
            f"#Insight Transform File V1.0\n#Transform 0\nTransform: {kind}\n"
            f"Parameters: {' '.join(map(repr, parameters.tolist()))}\nFixedParameters:{' 0' * ndim}\n"
        )


def read_linear(path: Path) -> np.ndarray | None:
    """The matrix of a transform or a chain of them; ``None`` if one is of another kind."""
    if path.suffix.lower() == ".mat":
        saved = {name: values.ravel().astype(float) for name, values in loadmat(path).items()}
        fixed = saved.pop("fixed")
        ((kind, parameters),) = saved.items()
        return _linear_map(kind, parameters, fixed)
    text, chain = read_text(path), []
    if re.search(r'(?m)^\s*\(Transform "', text):
        raise InputError(f"{path} is elastix's. Give the field that 'transformix -def all' makes of it.")
    for entry in re.split(r"(?m)^\s*Transform:", text)[1:]:
        if not (kind := entry.split()[0]).startswith("CompositeTransform"):
            lines = (
                re.findall(rf"(?m)^\s*{key}:(.*)", entry)[0] for key in ("Parameters", "FixedParameters")
            )
            if (matrix := _linear_map(kind, *(np.array(line.split(), float) for line in lines))) is None:
                return None
            chain.append(matrix)
    return np.linalg.multi_dot([*chain, np.eye(len(chain[0]))])  # ITK applies the last one first


def _linear_map(kind: str, parameters: np.ndarray, fixed: np.ndarray) -> np.ndarray | None:
    """These turn about a centre, which is among the fixed parameters."""
    name, ndim, p = kind.split("_")[0].removesuffix("Transform"), int(kind[-1]), parameters
    if name in ("Affine", "MatrixOffsetTransformBase", "Rigid3D"):
        linear, shift = p[: ndim**2].reshape(ndim, ndim), p[ndim**2 :]
    elif name in ("Translation", "Identity"):
        return homogeneous(np.eye(ndim), p.reshape(ndim) if name == "Translation" else 0.0)
    elif name in ("Euler2D", "Rigid2D", "Similarity2D"):
        turn = Rotation.from_euler("z", p[-3]).as_matrix()[:2, :2]
        linear, shift = turn * (p[0] if name == "Similarity2D" else 1), p[-2:]
    elif name == "Euler3D":
        order, angles = ("ZYX", p[[2, 1, 0]]) if fixed[3:].any() else ("ZXY", p[[2, 0, 1]])
        linear, shift = Rotation.from_euler(order, angles).as_matrix(), p[3:]
    elif name in ("VersorRigid3D", "Similarity3D"):
        turn = Rotation.from_quat([*p[:3], math.sqrt(max(1 - p[:3] @ p[:3], 0))]).as_matrix()
        linear, shift = turn * (p[6] if name == "Similarity3D" else 1), p[3:6]
    else:
        return None
    return homogeneous(linear, shift.reshape(ndim) + fixed[:ndim] - linear @ fixed[:ndim])
