"""Resample an image onto another grid, tile by tile."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..runtime.memory import require_memory
from ..runtime.threads import parallel_map
from .grid import Grid
from .image import Image
from .interpolate import interpolate, nearest

Locate = Callable[[Grid], np.ndarray]
"""Gives, for each pixel of a part of the output grid, its (ndim, *shape) indices in the input."""

_TILE = {2: (256, 512), 3: (16, 64, 128)}


def warp(image: Image, grid: Grid, locate: Locate, *, labels: bool, fill: float) -> Image:
    """Pull `image` onto `grid`, keeping its dtype, channels and series; `fill` stands outside it."""
    shape = _replace_spatial(image, image.data.shape, grid.shape)
    dtype = image.data.dtype
    require_memory(math.prod(shape) * dtype.itemsize, "The warped image", "Warp onto a smaller target.")
    out = np.empty(shape, dtype)

    def fill_tile(box: tuple[slice, ...]) -> None:
        out[_select(image, box)] = _warp_tile(image, locate(grid.cropped(box)), labels, fill)

    parallel_map(fill_tile, tiles(grid.shape))
    return image.with_data(out, grid)


def tiles(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Boxes that cover an array, each small enough to stay in the processor's cache."""
    sides = zip(shape, _TILE[len(shape)], strict=True)
    return itertools.product(*([slice(i, i + side) for i in range(0, n, side)] for n, side in sides))


def read_box(image: Image, box: tuple[slice, ...]) -> np.ndarray:
    """The pixels in a spatial box, with the spatial axes last; masked entries become NaN."""
    pixels = image.data[_select(image, box)]
    if np.ma.is_masked(pixels) and pixels.dtype.kind == "f":
        pixels = pixels.filled(np.nan)
    return np.moveaxis(np.asarray(pixels), image.spatial_axes, range(-len(box), 0))


def _warp_tile(image: Image, at: np.ndarray, labels: bool, fill: float) -> np.ndarray:
    """Read only the box that the tile draws on."""
    flat, last = at.reshape(len(at), -1), np.array(image.grid.shape) - 1
    low = np.clip(np.floor(flat.min(1)), 0, last).astype(int)
    high = np.clip(np.ceil(flat.max(1)), 0, last).astype(int)
    pixels = read_box(image, tuple(map(slice, low, high + 1)))
    planes = pixels.reshape(-1, *pixels.shape[-len(at) :])
    local = (flat - low[:, None]).reshape(at.shape)
    found = nearest(planes, local, outside=fill) if labels else _linear(planes, local, fill)
    found = found.reshape(*pixels.shape[: -len(at)], *at.shape[1:])
    return np.moveaxis(found, range(-len(at), 0), image.spatial_axes)


def _linear(planes: np.ndarray, at: np.ndarray, fill: float) -> np.ndarray:
    exact = np.float32 if np.can_cast(planes.dtype, np.float32) else np.float64
    found = interpolate(planes.astype(exact, order="C"), at, outside=fill)
    if planes.dtype.kind == "f":
        return found
    if planes.dtype.kind in "iu" and planes.dtype.itemsize == 8:  # their largest value rounds up as a float
        np.minimum(found, np.nextafter(float(np.iinfo(planes.dtype).max), 0), out=found)
    return np.rint(found, out=found)


def _select(image: Image, box: tuple[slice, ...]) -> tuple[slice, ...]:
    return _replace_spatial(image, (slice(None),) * len(image.data.shape), box)


def _replace_spatial(image: Image, entries: tuple[Any, ...], spatial: tuple[Any, ...]) -> tuple[Any, ...]:
    new = dict(zip(image.spatial_axes, spatial, strict=True))
    return tuple(new.get(axis, entry) for axis, entry in enumerate(entries))
