"""Watershed regions and the graph of which ones touch (sections 2.1 and 2.2 of the paper)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.progress import SILENT, Progress
from ..runtime.threads import kernel, map_chunks
from .lattice import Lattice, steps, sweep

_LEVELS = 1024  # slopes are rounded to this share of the range, so that rounding errors break no ties


@dataclass(frozen=True, eq=False)
class Graph:
    """Regions as flat arrays, since there may be nearly one for each voxel.

    Attributes
    ----------
    region : (lattice.size,) ndarray of int32
        Each voxel's region, or -1.
    sizes : (n,) ndarray
        N_i, the voxels in each region.
    features : (n_channels, n) ndarray of float32
        f_i, each region's mean.
    first, neighbours : ndarray
        Region ``i`` touches ``neighbours[first[i] : first[i + 1]]``, once for each face that they share.
    """

    region: np.ndarray
    sizes: np.ndarray
    features: np.ndarray
    first: np.ndarray
    neighbours: np.ndarray

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each region's mean of (lattice.size,) values."""
        sums = np.zeros(len(self.sizes))
        _add_up(self.region, values, sums)
        return sums / self.sizes

    def paint(self, values: np.ndarray) -> np.ndarray:
        """Give each voxel its region's value: (k, n) becomes (k, lattice.size), with 0 where invalid."""
        return np.pad(values, [(0, 0), (0, 1)]).take(self.region, axis=1)


def watershed(lattice: Lattice, values: np.ndarray, progress: Progress = SILENT) -> np.ndarray:
    """Number the catchment basins of the gradient's length from 0; invalid voxels get -1.

    Each voxel drains to its lowest neighbour, and level floors are joined. Unlike flooding from a priority
    queue, this takes linear time, and it can be cancelled.
    """
    name, (draining, joining, numbering) = "Finding regions", progress.split([2, 1, 1])
    height = np.where(lattice.valid, np.rint(lattice.slopes(values) * _LEVELS), np.float32(np.inf))
    strides, drain = lattice.faces, np.empty(lattice.size, np.int32)
    sweep(lambda a, b: _drain(height, strides, drain, a, b), lattice.size, name, draining)
    floor = drain == np.arange(lattice.size, dtype=np.int32)
    for start, stop in steps(lattice.size, name, joining):
        _join_floors(floor, strides, drain, start, stop)
    basins, count = np.full(lattice.size, -1, np.int32), 0
    for start, stop in steps(lattice.size, name, numbering):
        count = _number(drain, basins, count, start, stop)
    return basins


def split_boundaries(lattice: Lattice, basins: np.ndarray, progress: Progress = SILENT) -> np.ndarray:
    """Make each voxel that touches another basin a region of its own (Fig. 1c), and number all anew."""
    regions, interiors = np.full_like(basins, -1), np.full(basins.max() + 1, -1, np.int32)
    count = 0
    for start, stop in steps(lattice.size, "Refining boundaries", progress):
        count = _split(basins, lattice.faces, interiors, regions, count, start, stop)
    return regions


def settle_boundaries(lattice: Lattice, values: np.ndarray, graph: Graph) -> np.ndarray:
    """Give each voxel to its own or a touching region, whichever is most like it, and number all anew.

    On the crest between two basins, the slope says little about the side that a voxel belongs to.
    """
    regions, strides = graph.region.copy(), lattice.faces
    map_chunks(
        lambda a, b: _settle(graph.region, values, graph.features, strides, regions, a, b), lattice.size
    )
    used = np.bincount(regions[lattice.valid]) > 0
    return np.append(np.cumsum(used) - 1, -1).astype(np.int32)[regions]


def connect(lattice: Lattice, values: np.ndarray, region: np.ndarray, progress: Progress = SILENT) -> Graph:
    """Measure the regions, and list the neighbours of each."""
    name, (counting, listing), n = "Connecting regions", progress.split([1, 1]), int(region.max()) + 1
    sizes, sums, first = np.zeros(n), np.zeros((len(values), n)), np.zeros(n + 1, np.int64)
    for start, stop in steps(lattice.size, name, counting):
        _measure(region, values, lattice.faces, sizes, sums, first[1:], start, stop)
    np.cumsum(first, out=first)
    neighbours, filled = np.empty(first[-1], np.int32), first.copy()
    for start, stop in steps(lattice.size, name, listing):
        _list_neighbours(region, lattice.faces, filled, neighbours, start, stop)
    return Graph(region, sizes, (sums / sizes).astype(np.float32), first, neighbours)


@kernel
def _drain(height: np.ndarray, strides: np.ndarray, drain: np.ndarray, start: int, stop: int) -> None:
    for v in range(start, stop):
        lowest = -1
        if height[v] < np.inf:
            lowest = v
            for stride in strides:
                for w in (v - stride, v + stride):
                    if height[w] < height[lowest]:
                        lowest = w
        drain[v] = lowest


@kernel
def _sink(drain: np.ndarray, v: int) -> int:
    while drain[v] != v:
        drain[v] = drain[drain[v]]
        v = drain[v]
    return v


@kernel
def _join_floors(floor: np.ndarray, strides: np.ndarray, drain: np.ndarray, start: int, stop: int) -> None:
    """Two touching voxels, neither of which drains, are equally high."""
    for v in range(start, stop):
        if floor[v]:
            for stride in strides:
                if floor[v - stride]:
                    a, b = _sink(drain, v), _sink(drain, v - stride)
                    drain[max(a, b)] = min(a, b)


@kernel
def _number(drain: np.ndarray, basins: np.ndarray, count: int, start: int, stop: int) -> int:
    for v in range(start, stop):
        if drain[v] >= 0:
            sink = _sink(drain, v)
            if basins[sink] < 0:
                basins[sink] = count
                count += 1
            basins[v] = basins[sink]
    return count


@kernel
def _split(
    basins: np.ndarray,
    strides: np.ndarray,
    interiors: np.ndarray,
    regions: np.ndarray,
    count: int,
    start: int,
    stop: int,
) -> int:
    for v in range(start, stop):
        basin = basins[v]
        if basin < 0:
            continue
        boundary = False
        for stride in strides:
            for w in (v - stride, v + stride):
                boundary |= basins[w] >= 0 and basins[w] != basin
        if boundary or interiors[basin] < 0:
            regions[v] = count
            count += 1
            if not boundary:
                interiors[basin] = regions[v]
        else:
            regions[v] = interiors[basin]
    return count


@kernel
def _settle(
    region: np.ndarray,
    values: np.ndarray,
    means: np.ndarray,
    strides: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for v in range(start, stop):
        if region[v] < 0:
            continue
        least = np.inf
        for stride in strides:
            for w in (v, v - stride, v + stride):
                if region[w] >= 0:
                    distance = 0.0
                    for c in range(len(values)):
                        distance += (values[c, v] - means[c, region[w]]) ** 2
                    if distance < least:
                        least, out[v] = distance, region[w]


@kernel
def _add_up(region: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for v in range(len(region)):
        if region[v] >= 0:
            sums[region[v]] += values[v]


@kernel
def _measure(
    region: np.ndarray,
    values: np.ndarray,
    strides: np.ndarray,
    sizes: np.ndarray,
    sums: np.ndarray,
    faces: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for v in range(start, stop):
        i = region[v]
        if i >= 0:
            sizes[i] += 1
            for c in range(len(values)):
                sums[c, i] += values[c, v]
            for stride in strides:
                for w in (v - stride, v + stride):
                    faces[i] += region[w] >= 0 and region[w] != i


@kernel
def _list_neighbours(
    region: np.ndarray, strides: np.ndarray, filled: np.ndarray, neighbours: np.ndarray, start: int, stop: int
) -> None:
    for v in range(start, stop):
        i = region[v]
        if i >= 0:
            for stride in strides:
                for w in (v - stride, v + stride):
                    if region[w] >= 0 and region[w] != i:
                        neighbours[filled[i]] = region[w]
                        filled[i] += 1
