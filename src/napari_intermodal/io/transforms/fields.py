"""Displacement fields as ITK has them: (ndim, *shape) vectors on a grid in its world, both in array order."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ...geometry.field import Field
from ...geometry.grid import Grid, homogeneous
from ...geometry.interpolate import lattice
from ...geometry.transform import Transform, sampling_points
from ...geometry.warp import tiles
from ...runtime.errors import InputError
from ...runtime.memory import require_memory
from ...runtime.threads import parallel_map
from ..extras import from_extra
from ..images import nifti
from ..images.metaimage import itk_header, itk_pixels
from ..layout import to_millimetres
from .world import target_in_itk

NIFTI = (".nii", ".nii.gz")
WRITTEN = (*NIFTI, ".nrrd", ".mha")
READ = (*WRITTEN, ".nhdr", ".mhd")

_MAX_FIELD_PIXELS = 1 << 27  # 512³, or 1.6 GB of vectors; a field is written and read whole
_MAX_FIELD_SIDE = 2**15 - 1  # of NIfTI-1, the version that all of these programs read
_DISPLACEMENT_IN_RAS = 1006  # NIfTI's intent code; under any other, ITK takes the vectors as they are
_FIT_POINTS = 32  # along each axis, at least; plenty for an affine fit


def write_field(path: Path, transform: Transform, to_source: np.ndarray, to_target: np.ndarray) -> None:
    """Write the whole transform as one field on the target."""
    grid = _field_grid(transform.target)
    in_itk = target_in_itk(grid, to_target)
    require_memory(8 * grid.ndim * grid.size, "The displacement field", "Register onto a smaller target.")
    vectors = np.empty((grid.ndim, *grid.shape), np.float32)

    def fill_tile(box: tuple[slice, ...]) -> None:
        tile = in_itk.cropped(box)
        vectors[::-1, *box] = sampling_points(transform, grid.cropped(box), to_source) - lattice(
            tile.affine, tile.shape, float
        )

    parallel_map(fill_tile, tiles(grid.shape))
    if path.name.lower().endswith(NIFTI):
        file = nifti.new_file(np.expand_dims(vectors.T, tuple(range(grid.ndim, 4))), in_itk)
        # 3D Slicer would like the intent "displacement", but ITK 5.2 then takes x for all components.
        file.header.set_intent("vector")
        nifti.save(file, path)
        return
    sitk = simple_itk(path)
    image = sitk.GetImageFromArray(np.moveaxis(vectors, 0, -1), isVector=True)
    _, origin, spacing, direction = itk_geometry(in_itk)
    image.SetOrigin(origin)
    image.SetSpacing(spacing)
    image.SetDirection(direction)
    try:
        sitk.WriteImage(image, str(path), useCompression=True, compressionLevel=1)
    except RuntimeError as error:
        raise OSError("ITK failed; the disk may be full") from error


def read_field(path: Path) -> tuple[np.ndarray, Grid]:
    """The vectors of a field's file, and their grid."""
    if path.name.lower().endswith(NIFTI):
        return _read_nifti(path)
    data, axes, affine = itk_pixels(itk_header(path))
    if axes not in ("YXS", "ZYXS") or data.shape[-1] != data.ndim - 1:
        raise _no_field(path)
    return np.moveaxis(data[..., ::-1], -1, 0).astype(np.float32), Grid(data.shape[:-1], affine)


def sampled(theirs: Any, target: Grid) -> tuple[np.ndarray, Grid]:
    """Any transform of SimpleITK's as vectors on a `target` in ITK's world, and their grid."""
    import SimpleITK as sitk

    grid = _field_grid(target)
    require_memory(16 * grid.ndim * grid.size, "The displacement field", "Give a smaller target.")
    image = sitk.TransformToDisplacementField(theirs, sitk.sitkVectorFloat32, *itk_geometry(grid))
    return np.moveaxis(sitk.GetArrayFromImage(image)[..., ::-1], -1, 0), grid


def split(vectors: np.ndarray, grid: Grid) -> tuple[np.ndarray, Field]:
    """A field as its best affine fit and the rest, since only a mild field can be inverted."""
    matrix = _fitted_affine(np.asarray_chkfinite(vectors), grid)
    to_index = np.linalg.inv(matrix @ grid.affine)
    shifts = np.empty_like(vectors, order="C")
    for box in tiles(grid.shape):
        tile = grid.cropped(box)
        rest = vectors[:, *box] - lattice((matrix - np.eye(grid.ndim + 1)) @ tile.affine, tile.shape, float)
        shifts[:, *box] = np.tensordot(to_index[:-1, :-1], rest, 1)
    return matrix, Field(shifts, grid)


def itk_geometry(grid: Grid) -> tuple[list[int], list[float], list[float], list[float]]:
    """The size, origin, spacing and rows of the direction, for x, y, z."""
    direction = (grid.affine[:-1, :-1] / grid.spacing)[::-1, ::-1]
    origin, spacing = grid.affine[-2::-1, -1], grid.spacing[::-1]
    return list(grid.shape[::-1]), origin.tolist(), spacing.tolist(), direction.ravel().tolist()


def simple_itk(path: Path) -> Any:
    """The library, which this file needs."""
    with from_extra("medical", Path(path.name)):
        import SimpleITK
    return SimpleITK


def _field_grid(target: Grid) -> Grid:
    """The target's pixels; of a huge one every few, out to its far edge, since ITK's fields end there."""
    step, last = 1, np.subtract(target.shape, 1)
    while (shape := np.ceil(last / step) + 1).prod() > _MAX_FIELD_PIXELS or shape.max() > _MAX_FIELD_SIDE:
        step *= 2
    return Grid(tuple(map(int, shape)), target.affine @ homogeneous(step * np.eye(target.ndim)))


def _read_nifti(path: Path) -> tuple[np.ndarray, Grid]:
    file: Any = nibabel.load(path, mmap=False)
    if len(file.shape) != 5 or file.shape[2:] not in ((1, 1, 2), (file.shape[2], 1, 3)):
        raise _no_field(path)
    ndim = file.shape[-1]
    grid = nifti.read_grid(file, ndim, as_itk=True)
    grid = Grid(grid.shape, to_millimetres(grid) @ grid.affine)
    require_memory(12 * ndim * grid.size, f"The field in {path}", "Save it on a coarser grid.")
    vectors = file.get_fdata(dtype=np.float32, caching="unchanged").T[::-1].reshape(ndim, *grid.shape)
    if file.header["intent_code"] == _DISPLACEMENT_IN_RAS:
        vectors[-2:] *= -1
    return vectors, grid


def _no_field(path: Path) -> InputError:
    return InputError(f"{path} is an image, not a displacement field. Choose the field that ITK wrote.")


def _fitted_affine(vectors: np.ndarray, grid: Grid) -> np.ndarray:
    sparse = tuple(slice(None, None, max(n // _FIT_POINTS, 1)) for n in grid.shape)
    points, moves = (
        grid.cropped(sparse).points().reshape(-1, grid.ndim),
        vectors[:, *sparse].reshape(grid.ndim, -1).T,
    )
    centre, mean = points.mean(0), moves.mean(0, float)
    slope = np.linalg.lstsq(points - centre, moves - mean, rcond=1e-9)[0].T
    return homogeneous(np.eye(grid.ndim) + slope, mean - slope @ centre)
