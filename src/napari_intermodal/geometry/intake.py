"""The entry check that every public function passes its images through."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..runtime.errors import BlankError, InputError
from ..runtime.memory import require_memory
from ..runtime.progress import SILENT, Progress
from ..runtime.threads import parallel_map, thread_count
from .filters import block_sums
from .grid import Grid, unit_ratio
from .image import Image, as_image, on_grid
from .lazy import Box, box_shape, boxes, chunk_shape, grown, stream
from .levels import level_for, levels_of
from .pixels import Pixels
from .transform import identity
from .warp import read_box

_TAILS = (0.1, 99.9)  # the percentiles that become 0 and 1
_MAX_SPANS = 20  # how far a real structure may lie beyond them
_N_SAMPLES = 50_000
_READ_PIXELS = 1 << 22


def intake(
    image: Any,
    mask: Any = None,
    *,
    name: str = "image",
    max_pixels: float = math.inf,
    progress: Progress = SILENT,
) -> Pixels:
    """Check an image as users really bring it, and put it in the form that algorithms take.

    Any real dtype, byte order, layout and range of values will do. NaN and infinity are "no data", and lone
    hot or dead pixels are clipped. The input is never changed.

    Parameters
    ----------
    image : Image or array-like
    mask : Image or array-like, optional
        Non-zero where pixels count. A bare array has the image's spatial shape; an `Image` may lie on any
        grid in the same world.
    name : str
        What error messages call the image.
    max_pixels : float
        A larger image is read from a coarser level, or averaged down in pieces, to at most this many.
    progress : Progress

    Raises
    ------
    InputError
        If the image is a series, is blank, or has no pixel in its mask.
    """
    image = as_image(image)
    if image.series_axis is not None:
        raise InputError(f"The {name} is a series. Pass one frame of it, or use register_stack.")
    level = _unmasked(_level_within(image, max_pixels))
    factors = _factors_within(level.grid, max_pixels)
    grid = level.grid.coarsened(factors)
    # The result and what was read, and for the channels being scaled a copy in double precision.
    held = 16 if factors.max() > 1 else 4 + image.data.dtype.itemsize
    n_bytes = grid.size * (held * image.n_channels + 12 * min(image.n_channels, thread_count()))
    require_memory(n_bytes, f"The {name}", "Crop it or scale it down.")
    inside = None if mask is None else mask_on(grid, mask, image.grid, name)
    raw = _read(level, factors, name, progress)
    valid = _valid(raw, inside, name)
    values = np.empty(raw.shape, np.float32)
    ranges = parallel_map(lambda c: _standardise(raw[c], valid, values[c]), range(len(raw)))
    offset, gain = np.transpose(ranges)
    if not gain.any():
        where = "" if mask is None else " inside its mask"
        raise BlankError(f"The {name} is blank: every pixel{where} has the same value. Choose another image.")
    return Pixels(values, valid, grid, offset, np.where(gain > 0, gain, 1.0))


def mask_on(grid: Grid, mask: Any, image_grid: Grid, name: str) -> np.ndarray:
    """A user's mask for an image on `image_grid`, as booleans on `grid`."""
    if isinstance(mask, str | os.PathLike):
        raise InputError(f"The mask {mask} is a file's name. To open a file, use read_image.")
    if isinstance(mask, Sequence) and len(mask) and len(getattr(mask[0], "shape", ())) == grid.ndim:
        mask = Image(mask, spacing=[1] * grid.ndim)  # a bare pyramid
    shape = mask.grid.shape if isinstance(mask, Image) else np.shape(mask)
    # An Image that states no geometry is as bare as its array.
    placed = isinstance(mask, Image) and not (
        shape == image_grid.shape and np.array_equal(mask.affine, np.eye(len(shape) + 1))
    )
    fits = len(shape) == grid.ndim if placed else shape == image_grid.shape
    if not fits or (isinstance(mask, Image) and len(mask.data.shape) != grid.ndim):
        raise InputError(
            f"The mask has shape {np.shape(getattr(mask, 'levels', [mask])[0])}, but the {name} has "
            f"{image_grid.shape}. Give a mask with one value for each pixel."
        )
    if not placed:
        mask = on_grid(mask.levels if isinstance(mask, Image) else mask, image_grid)
    mask = level_for(mask, grid.spacing.min() * unit_ratio(grid.unit, mask.unit) / mask.grid.spacing)
    on = mask if mask.grid.matches(grid) else identity(mask.grid, grid).warp_labels(mask)
    flags = read_box(on, (slice(None),) * grid.ndim)
    inside = (flags != 0) & (flags == flags)  # NaN is outside
    if not inside.any():
        raise InputError(f"The mask covers none of the {name}. Paint where it should count, or use no mask.")
    return inside


def _level_within(image: Image, max_pixels: float) -> Image:
    """The finest level within the budget, unless that wastes most of it: then the one before."""
    levels = levels_of(image)
    for finer, level in zip([levels[0], *levels], levels, strict=False):
        if level.grid.size <= max_pixels:
            return level if level.grid.size > max_pixels / 8 else finer
    return levels[-1]


def _factors_within(grid: Grid, max_pixels: float) -> np.ndarray:
    """Block sizes that bring a grid within the budget, with blocks as near to cubes as can be."""
    factors = np.ones(grid.ndim, int)
    while (coarse := grid.coarsened(factors)).size > max(max_pixels, 8**grid.ndim):
        pitch = np.where(np.array(coarse.shape) > 8, coarse.spacing, np.inf)
        if np.isinf(pitch.min()):
            break
        factors += pitch < 1.2 * pitch.min()
    return factors


def _read(image: Image, factors: np.ndarray, name: str, progress: Progress) -> np.ndarray:
    """The (n_channels, *shape) means of the finite pixels in each block, read piece by piece."""
    progress(f"Reading the {name}")
    grid, ndim = image.grid, image.grid.ndim
    if factors.max() == 1:
        return read_box(image, (slice(None),) * ndim).reshape(-1, *grid.shape)
    return _block_means(image, factors, partial(progress, f"Reading the {name}"))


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


def _valid(raw: np.ndarray, inside: np.ndarray | None, name: str) -> np.ndarray:
    valid = np.ones(raw.shape[1:], bool) if inside is None else inside
    if raw.dtype.kind == "f":
        filled = [finite for channel in raw if (finite := np.isfinite(channel) & valid).any()]
        valid = np.logical_and.reduce(filled) if filled else np.zeros_like(valid)
    if not valid.any():
        where = "" if inside is None else " inside its mask"
        raise BlankError(f"The {name} has no finite pixel{where}. Check how it was made.")
    return valid


def _standardise(channel: np.ndarray, valid: np.ndarray, out: np.ndarray) -> tuple[float, float]:
    """Fill `out` with the channel on a scale of about 0 to 1; return its offset, and its gain or 0."""
    whole = valid.all()
    counted = channel.ravel() if whole else channel[valid]
    # Steps of the golden ratio spread evenly, and cannot fall in step with the rows.
    spread = (np.arange(_N_SAMPLES) * 0.6180339887498949 % 1 * len(counted)).astype(int)
    sample = (counted[spread] if len(counted) > _N_SAMPLES else counted).astype(float)
    out[...] = 0
    if not np.isfinite(sample).all():
        return 0.0, 0.0
    low, high = np.percentile(sample, _TAILS, method="nearest")
    if low == high:  # a few spots on a flat ground, or nothing at all
        low, high = float(counted.min()), float(counted.max())
    if low == high:
        return low, 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.subtract(channel, low, dtype=float)
        scaled /= high - low
    np.clip(scaled, -_MAX_SPANS, _MAX_SPANS, out=scaled)
    np.copyto(out, scaled, where=True if whole else valid, casting="same_kind")
    np.clip(out, *_range_without_lone_pixels(out), out=out)
    return low, high - low


def _range_without_lone_pixels(values: np.ndarray) -> tuple[float, float]:
    """The extremes that three touching pixels share, but at least 0 to 1."""
    a, b, c = values[..., :-1, :-1], values[..., 1:, :-1], values[..., :-1, 1:]
    return np.maximum(np.maximum(a, b), c).min(initial=0), np.minimum(np.minimum(a, b), c).max(initial=1)
