"""The map between a source image's world and a target image's world."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.errors import InputError
from ..runtime.files import PathLike, read_archive, write_archive
from ..runtime.memory import require_memory
from ..runtime.threads import parallel_map
from .field import Field, derivatives, determinant
from .filters import mixed
from .grid import Grid, checked_affine, homogeneous, unit_affine, unit_ratio
from .image import Image, on_grid, placed_on
from .interpolate import lattice, resample
from .warp import tiles, warp

_VERSION = 1  # of the file's format


@dataclass(frozen=True, eq=False, repr=False)
class Transform:
    """Where each point of the source lies in the target, and back.

    All points are world coordinates in array order, each in its own image's unit.

    Attributes
    ----------
    source, target : Grid
        The grids of the two images.
    """

    source: Grid
    target: Grid
    # A point of the target is displaced by the field, and the matrix then takes it into the source: the
    # direction that resampling needs.
    matrix: np.ndarray
    field: Field | None = None
    # If set, the field lies in the source's world and is undone after the matrix. That keeps an inverse
    # exact, as no second field has to approximate it.
    inverted: bool = False

    @property
    def affine(self) -> np.ndarray:
        """The (ndim + 1, ndim + 1) affine part, from the source's world to the target's."""
        return np.linalg.inv(self.matrix)

    def target_to_source(self, points: ArrayLike) -> np.ndarray:
        """Send (n, ndim) world coordinates of the target to the source's world."""
        points = checked_points(points, self.target.ndim)
        moved = self._finish(_moved(self._entry(), points.reshape(-1, self.target.ndim).T))
        return np.ascontiguousarray(moved.T).reshape(points.shape)

    def source_to_target(self, points: ArrayLike) -> np.ndarray:
        """Send (n, ndim) world coordinates of the source to the target's world."""
        return self.inverse().target_to_source(points)

    def inverse(self) -> Transform:
        """The same map, with the roles of source and target exchanged."""
        inverted = self.field is not None and not self.inverted
        return Transform(self.target, self.source, self.affine, self.field, inverted)

    def warp(self, image: Any, *, fill: float = 0) -> Image:
        """Resample an image of the source's world onto the target's grid.

        Interpolation is linear, so values never overshoot, and integers are rounded.

        Parameters
        ----------
        image : Image or array-like
            May have any grid in the source's world. A bare array, or an image that states no geometry, lies
            on the source's grid if it has that shape, with or without an axis of channels.
        fill : float
            The value where the image does not reach.

        Returns
        -------
        Image
            With the channels, series and dtype of `image`. If that is a dask, zarr or multiscale array, or
            the result is over 1 GB, it is a dask array that is computed tile by tile as it is read, and
            multiscale if it is large.
        """
        return self._warp(image, labels=False, fill=fill)

    def warp_labels(self, labels: Any) -> Image:
        """Like `warp`, but copy the nearest pixel, so that ids stay exact; 0 stands outside."""
        return self._warp(labels, labels=True, fill=0)

    def jacobian(self) -> Image:
        """The Jacobian determinant of `target_to_source`, as a float32 image on the target's grid.

        It is the size in the source of a unit of area or volume in the target. It keeps one sign, negative
        only if the map mirrors, except where the field folds.
        """
        require_memory(4 * self.target.size, "The Jacobian", "Register onto a smaller target.")
        out = np.empty(self.target.shape, np.float32)
        rim = Grid(tuple(n + 2 for n in out.shape), self.target.affine @ _shift(-1, out.ndim))
        to_pixels = self.target.from_world @ unit_affine(self.source.unit, self.target.unit, out.ndim)

        def fill_tile(box: tuple[slice, ...]) -> None:
            tile = rim.cropped([slice(part.start, part.stop + 2) for part in box])
            out[box] = determinant(derivatives(sampling_points(self, tile, to_pixels)))[
                (slice(1, -1),) * out.ndim
            ]

        parallel_map(fill_tile, tiles(out.shape))
        return on_grid(out, self.target)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the transform as one ``.npz`` file, which `load_transform` reads."""
        contents = {"matrix": self.matrix, "inverted": self.inverted}
        contents |= _grid_entries("source", self.source) | _grid_entries("target", self.target)
        if self.field is not None:
            contents |= {"shifts": self.field.shifts} | _grid_entries("field", self.field.grid)
        write_archive(path, "transform", _VERSION, contents, overwrite=overwrite)

    def __repr__(self) -> str:
        kind = "affine" if self.field is None else "deformable"
        return f"<{kind} Transform of a {self.source.shape} source onto a {self.target.shape} target>"

    def _entry(self) -> np.ndarray:
        """The affine steps before the field, which end on its indices."""
        if self.field is None:
            return self.matrix
        return self.field.grid.from_world @ self.matrix if self.inverted else self.field.grid.from_world

    def _finish(self, at: np.ndarray, then: np.ndarray | None = None) -> np.ndarray:
        """The steps from the field on."""
        if self.field is None:
            return at
        leave = self.field.grid.affine if self.inverted else self.matrix @ self.field.grid.affine
        at = self.field.undo(at) if self.inverted else self.field.apply(at)
        return _moved(leave if then is None else then @ leave, at)

    def _warp(self, image: Any, *, labels: bool, fill: float) -> Image:
        image = _in_world_of(self.source, image)
        check_fill(fill, image.data.dtype)
        to_index = image.grid.from_world @ unit_affine(self.source.unit, image.unit, self.source.ndim)
        exact = labels or not np.can_cast(image.data.dtype, np.float32)
        locate = partial(sampling_points, self, then=to_index, exact=exact)
        return warp(image, self.target, locate, labels=labels, fill=fill)


def load_transform(path: PathLike) -> Transform:
    """Read a transform that `Transform.save` wrote.

    Parameters
    ----------
    path : str or path-like
        The ``.npz`` file. It is read without pickle.

    Returns
    -------
    Transform
    """
    with read_archive(path, "transform", _VERSION) as saved:
        source, target = _read_grid("source", saved, path), _read_grid("target", saved, path)
        transform = Transform(
            source, target, checked_affine(saved["matrix"], target.ndim, f"The map in {path}")
        )
        if "shifts" not in saved:
            return transform
        grid = _read_grid("field", saved, path)
        shifts = np.asarray_chkfinite(saved["shifts"], np.float32).reshape(grid.ndim, *grid.shape)
        return replace(transform, field=Field(shifts, grid), inverted=bool(saved["inverted"]))


def sampling_points(transform: Transform, grid: Grid, then: np.ndarray, *, exact: bool = True) -> np.ndarray:
    """Where the pixels of a `grid` in the target's world lie in the source's, as (ndim, *grid.shape).

    The matrix `then` is applied last; ``transform.source.from_world`` gives array indices. Unless `exact`,
    the field is looked up in single precision, which is quicker; its shifts keep about four digits.
    """
    field, leave = transform.field, then @ transform.matrix
    if field and (exact or transform.inverted):
        return transform._finish(lattice(transform._entry() @ grid.affine, grid.shape, np.float64), then)
    at = lattice(leave @ grid.affine, grid.shape, np.float64)
    if field:
        shifts, _ = resample(field.shifts, field.grid.from_world @ grid.affine, grid.shape)
        at += mixed((leave @ field.grid.affine)[:-1, :-1], shifts)
    return at


def identity(source: Grid, target: Grid) -> Transform:
    """The transform that leaves both images where they lie in the world."""
    return Transform(source, target, homogeneous(unit_ratio(target.unit, source.unit) * np.eye(target.ndim)))


def restated(transform: Transform, source: Grid, target: Grid) -> Transform:
    """The same map from pixel to pixel, between images that are now placed otherwise."""
    enter, leave = transform.target.affine @ target.from_world, source.affine @ transform.source.from_world
    if field := transform.field:
        affine = np.linalg.solve(enter, field.grid.affine)
        field = replace(field, grid=Grid(field.grid.shape, affine, target.unit))
    return Transform(source, target, leave @ transform.matrix @ enter, field)


def _in_world_of(grid: Grid, image: Any) -> Image:
    if not isinstance(image, Image):
        finest = image[0] if isinstance(image, Sequence) and len(image) else image
        shape = tuple(getattr(finest, "shape", ()))
        if finest is not image and len({getattr(level, "shape", ()) for level in image}) < len(image):
            shape = ()  # rows or planes, not a pyramid
        for spatial, channel_axis in ((shape, None), (shape[:-1], -1), (shape[1:], 0)):
            if spatial == grid.shape:
                return on_grid(image, grid, channel_axis=channel_axis)
        image = Image(image)
        if grid.placed and image.grid.ndim == grid.ndim:
            raise InputError(
                f"The array has shape {image.grid.shape}, but the source has {grid.shape}. "
                "Say where it lies, with Image(array, spacing=..., origin=...)."
            )
    if image.grid.ndim != grid.ndim:
        raise InputError(
            f"The image is {image.grid.ndim}D but the transform is {grid.ndim}D. "
            "Name the image's other axes with channel_axis or series_axis."
        )
    return placed_on(image, grid)


def checked_points(points: ArrayLike, ndim: int) -> np.ndarray:
    """A user's points, as (..., ndim) floats."""
    try:
        points = np.asarray(points, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The points are not numbers. Give an (n, {ndim}) array.") from error
    if not points.size:
        return points.reshape(0, ndim)
    if points.shape[-1:] != (ndim,):
        raise InputError(f"The points have shape {points.shape}. Give an (n, {ndim}) array, a point a row.")
    return points


def check_fill(fill: float, dtype: np.dtype) -> None:
    """Raise `InputError` unless an image of this type can hold the value."""
    if not isinstance(fill, numbers.Real | np.bool_):
        raise InputError(f"The fill cannot be {fill!r}. Give one number for all channels.")
    if dtype.kind in "iu" and not np.iinfo(dtype).min <= fill <= np.iinfo(dtype).max:
        raise InputError(f"An image of {dtype} cannot hold the fill {fill}. Choose another, or use floats.")


def _moved(matrix: np.ndarray, at: np.ndarray) -> np.ndarray:
    moved = matrix[:-1, :-1] @ at.reshape(len(at), -1)
    moved += matrix[:-1, -1:]
    return moved.reshape(at.shape)


def _shift(pixels: float, ndim: int) -> np.ndarray:
    return homogeneous(np.eye(ndim), pixels)


def _grid_entries(name: str, grid: Grid) -> dict[str, Any]:
    return {f"{name}_shape": list(grid.shape), f"{name}_affine": grid.affine, f"{name}_unit": grid.unit}


def _read_grid(name: str, saved: dict[str, Any], path: PathLike) -> Grid:
    shape = tuple(int(n) for n in saved[f"{name}_shape"])
    affine = checked_affine(saved[f"{name}_affine"], len(shape), f"The {name} grid in {path}")
    return Grid(shape, affine, saved[f"{name}_unit"])
