"""How well each shift of each node explains the target (eq. 4), and whom the target's pixels belong to."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...geometry.filters import block_sums
from ...geometry.grid import Grid
from ...geometry.interpolate import as_volumes
from ...runtime.lanes import WIDTH, item, lanes_of, load, store
from ...runtime.threads import kernel, lean_kernel, map_chunks
from ..pair.pyramid import fineness

_ROWS_IN_RANGE = 16  # so many bounded likelihoods can be multiplied in float32
_COST = 10  # a pixel's states take the time that other kernels take for a pixel


@dataclass(frozen=True, eq=False)
class Layout:
    """Which pixels make a node, and which shifts it may take.

    Attributes
    ----------
    block : (ndim,) ndarray of int
        Pixels along each side of a node.
    radii : (ndim,) ndarray of int
        The largest shift along each axis; the source's classes come padded by as much.
    """

    block: np.ndarray
    radii: np.ndarray

    @classmethod
    def for_grid(cls, grid: Grid, block: int, radius: int) -> Layout:
        """Blocks and shifts of so many of the finest pixels, equally long on every axis."""
        shape = np.array(grid.shape)
        sides = np.clip(np.floor(fineness(grid) * block + 0.501), 1, shape)
        radii = np.minimum(np.ceil(fineness(grid) * radius - 1e-6), shape // 4)
        return cls(sides.astype(np.intp), radii.astype(np.intp))

    def nodes(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the lattice of nodes over an image."""
        return tuple((-(-np.array(shape) // self.block)).tolist())

    @property
    def corners(self) -> np.ndarray:
        """For each state, (n_states, 3): where the target's first pixel falls in the padded source."""
        return np.argwhere(np.ones(_in_3d(2 * self.radii + 1))).copy()


def log_emissions(classes: np.ndarray, likelihoods: np.ndarray, layout: Layout) -> np.ndarray:
    """The (n_states, *nodes) sums, over each node's pixels, of the log of eq. 4.

    `classes` is the padded P(class | source) and `likelihoods` is P(target | class), between 0.01 and 100.
    """
    (nz, ny, nx), (depth, height, width) = as_volumes(likelihoods).shape[1:], _in_3d(layout.block).tolist()
    padded, nodes = as_volumes(classes).shape[1:], layout.nodes(likelihoods.shape[1:])
    corners, n_runs = (
        np.ravel_multi_index(tuple(layout.corners.T), padded),
        -(-depth * height // _ROWS_IN_RANGE),
    )
    out = np.empty((len(corners), math.prod(nodes[:-1]), nodes[-1]), np.float32)
    inputs = as_volumes(classes), as_volumes(likelihoods), corners, depth, height

    def fill(start: int, stop: int) -> None:
        columns = np.empty((n_runs, len(corners), stop - start, nx), np.float32)
        _column_products(*inputs, start, columns)
        np.log(columns, out=columns)
        out[:, start:stop] = block_sums(reduce(np.add, columns), [width])

    map_chunks(fill, out.shape[1], len(corners) * nz * ny * nx // (_COST * out.shape[1]))
    return out.reshape(-1, *nodes)


def class_shares(
    classes: np.ndarray,
    likelihoods: np.ndarray,
    pixels: np.ndarray,
    layout: Layout,
    states: np.ndarray,
    occupancy: np.ndarray,
) -> np.ndarray:
    """The weight of some target pixels in each class: eq. 9, summed over shifts as in eqs. 10 to 12.

    `pixels` is (ndim, n) indices, and the result (n_classes, n). `states` and `occupancy`, both
    (n_used, *nodes), list the states that count at each node, and their probabilities.
    """
    out = np.zeros((pixels.shape[1], len(classes)))
    at = np.zeros((pixels.shape[1], 3), np.intp)
    at[:, -len(pixels) :] = pixels.T
    node = np.ravel_multi_index(tuple(pixels // layout.block[:, None]), occupancy.shape[1:])
    used = np.ascontiguousarray(states.reshape(len(states), -1)[:, node].T, np.intp)
    weights = np.ascontiguousarray(occupancy.reshape(len(states), -1)[:, node].T, np.float32)
    _class_shares(as_volumes(classes), as_volumes(likelihoods), layout.corners, at, used, weights, out)
    return out.T


def _in_3d(sides: np.ndarray) -> np.ndarray:
    return np.r_[[1] * (3 - len(sides)), sides].astype(np.intp)


@lean_kernel
def _column_products(
    classes: np.ndarray,
    likelihoods: np.ndarray,
    corners: np.ndarray,
    depth: int,
    height: int,
    first: int,
    out: np.ndarray,
) -> None:
    """Multiply down the columns of strips of nodes, from the `first` on, to need few logarithms."""
    (n_classes, nz, ny, nx), (_, pz, py, px) = likelihoods.shape, classes.shape
    n_runs, n_states, n_strips, _ = out.shape
    for task in range(n_strips * n_runs):
        strip, run = divmod(task, n_runs)
        k, j = divmod(first + strip, (ny + height - 1) // height)
        for s in range(n_states):
            for x in range(0, nx, WIDTH):
                product = lanes_of(1, np.float32)
                dz, dy = divmod(run * _ROWS_IN_RANGE, height)
                for _ in range(min(_ROWS_IN_RANGE, depth * height - run * _ROWS_IN_RANGE)):
                    z, y, pixel = k * depth + dz, j * height + dy, lanes_of(0, np.float32)
                    if z < nz and y < ny:
                        for m in range(n_classes):
                            prior = load(classes, ((m * pz + z) * py + y) * px + x + item(corners, s))
                            pixel += prior * load(likelihoods, ((m * nz + z) * ny + y) * nx + x)
                        product *= pixel
                    dz, dy = (dz, dy + 1) if dy + 1 < height else (dz + 1, 0)
                store(out, ((run * n_states + s) * n_strips + strip) * nx + x, product, nx - x)


@kernel
def _class_shares(
    classes: np.ndarray,
    likelihoods: np.ndarray,
    corners: np.ndarray,
    at: np.ndarray,
    states: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    joint = np.empty(len(classes))
    for p in range(len(at)):
        z, y, x = at[p, 0], at[p, 1], at[p, 2]
        for used in range(states.shape[1]):
            s, total = states[p, used], 0.0
            for m in range(len(classes)):
                prior = classes[m, z + corners[s, 0], y + corners[s, 1], x + corners[s, 2]]
                joint[m] = prior * likelihoods[m, z, y, x]
                total += joint[m]
            for m in range(len(classes)):
                out[p, m] += weights[p, used] * joint[m] / total
