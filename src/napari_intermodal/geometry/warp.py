"""Resample an image onto another grid, tile by tile: at once if it is small, and else when it is read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..runtime.errors import InputError
from ..runtime.memory import fits_at_once
from ..runtime.threads import parallel_map, serial_blas
from .grid import Grid, homogeneous
from .image import Image
from .interpolate import interpolate, nearest
from .lazy import Box, box_shape, boxes, grown, lazy_array
from .levels import level_for
from .reading import read_box, with_spatial

Locate = Callable[[Grid], np.ndarray]
"""Gives, for each pixel of any grid in the output's world, its (ndim, *shape) indices in the input."""

_TILE = {2: (256, 512), 3: (16, 64, 128)}  # pixels that are warped together, and stay in the cache
_BLOCK_PIXELS = 1 << 22  # a chunk of a lazy result
_READ_BYTES = 1 << 26  # of the input, held for one block
_TILE_REACH = 1 << 22  # pixels of the input, converted to floats for one tile
_FLAT_SIDE = {2: 4096, 3: 1024}  # a lazy result up to this size has one level
_MAX_PIXELS = 1 << 38  # of a result, as of a file; more comes from a wrong spacing
_TOP_SHARE = 4  # a larger lazy result is halved until it is this many times under `_FLAT_SIDE`
_THIN = 32  # pixels; an axis so short is not halved further
_COLOURS = 4  # channels in a chunk, so that RGBA shares its sampling
_PROBES = {2: 65, 3: 17}  # along each axis, to find what a block reads; a margin covers bends between them


def warp(image: Image, grid: Grid, locate: Locate, *, labels: bool, fill: float) -> Image:
    """Pull `image` onto `grid`, keeping its dtype, channels and series; `fill` stands outside it.

    The result is lazy, and multiscale if large, unless `image` is one numpy array and the result is small.
    """
    if grid.size > _MAX_PIXELS:
        raise InputError(f"A warped image of shape {grid.shape} is too large. Warp onto a smaller target.")
    whole = _Warp(image, grid, locate, labels, fill)
    fits = fits_at_once(math.prod(whole.shape) * image.data.dtype.itemsize)
    if fits and len(image.levels) == 1 and isinstance(image.data, np.ndarray):
        return image.with_data(whole.read(tuple(slice(0, n) for n in whole.shape)), grid)
    # Another program may have averaged the ids in its pyramid, so exact labels come from the finest level.
    warps = [whole if labels and level is grid else whole.onto(level) for level in _pyramid(grid)]
    return image.with_data([each.lazy() for each in warps], grid)


def tiles(shape: tuple[int, ...]) -> Iterator[Box]:
    """Boxes that cover an array, each small enough to stay in the processor's cache."""
    return boxes(shape, _TILE[len(shape)])


@dataclass(frozen=True)
class _Warp:
    """One level of the input, pulled onto one grid."""

    image: Image
    grid: Grid
    locate: Locate
    labels: bool
    fill: float

    @property
    def shape(self) -> tuple[int, ...]:
        return with_spatial(self.image, self.image.data.shape, self.grid.shape)

    def onto(self, grid: Grid) -> _Warp:
        """The same onto another grid, from the level that suits it: one for all tiles, so no seam shows."""
        corners = self.locate(Grid((2,) * grid.ndim, grid.affine @ homogeneous(np.diag(grid.shape), -0.5)))
        slopes = [
            np.diff(corners, axis=i).reshape(grid.ndim, -1).mean(1) / n for i, n in enumerate(grid.shape, 1)
        ]
        level = level_for(self.image, np.linalg.norm(slopes, axis=0))
        if level.data is self.image.data:
            return replace(self, grid=grid)
        step = (level.grid.spacing / self.image.grid.spacing).reshape(-1, *[1] * grid.ndim)
        return replace(
            self, image=level, grid=grid, locate=lambda part: (self.locate(part) + 0.5) / step - 0.5
        )

    def lazy(self) -> Any:
        """A dask array with a frame to a chunk. Colours stay together, since they share the work."""
        sides = grown(_TILE[self.grid.ndim], self.grid.shape, _BLOCK_PIXELS, range(self.grid.ndim))
        others = [1] * len(self.shape)
        if self.image.channel_axis is not None:
            others[self.image.channel_axis] = _COLOURS
        chunks = with_spatial(self.image, tuple(others), sides)
        return lazy_array(self.read, self.shape, self.image.data.dtype, chunks)

    def read(self, index: Box) -> np.ndarray:
        """The part of the result that a slice along every axis selects."""
        out = np.empty(box_shape(index), self.image.data.dtype)
        grid = self.grid.cropped([index[axis] for axis in self.image.spatial_axes])
        self._fill_block(np.moveaxis(out, self.image.spatial_axes, range(-grid.ndim, 0)), grid, index)
        return out

    def _fill_block(self, out: np.ndarray, grid: Grid, index: Box) -> None:
        """Fetch what a block draws on in one read, so that its tiles do not each unpack the same chunks."""
        reach, held = None, None
        if not isinstance(self.image.data, np.ndarray) and (reach := self._reach(grid)):
            if math.prod(box_shape(reach)) * out.nbytes // grid.size > _READ_BYTES and grid.size > 1:
                for half in _halves(grid.shape):
                    self._fill_block(_part(out, half), grid.cropped(half), index)
                return
            held = read_box(self.image, reach, index)

        def fetch(box: Box) -> np.ndarray:
            if reach and held is not None and (inner := _inside(box, reach)):
                return _part(held, inner)
            return read_box(self.image, box, index)

        def fill_tile(box: Box) -> None:
            self._fill_tile(_part(out, box), self.locate(grid.cropped(box)), fetch)

        with serial_blas():
            parallel_map(fill_tile, tiles(grid.shape))

    def _reach(self, grid: Grid) -> Box | None:
        """A close guess at the input's box that a grid draws on, from a sparse lattice out to its corners."""
        counts = np.minimum(grid.shape, _PROBES[grid.ndim])
        steps = np.maximum(np.subtract(grid.shape, 1), 1) / np.maximum(counts - 1, 1)
        at = self.locate(Grid(tuple(counts.tolist()), grid.affine @ homogeneous(np.diag(steps))))
        bends = (np.abs(np.diff(at, 2, axis)).max(initial=0) for axis in range(1, at.ndim))
        return self._bounds(at, margin=sum(bends) + 1e-6)

    def _bounds(self, at: np.ndarray, margin: float = 0) -> Box | None:
        """The input's box around some indices, or ``None`` if they all miss it."""
        flat, last = at.reshape(len(at), -1), np.array(self.image.grid.shape) - 1
        low, high = np.floor(flat.min(1) - margin), np.ceil(flat.max(1) + margin)
        if not ((high >= 0) & (low <= last)).all():
            return None
        return tuple(
            map(slice, low.clip(0).astype(int).tolist(), (high.clip(0, last) + 1).astype(int).tolist())
        )

    def _fill_tile(self, out: np.ndarray, at: np.ndarray, fetch: Callable[[Box], np.ndarray]) -> None:
        if (box := self._bounds(at)) is None:
            out[...] = self.fill if out.dtype.kind == "f" else round(self.fill)
        elif math.prod(box_shape(box)) > _TILE_REACH:  # the input is far finer
            for half in _halves(at.shape[1:]):
                self._fill_tile(_part(out, half), _part(at, half), fetch)
        else:
            pixels = fetch(box)
            planes = pixels.reshape(-1, *pixels.shape[-len(at) :])
            at -= np.reshape([float(part.start) for part in box], (-1, *[1] * len(at)))
            found = nearest(planes, at, outside=self.fill) if self.labels else _linear(planes, at, self.fill)
            out[...] = found.reshape(out.shape)


def _pyramid(grid: Grid) -> list[Grid]:
    """The grids of a lazy result. The finer axes halve first."""
    grids, limit = [grid], _FLAT_SIDE[grid.ndim]
    while max((last := grids[-1]).shape) > limit:
        pitch = np.where(np.array(last.shape) > _THIN, last.spacing, np.inf)
        grids.append(last.coarsened(np.where(pitch < 2 * pitch.min(), 2, 1)))
        limit = _FLAT_SIDE[grid.ndim] // _TOP_SHARE
    return grids


def _part(array: np.ndarray, box: Box) -> np.ndarray:
    """A box of the last axes."""
    return array[(slice(None),) * (array.ndim - len(box)) + box]


def _halves(shape: tuple[int, ...]) -> Iterator[Box]:
    longest = shape.index(max(shape))
    return boxes(shape, [-(-n // 2) if axis == longest else n for axis, n in enumerate(shape)])


def _inside(box: Box, outer: Box) -> Box | None:
    """A box counted from the corner of `outer`, if it lies within that."""
    pairs = list(zip(box, outer, strict=True))
    if any(part.start < whole.start or part.stop > whole.stop for part, whole in pairs):
        return None
    return tuple(slice(part.start - whole.start, part.stop - whole.start) for part, whole in pairs)


def _linear(planes: np.ndarray, at: np.ndarray, fill: float) -> np.ndarray:
    exact = np.float32 if np.can_cast(planes.dtype, np.float32) else np.float64
    found = interpolate(planes.astype(exact, order="C"), at.astype(exact, copy=False), outside=fill)
    if planes.dtype.kind == "f":
        return found
    if planes.dtype.kind in "iu" and planes.dtype.itemsize == 8:  # their largest value rounds up as a float
        np.minimum(found, np.nextafter(float(np.iinfo(planes.dtype).max), 0), out=found)
    return np.rint(found, out=found)
