"""Arrays that are read or computed box by box, and the boxes to do it in."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.threads import parallel_map, thread_count

Box = tuple[slice, ...]
Result = TypeVar("Result")

_BYTES_IN_FLIGHT = 1 << 27  # of the boxes that are worked on at once, whatever the number of threads
_MOST_IN_FLIGHT = 8  # boxes; progress is reported, and a run cancelled, only between batches


def lazy_array(
    read: Callable[[Box], np.ndarray], shape: Sequence[int], dtype: DTypeLike, chunks: Sequence[int]
) -> Any:
    """A dask array whose values come from `read`, which gets a plain slice for every axis."""
    import dask.array as da  # slow to import, and arrays in memory never need it

    meta = np.empty((0,) * len(shape), dtype)
    return da.from_array(_Boxwise(read, tuple(shape), meta.dtype), tuple(chunks), name=False, meta=meta)


def load(data: Any, box: Box | tuple[()] = ()) -> np.ndarray:
    """A box of any array. It is computed on this thread, unless its chunks are held by a cluster."""
    part = data[box]
    if hasattr(part, "dask"):
        import dask

        held = "distributed" in sys.modules and sys.modules["distributed"].futures_of(part)
        part = part.compute(scheduler=None if held else dask.get)
    return np.asanyarray(part)


def chunk_shape(data: Any) -> tuple[int, ...]:
    """The sides of the pieces that an array is stored in; all 1 if any box is as cheap as another."""
    chunks = getattr(data, "chunks", None) or (1,) * len(data.shape)
    return tuple(int(np.max(sides)) for sides in chunks)


def grown(unit: Sequence[int], shape: Sequence[int], size: int, axes: Sequence[int]) -> tuple[int, ...]:
    """A multiple of `unit` along `axes`, as near to a cube as can be, of up to `size` elements along them."""
    sides = [min(side, n) for side, n in zip(unit, shape, strict=True)]
    while 2 * math.prod(sides[axis] for axis in axes) <= size:
        if not (short := [axis for axis in axes if sides[axis] < shape[axis]]):
            break
        axis = min(reversed(short), key=sides.__getitem__)
        sides[axis] = min(2 * sides[axis], shape[axis])
    return tuple(sides)


def boxes(shape: Sequence[int], sides: Sequence[int]) -> Iterator[Box]:
    """Boxes with these sides that cover an array, in row-major order."""
    pairs = zip(shape, sides, strict=True)
    return itertools.product(*([slice(i, min(i + side, n)) for i in range(0, n, side)] for n, side in pairs))


def box_shape(box: Box) -> tuple[int, ...]:
    """The number of elements along each side of a box."""
    return tuple(part.stop - part.start for part in box)


def stream(
    function: Callable[[Box], Result], parts: Sequence[Box], n_bytes: int, report: Callable[[float], object]
) -> Iterator[Result]:
    """Map over boxes of `n_bytes` each, a few at a time, so that memory does not grow with the threads."""
    batch = min(max(_BYTES_IN_FLIGHT // n_bytes, 1), thread_count(), _MOST_IN_FLIGHT)
    for start in range(0, len(parts), batch):
        report(start / len(parts))
        yield from parallel_map(function, parts[start : start + batch])


class _Boxwise:
    """Takes the integers and strides that dask merges into its reads."""

    def __init__(self, read: Callable[[Box], np.ndarray], shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.read, self.shape, self.dtype, self.ndim = read, shape, dtype, len(shape)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        index += (slice(None),) * (self.ndim - sum(part is not None for part in index))
        sizes, box = iter(self.shape), []
        within: list[slice | int | None] = []
        for part in index:
            if part is None:
                within.append(part)
            elif isinstance(kept := range(next(sizes))[part], range):
                low, high = sorted((kept[0], kept[-1])) if kept else (0, -1)
                box.append(slice(low, high + 1))
                within.append(slice(None, None, kept.step))
            else:
                box.append(slice(kept, kept + 1))
                within.append(0)
        shape = box_shape(tuple(box))
        return (self.read(tuple(box)) if all(shape) else np.empty(shape, self.dtype))[tuple(within)]
