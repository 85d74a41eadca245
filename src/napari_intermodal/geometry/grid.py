"""Where the pixels of an image lie in the world."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.errors import InputError

_SAME = 1e-5  # of a pixel; files keep affines in single precision


@dataclass(frozen=True, eq=False)
class Grid:
    """A lattice of pixel centres.

    Attributes
    ----------
    shape : tuple of int
        Pixels along each spatial axis.
    affine : (ndim + 1, ndim + 1) ndarray
        Takes array indices to world coordinates, both in array order.
    unit : str or None
        The unit of the world coordinates.
    """

    shape: tuple[int, ...]
    affine: np.ndarray
    unit: str | None = None

    @property
    def ndim(self) -> int:
        """The number of spatial axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of pixels."""
        return math.prod(self.shape)

    @property
    def spacing(self) -> np.ndarray:
        """The distance between neighbouring pixels along each axis, in world units."""
        return _lengths(_key(self.affine)).copy()

    @property
    def extent(self) -> np.ndarray:
        """The length of each side, in world units."""
        return self.spacing * self.shape

    @property
    def centre(self) -> np.ndarray:
        """The world coordinates of the middle."""
        return self.to_world((np.array(self.shape) - 1) / 2)

    @property
    def from_world(self) -> np.ndarray:
        """The matrix that takes world coordinates to array indices."""
        return _inverse(_key(self.affine)).copy()

    def to_world(self, indices: ArrayLike) -> np.ndarray:
        """The world coordinates of (..., ndim) array indices."""
        return apply_affine(self.affine, indices)

    def to_index(self, points: ArrayLike) -> np.ndarray:
        """The fractional array indices of (..., ndim) world coordinates."""
        return apply_affine(self.from_world, points)

    def points(self) -> np.ndarray:
        """The world coordinates of every pixel, ``(*shape, ndim)``."""
        return self.to_world(np.moveaxis(np.indices(self.shape), 0, -1))

    def resized(self, shape: Sequence[int]) -> Grid:
        """The same field of view, cut into another number of pixels."""
        step = np.divide(self.shape, shape)
        return self._derived(shape, step, (step - 1) / 2)

    def coarsened(self, factors: ArrayLike) -> Grid:
        """The centres of blocks of `factors` pixels; the last block along an axis may be partial."""
        step = np.broadcast_to(factors, self.ndim)
        return self._derived(np.ceil(self.shape / step), step, (step - 1) / 2)

    def cropped(self, box: Sequence[slice]) -> Grid:
        """The pixels that a slice along each axis selects."""
        kept = [range(n)[part] for n, part in zip(self.shape, box, strict=True)]
        return self._derived([len(r) for r in kept], [r.step for r in kept], [r.start for r in kept])

    @property
    def placed(self) -> bool:
        """Whether it states a spacing, an origin or a turn. If not, its world is its indices."""
        return not np.array_equal(self.affine, np.eye(self.ndim + 1))

    def matches(self, other: Grid) -> bool:
        """Whether both grids hold the same pixels in the same places."""
        if self.shape != other.shape:
            return False
        between = self.from_world @ unit_affine(other.unit, self.unit, self.ndim) @ other.affine
        return np.allclose(between, np.eye(self.ndim + 1), atol=_SAME)

    def _derived(self, shape: Iterable[float], step: ArrayLike, first: ArrayLike) -> Grid:
        affine = self.affine.astype(float)
        affine[:, -1] += affine[:, :-1] @ first
        affine[:, :-1] *= step
        return Grid(tuple(map(int, shape)), affine, self.unit)


def _key(affine: np.ndarray) -> bytes:
    """A registration asks a few grids the same things thousands of times."""
    return np.asarray(affine, float).tobytes()


def _matrix(key: bytes) -> np.ndarray:
    entries = np.frombuffer(key)
    return entries.reshape(math.isqrt(len(entries)), -1)


@lru_cache(256)
def _lengths(key: bytes) -> np.ndarray:
    return np.linalg.norm(_matrix(key)[:-1, :-1], axis=0)


@lru_cache(256)
def _inverse(key: bytes) -> np.ndarray:
    return np.linalg.inv(_matrix(key))


def homogeneous(linear: np.ndarray, shift: ArrayLike = 0.0) -> np.ndarray:
    """The (..., ndim + 1, ndim + 1) matrices of ``x -> linear @ x + shift``."""
    *each, ndim, _ = np.shape(linear)
    matrix = np.zeros((*each, ndim + 1, ndim + 1))
    matrix[..., :-1, :-1], matrix[..., :-1, -1], matrix[..., -1, -1] = linear, shift, 1
    return matrix


def rotation(radians: float) -> np.ndarray:
    """The (2, 2) matrix of a turn from the first axis towards the second."""
    cos, sin = np.cos(radians), np.sin(radians)
    return np.array([[cos, -sin], [sin, cos]])


def apply_affine(matrix: np.ndarray, points: ArrayLike) -> np.ndarray:
    """Send (..., ndim) points through a homogeneous matrix."""
    return np.asarray(points, float) @ matrix[:-1, :-1].T + matrix[:-1, -1]


def checked_affine(matrix: ArrayLike, ndim: int, name: str) -> np.ndarray:
    """A copy of a user's homogeneous matrix; `InputError` if it is not an invertible affine map."""
    try:
        matrix = np.array(matrix, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (ndim + 1, ndim + 1) or not np.allclose(matrix[-1], np.eye(ndim + 1)[-1]):
        raise InputError(
            f"{name} is not an affine map of {ndim} axes. "
            f"Give a {ndim + 1} x {ndim + 1} matrix whose last row is {[0] * ndim + [1]}."
        )
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix[:-1, :-1]) < ndim:
        raise InputError(f"{name} cannot be inverted. Check it for zero scales and NaN.")
    return matrix


def is_length(unit: str | None) -> bool:
    """Whether a unit is stated, and does more than count pixels."""
    return unit not in (None, "", "pixel", "pixels", "px")


def size_unit(grid: Grid) -> str:
    """The unit of a grid's areas or volumes, such as ``"um²"``."""
    unit = grid.unit or ("pixel" if np.allclose(grid.spacing, 1) else "unit")
    return unit + ("²" if grid.ndim == 2 else "³")


def unit_ratio(old: str | None, new: str | None) -> float:
    """The length of one `old` unit in `new` units; 1 if either is missing or counts pixels."""
    if old == new or not (is_length(old) and is_length(new)):
        return 1.0
    import pint  # slow to import, and most pairs never need it

    try:
        return float(pint.get_application_registry().Quantity(1.0, old).to(new).magnitude)
    except (pint.PintError, ValueError, TypeError) as error:
        raise InputError(
            f"The unit {old!r} cannot be converted to {new!r}. Use lengths such as 'nm', 'um' or 'mm'."
        ) from error


def unit_affine(old: str | None, new: str | None, ndim: int) -> np.ndarray:
    """The matrix that restates world coordinates in another unit."""
    return homogeneous(unit_ratio(old, new) * np.eye(ndim))
