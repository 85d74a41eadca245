"""Read an image's pixels, whatever holds them: one box, or all of it at a size that fits a budget."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .filters import block_sums
from .grid import Grid
from .image import Image
from .lazy import Box, box_shape, boxes, chunk_shape, grown, load, stream
from .levels import levels_of

_READ_PIXELS = 1 << 22  # at a time, over all channels, so that a large level is never held whole
_WASTED = 8  # a level with so many times fewer pixels than the budget loses too much detail
_LEAST_SIDE = 8  # pixels; an axis so short is not reduced further
_AS_FINE = 1.2  # axes within this factor of the finest are reduced together, which keeps pixels square


def read_box(image: Image, box: Box, within: Box | None = None) -> np.ndarray:
    """The pixels in a spatial box, with the spatial axes last; masked entries become NaN.

    `within` has a slice for every axis of the data, and selects along those that are not spatial.
    """
    pixels = load(image.data, with_spatial(image, within or (slice(None),) * len(image.data.shape), box))
    if np.ma.is_masked(pixels) and pixels.dtype.kind == "f":
        pixels = np.ma.filled(pixels, np.nan)
    return np.moveaxis(np.asarray(pixels), image.spatial_axes, range(-len(box), 0))


def with_spatial(image: Image, entries: tuple[Any, ...], spatial: tuple[Any, ...]) -> tuple[Any, ...]:
    """A tuple with an entry for each axis of the image, in which those of the spatial axes are replaced."""
    new = dict(zip(image.spatial_axes, spatial, strict=True))
    return tuple(new.get(axis, entry) for axis, entry in enumerate(entries))


def reduction(image: Image, max_pixels: float) -> tuple[Image, np.ndarray]:
    """The level to read, and the sides of the blocks to average in it, to get at most `max_pixels`."""
    level = _unmasked(_level_within(image, max_pixels))
    return level, _factors_within(level.grid, max_pixels)


def read_reduced(image: Image, factors: np.ndarray, report: Callable[[float], None]) -> np.ndarray:
    """The (n_channels, *shape) means of the finite pixels in each block, read piece by piece."""
    report(0)
    if factors.max() == 1:
        return read_box(image, (slice(None),) * image.grid.ndim).reshape(-1, *image.grid.shape)
    return _block_means(image, factors, report)


def _level_within(image: Image, max_pixels: float) -> Image:
    """The finest level within the budget, unless that wastes most of it: then the one before."""
    levels = levels_of(image)
    for finer, level in zip([levels[0], *levels], levels, strict=False):
        if level.grid.size <= max_pixels:
            return level if level.grid.size > max_pixels / _WASTED else finer
    return levels[-1]


def _factors_within(grid: Grid, max_pixels: float) -> np.ndarray:
    """Block sizes that bring a grid within the budget, with blocks as near to cubes as can be."""
    factors = np.ones(grid.ndim, int)
    while (coarse := grid.coarsened(factors)).size > max(max_pixels, _LEAST_SIDE**grid.ndim):
        pitch = np.where(np.array(coarse.shape) > _LEAST_SIDE, coarse.spacing, np.inf)
        if np.isinf(pitch.min()):
            break
        factors += pitch < _AS_FINE * pitch.min()
    return factors


def _unmasked(image: Image) -> Image:
    """A masked array with NaN for what it masks."""
    data = image.data
    if not isinstance(data, np.ma.MaskedArray):
        return image
    return image.with_data(np.ma.filled(data.astype(np.result_type(data, np.float32)), np.nan))


def _block_means(image: Image, factors: np.ndarray, report: Callable[[float], None]) -> np.ndarray:
    """Read each chunk once. A block that lies across chunks gets a share of its sum from each."""
    shape, axes = image.grid.shape, range(image.grid.ndim)
    sums = np.zeros((image.n_channels, *image.grid.coarsened(factors).shape))
    counts = np.zeros(sums.shape if image.data.dtype.kind == "f" else (1, *sums.shape[1:]), np.float32)
    chunks = chunk_shape(image.data)
    sides = grown(
        [chunks[axis] for axis in image.spatial_axes], shape, _READ_PIXELS // image.n_channels, axes
    )
    piece_sides = grown([1] * len(shape), sides, _READ_PIXELS // image.n_channels, axes)

    def read(box: Box) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        pixels, found = read_box(image, box).reshape(-1, *box_shape(box)), []
        for piece in boxes(box_shape(box), piece_sides):  # a chunk may be huge
            first, lead = np.divmod([a.start + b.start for a, b in zip(box, piece, strict=True)], factors)
            found.append((first, *_block_totals(pixels[:, *piece], factors, lead)))
        return found

    n_bytes = math.prod(sides) * image.n_channels * image.data.dtype.itemsize
    for found in stream(read, list(boxes(shape, sides)), n_bytes, report):
        for first, total, count in found:
            place = tuple(map(slice, first, first + total.shape[1:]))
            sums[:, *place] += total
            counts[:, *place] += count
    with np.errstate(invalid="ignore"):  # a block without a finite pixel has no data
        return np.divide(sums, counts, out=sums)


def _block_totals(piece: np.ndarray, factors: np.ndarray, lead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum and the number of the finite pixels in each block; `lead` of the first lie before the piece."""
    padding = [(0, 0), *((n, 0) for n in lead)]
    finite = np.isfinite(piece) if piece.dtype.kind == "f" else np.ones((1, *piece.shape[1:]), bool)
    counts = block_sums(np.pad(finite, padding), factors)
    if piece.dtype.kind in "biu" and piece.dtype.itemsize <= 2:
        return block_sums(np.pad(piece, padding), factors), counts
    sums = np.pad(np.where(finite, piece, 0), padding)
    for axis, factor in enumerate(factors, 1):  # in float64, which any offset survives
        sums = np.add.reduceat(sums, range(0, sums.shape[axis], factor), axis, float)
    return sums, counts
