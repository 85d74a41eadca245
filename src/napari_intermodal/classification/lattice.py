"""The voxels that count, in a box with an empty border, so that kernels find neighbours by flat index."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..geometry.filters import blur
from ..geometry.lazy import box_shape
from ..geometry.masks import bounding_box
from ..geometry.pixels import Pixels
from ..runtime.progress import Progress
from ..runtime.threads import kernel, map_chunks

_STEP = 1 << 20  # the voxels or regions between two progress reports, at a cost of 1 each


@dataclass(frozen=True, eq=False)
class Lattice:
    """The bounding box of an image's valid voxels, with one invalid voxel added on every side.

    Arrays on a lattice are flat, (..., size).

    Attributes
    ----------
    valid : (size,) ndarray of bool
    shape : tuple of int
        The box with its border. Axes of one plane are left out.
    spacing : (len(shape),) ndarray
        In units of the finest spacing.
    box : tuple of slice
        Where the box lies in the image.
    image_shape : tuple of int
    """

    valid: np.ndarray
    shape: tuple[int, ...]
    spacing: np.ndarray
    box: tuple[slice, ...]
    image_shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of voxels, valid or not."""
        return len(self.valid)

    @property
    def strides(self) -> np.ndarray:
        """The step of the flat index along each axis."""
        return np.cumprod([1, *self.shape[:0:-1]])[::-1].copy()

    @property
    def faces(self) -> np.ndarray:
        """The `strides` to the voxels that touch; planes that are infinitely far apart do not."""
        return self.strides[np.isfinite(self.spacing)]

    def in_voxels(self) -> Lattice:
        """The same lattice with distances counted in voxels, along any axis."""
        return replace(self, spacing=np.ones(len(self.shape)))

    def in_planes(self) -> Lattice:
        """The same lattice with its planes infinitely far apart. They lie across the coarsest axis."""
        if len(self.shape) < 3:
            return self
        return replace(self, spacing=np.where(np.arange(3) == self.spacing.argmax(), np.inf, self.spacing))

    def locate(self, indices: np.ndarray) -> np.ndarray:
        """Where the image's flat `indices` lie on the lattice; outside the box, at an invalid voxel."""
        sides = np.array(box_shape(self.box))
        at = np.transpose(np.unravel_index(indices, self.image_shape)) - [axis.start for axis in self.box]
        inside = ((at >= 0) & (at < sides)).all(1)
        return (at[:, _kept_axes(sides.tolist())] + 1) @ self.strides * inside

    def rim(self) -> np.ndarray:
        """The valid voxels that touch an invalid one within their plane, (size,)."""
        strides = self.in_planes().faces
        inner = np.logical_and.reduce([np.roll(self.valid, step) for step in (*strides, *-strides)])
        return self.valid & ~inner

    def blur(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """Smooth with a Gaussian whose `sigma` is in units of the finest spacing."""
        return blur(values.reshape(-1, *self.shape), sigma / self.spacing).reshape(values.shape)

    def averager(self, sigma: float) -> Callable[[np.ndarray], np.ndarray]:
        """A `blur` over the valid voxels alone. What it takes is 0 at all others, and so is what it gives."""
        scale = self.valid / np.maximum(self.blur(self.valid, sigma), 1e-6)
        return lambda values: self.blur(values, sigma) * scale

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The gradient's length over all (n_channels, size) values, by central differences."""
        out, strides = np.zeros(self.size, np.float32), self.strides
        scales = (0.5 / self.spacing).astype(np.float32)
        map_chunks(lambda a, b: _slopes(values, self.valid, strides, scales, out, a, b), self.size)
        return out

    def to_image(self, values: np.ndarray) -> np.ndarray:
        """Put (..., size) values back on the image's grid, with 0 around the box."""
        lead = values.shape[:-1]
        out = np.zeros((*lead, *self.image_shape), values.dtype)
        whole, inner = [slice(None)] * len(lead), [slice(1, -1)] * len(self.shape)
        box = out[*whole, *self.box]
        box[...] = values.reshape(*lead, *self.shape)[*whole, *inner].reshape(box.shape)
        return out


def lay_out(pixels: Pixels) -> tuple[Lattice, np.ndarray]:
    """The lattice of an image, and its (n_channels, size) values there."""
    box = bounding_box(pixels.valid)
    sides = box_shape(box)
    kept = _kept_axes(sides)
    inner = [sides[axis] for axis in kept]
    valid = np.pad(pixels.valid[box].reshape(inner), 1)
    values = np.pad(pixels.values[:, *box].reshape(-1, *inner), [(0, 0)] + [(1, 1)] * len(inner))
    spacing = pixels.grid.spacing[kept]
    spacing = np.round(spacing / spacing.min(), 4)  # the same in any unit
    lattice = Lattice(valid.ravel(), valid.shape, spacing, box, pixels.grid.shape)
    return lattice, values.reshape(len(values), -1)


def _kept_axes(sides: Sequence[int]) -> list[int]:
    return [axis for axis, side in enumerate(sides) if side > 1 or side == max(sides)]


def steps(n: int, name: str, progress: Progress, cost: int = 1) -> Iterator[tuple[int, int]]:
    """Cut ``range(n)`` into consecutive (start, stop) pairs, with a report before each."""
    size = _STEP // max(cost, 1)
    for start in range(0, n, size):
        progress(name, start / n)
        yield start, min(start + size, n)


def sweep(
    function: Callable[[int, int], object], n: int, name: str, progress: Progress, cost: int = 1
) -> None:
    """Call ``function(start, stop)`` on chunks of ``range(n)``, on all threads, with reports in between."""

    def from_(start: int) -> Callable[[int, int], object]:
        return lambda a, b: function(start + a, start + b)

    for start, stop in steps(n, name, progress, cost):
        map_chunks(from_(start), stop - start, cost)


@kernel
def _slopes(
    values: np.ndarray,
    valid: np.ndarray,
    strides: np.ndarray,
    scales: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for v in range(start, stop):
        if valid[v]:
            total = np.float32(0)
            for axis in range(len(strides)):
                before = v - strides[axis] if valid[v - strides[axis]] else v
                after = v + strides[axis] if valid[v + strides[axis]] else v
                scale = scales[axis] if before < v < after else scales[axis] + scales[axis]
                for c in range(len(values)):
                    slope = (values[c, after] - values[c, before]) * scale
                    total += slope * slope
            out[v] = np.sqrt(total)
