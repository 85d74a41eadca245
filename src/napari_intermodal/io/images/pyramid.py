"""Copy an image of any size into the levels of a pyramid, a few blocks at a time."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from zarr.core.sync import sync

from ...geometry.lazy import Box, boxes, chunk_shape, grown, load, stream
from ...runtime.progress import Progress

TILE = 512  # pixels a side; a viewer reads whole tiles, and small ones make a long index

_FLAT_SIDE = 4096  # an image up to this size needs no pyramid
_TOP_SIDE = 1024  # pixels; the halving ends once a level fits a screen
_BLOCK = 1 << 22  # pixels that a thread copies at a time: 16 tiles, which bounds the memory
_PATIENCE = 10  # seconds; a block is stored in far less

Create = Callable[[int, tuple[int, ...], tuple[int, ...]], Any]
"""Makes the empty array of a level, from its number, shape and chunks."""


def level_shapes(shape: tuple[int, ...], axes: str) -> list[tuple[int, ...]]:
    """The shape of each level; Y and X halve, rounding up."""
    shapes = [tuple(shape)]
    limit = _FLAT_SIDE
    while max(shapes[-1][axes.index(axis)] for axis in "YX") > limit:
        shapes.append(
            tuple(-(-n // 2) if axis in "YX" else n for axis, n in zip(axes, shapes[-1], strict=True))
        )
        limit = _TOP_SIDE
    return shapes


def fill_pyramid(data: Any, axes: str, create: Create, *, labels: bool, progress: Progress) -> list[Any]:
    """Read `data` once, and make each further level from the one before."""
    shapes = level_shapes(data.shape, axes)
    levels: list[Any] = []
    for shape, share in zip(
        shapes, progress.split([4 * math.prod(shapes[0]), *map(math.prod, shapes[:-1])]), strict=True
    ):
        chunks = tuple(
            n if axis == "S" else min(n, TILE) if axis in "YX" else 1
            for axis, n in zip(axes, shape, strict=True)
        )
        level = create(len(levels), shape, chunks)
        if levels:
            read, unit, size = partial(_halved, levels[-1], axes, labels), chunks, _BLOCK // 4
        else:  # whole chunks of the source too, so that none is computed twice
            unit = tuple(
                -(-theirs // ours) * ours for theirs, ours in zip(chunk_shape(data), chunks, strict=True)
            )
            read, size = partial(load, data), _BLOCK
        sides = grown(unit, shape, size, [index for index, axis in enumerate(axes) if axis in "ZYX"])
        _copy(read, level, sides, share)
        levels.append(level)
    return levels


def _copy(read: Callable[[Box], np.ndarray], level: Any, sides: tuple[int, ...], progress: Progress) -> None:
    def copy(box: Box) -> None:
        level[box] = read(box)

    n_bytes = math.prod(sides) * level.dtype.itemsize
    try:
        list(stream(copy, list(boxes(level.shape, sides)), n_bytes, partial(progress, "Writing the image")))
    except BaseException:
        sync(_settled())
        raise


async def _settled() -> None:
    """After one chunk fails, zarr goes on storing the others, and would make a removed folder anew."""
    if pending := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.wait(pending, timeout=_PATIENCE)


def _halved(finer: Any, axes: str, labels: bool, box: Box) -> np.ndarray:
    plane = [axes.index("Y"), axes.index("X")]
    doubled = tuple(
        slice(2 * part.start, 2 * part.stop) if i in plane else part for i, part in enumerate(box)
    )
    block = np.moveaxis(finer[doubled], plane, (-2, -1))
    return np.moveaxis(block[..., ::2, ::2] if labels else _means(block), (-2, -1), plane)


def _means(block: np.ndarray) -> np.ndarray:
    if block.shape[-2] % 2 or block.shape[-1] % 2:
        block = np.pad(block, [(0, 0)] * (block.ndim - 2) + [(0, n % 2) for n in block.shape[-2:]], "edge")
    exact = np.result_type(block.dtype, np.float32)
    with np.errstate(invalid="ignore"):  # infinities of both signs
        means = sum(np.multiply(block[..., y::2, x::2], 0.25, dtype=exact) for y in (0, 1) for x in (0, 1))
    return np.asarray(means if block.dtype.kind == "f" else np.rint(means), block.dtype)
