"""Transforms to and from ITK, and so ANTs, elastix and 3D Slicer.

ITK's transforms run from the fixed image (our target) to the moving one (our source), as ours do. Its world
is ours with the axes reversed, in millimetres.
"""

from __future__ import annotations

import math
import os
import re
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from scipy.io import loadmat, savemat
from scipy.spatial.transform import Rotation

from ...geometry.field import Field
from ...geometry.grid import Grid, checked_affine, homogeneous
from ...geometry.image import as_image
from ...geometry.interpolate import lattice
from ...geometry.transform import Transform, sampling_points
from ...geometry.warp import tiles
from ...runtime.errors import InputError
from ...runtime.files import PathLike, as_path, staged
from ...runtime.memory import require_memory
from ...runtime.threads import parallel_map
from ..damage import reading
from ..images import format_of, nifti, read_image
from ..layout import to_millimetres
from ..tables.text import read_text

_FIELD_ENDINGS = (".nii", ".nii.gz")
_MAX_FIELD_PIXELS = 1 << 27
_MAX_FIELD_SIDE = 2**15 - 1  # of NIfTI-1, the version that all of these programs read
_DISPLACEMENT_IN_RAS = 1006  # NIfTI's intent code; under any other, ITK takes the vectors as they are


def write_itk_transform(
    path: PathLike,
    transform: Transform,
    *,
    source: PathLike | None = None,
    target: PathLike | None = None,
    overwrite: bool = False,
) -> None:
    """Write a transform for ITK, ANTs, elastix or 3D Slicer.

    Parameters
    ----------
    path : str or path-like
        ``.tfm``, ``.txt`` or ``.mat`` for an affine transform. ``.nii`` or ``.nii.gz`` for any transform, as
        one displacement field on the target that includes the affine part.
    transform : Transform
    source, target : str or path-like, optional
        The two image files. ITK overlooks most of the geometry in TIFF, PNG and JPEG files; given these, the
        transform fits them as ITK opens them. NIfTI files need to be named only if their qform and
        sform disagree.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    path = as_path(path)
    if not isinstance(transform, Transform):
        raise InputError(f"A {type(transform).__name__} is no transform. Pass the .transform of a result.")
    to_source, to_target = _to_itk(transform.source, source), _to_itk(transform.target, target)
    is_field = path.name.lower().endswith(_FIELD_ENDINGS)
    if not is_field and (transform.field is not None or path.suffix not in (".tfm", ".txt", ".mat")):
        endings = "" if transform.field is not None else ".tfm, .txt, .mat, "
        raise InputError(
            f"{path} cannot hold this transform for ITK. End its name in {endings}.nii or .nii.gz."
        )
    with staged(path, overwrite=overwrite) as draft:
        if is_field:
            nifti.save(_field_file(transform, to_source, to_target), draft)
        else:
            _write_affine(draft, _reversed(to_source @ transform.matrix @ np.linalg.inv(to_target)))


def read_itk_transform(path: PathLike, source: Any, target: Any) -> Transform:
    """Read a transform from ITK, ANTs or 3D Slicer, or a displacement field from transformix.

    Parameters
    ----------
    path : str or path-like
        A linear transform or a chain of them (``.tfm``, ``.txt``, ``.mat``), or a displacement field
        (``.nii``, ``.nii.gz``).
    source, target : Image, array-like, str or path-like
        The moving and the fixed image. Give their files if ITK opened them as TIFF, PNG or JPEG.

    Returns
    -------
    Transform
    """
    path = as_path(path)
    (source, to_source), (target, to_target) = _placed(source), _placed(target)
    with reading(path, "an ITK transform"):
        if path.name.lower().endswith(_FIELD_ENDINGS):
            matrix, field = _read_field(path)
        else:
            matrix, field = _reversed(_read_affine(path)), None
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
    return grid, _to_itk(grid, file)


def _to_itk(grid: Grid, file: PathLike | None) -> np.ndarray:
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


def _reversed(matrix: np.ndarray) -> np.ndarray:
    """A homogeneous matrix for z, y, x as one for x, y, z, or back."""
    return homogeneous(matrix[-2::-1, -2::-1], matrix[-2::-1, -1])


def _write_affine(path: Path, matrix: np.ndarray) -> None:
    ndim = len(matrix) - 1
    kind, parameters = f"AffineTransform_double_{ndim}_{ndim}", np.append(matrix[:-1, :-1], matrix[:-1, -1])
    if path.suffix == ".mat":
        savemat(path, {kind: parameters, "fixed": np.zeros(ndim)}, format="4", oned_as="column")
    else:
        path.write_text(
            f"#Insight Transform File V1.0\n#Transform 0\nTransform: {kind}\n"
            f"Parameters: {' '.join(map(repr, parameters.tolist()))}\nFixedParameters:{' 0' * ndim}\n"
        )


def _read_affine(path: Path) -> np.ndarray:
    if path.suffix.lower() == ".mat":
        saved = {name: values.ravel().astype(float) for name, values in loadmat(path).items()}
        fixed = saved.pop("fixed")
        ((kind, parameters),) = saved.items()
        return _linear_map(path, kind, parameters, fixed)
    matrices = []
    for entry in re.split(r"(?m)^\s*Transform:", read_text(path))[1:]:
        if not (kind := entry.split()[0]).startswith("CompositeTransform"):
            values = (
                re.findall(rf"(?m)^\s*{key}:(.*)", entry)[0] for key in ("Parameters", "FixedParameters")
            )
            matrices.append(_linear_map(path, kind, *(np.array(text.split(), float) for text in values)))
    return np.linalg.multi_dot([*matrices, np.eye(len(matrices[0]))])  # ITK applies the last one first


def _linear_map(path: Path, kind: str, parameters: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The (x, y, z) matrix of one of ITK's linear transforms, which turn about a centre."""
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
        raise InputError(f"{path} holds a {name} transform. Save it as a displacement field, in a .nii file.")
    return homogeneous(linear, shift.reshape(ndim) + fixed[:ndim] - linear @ fixed[:ndim])


def _field_file(transform: Transform, to_source: np.ndarray, to_target: np.ndarray) -> Any:
    grid = _field_grid(transform.target)
    in_itk = Grid(grid.shape, to_target @ grid.affine, "mm")
    if nifti.is_sheared(in_itk):
        raise InputError(
            "ITK cannot place a field on a sheared target. Resample the target, and register again."
        )
    require_memory(8 * grid.ndim * grid.size, "The displacement field", "Register onto a smaller target.")
    vectors = np.empty((grid.ndim, *grid.shape), np.float32)

    def fill_tile(box: tuple[slice, ...]) -> None:
        tile = in_itk.cropped(box)
        vectors[::-1, *box] = sampling_points(transform, grid.cropped(box), to_source) - lattice(
            tile.affine, tile.shape, float
        )

    parallel_map(fill_tile, tiles(grid.shape))
    file = nifti.new_file(np.expand_dims(vectors.T, tuple(range(grid.ndim, 4))), in_itk)
    file.header.set_intent("vector")
    return file


def _field_grid(target: Grid) -> Grid:
    """The target's pixels; of a huge one every few, out to its far edge, since ITK's fields end there."""
    step, last = 1, np.subtract(target.shape, 1)
    while (shape := np.ceil(last / step) + 1).prod() > _MAX_FIELD_PIXELS or shape.max() > _MAX_FIELD_SIDE:
        step *= 2
    return Grid(tuple(map(int, shape)), target.affine @ homogeneous(step * np.eye(target.ndim)))


def _read_field(path: Path) -> tuple[np.ndarray, Field]:
    """A field as its best affine fit and the rest, since only a mild field can be inverted."""
    file: Any = nibabel.load(path, mmap=False)
    if len(file.shape) != 5 or file.shape[2:] not in ((1, 1, 2), (file.shape[2], 1, 3)):
        raise InputError(f"{path} is an image, not a displacement field. Choose the field that ITK wrote.")
    ndim = file.shape[-1]
    grid = nifti.read_grid(file, ndim, as_itk=True)
    grid = Grid(grid.shape, to_millimetres(grid) @ grid.affine)
    require_memory(12 * ndim * grid.size, f"The field in {path}", "Save it on a coarser grid.")
    vectors = np.asarray_chkfinite(file.get_fdata(dtype=np.float32, caching="unchanged")).T[::-1]
    vectors = vectors.reshape(ndim, *grid.shape)
    if file.header["intent_code"] == _DISPLACEMENT_IN_RAS:
        vectors[-2:] *= -1
    matrix = _fitted_affine(vectors, grid)
    to_index = np.linalg.inv(matrix @ grid.affine)
    shifts = np.empty_like(vectors, order="C")
    for box in tiles(grid.shape):
        tile = grid.cropped(box)
        rest = vectors[:, *box] - lattice((matrix - np.eye(ndim + 1)) @ tile.affine, tile.shape, float)
        shifts[:, *box] = np.tensordot(to_index[:-1, :-1], rest, 1)
    return matrix, Field(shifts, grid)


def _fitted_affine(vectors: np.ndarray, grid: Grid) -> np.ndarray:
    sparse = tuple(slice(None, None, max(n // 32, 1)) for n in grid.shape)
    points, moves = (
        grid.cropped(sparse).points().reshape(-1, grid.ndim),
        vectors[:, *sparse].reshape(grid.ndim, -1).T,
    )
    centre, mean = points.mean(0), moves.mean(0, float)
    slope = np.linalg.lstsq(points - centre, moves - mean, rcond=1e-9)[0].T
    return homogeneous(np.eye(grid.ndim) + slope, mean - slope @ centre)
