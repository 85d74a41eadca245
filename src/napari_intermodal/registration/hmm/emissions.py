"""How well each shift of each node explains the target (eq. 4), and whom the target's pixels belong to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...geometry.grid import Grid
from ...geometry.interpolate import as_volumes
from ...runtime.threads import kernel, parallel_map
from ..pair.pyramid import fineness

_ROWS_IN_RANGE = 16  # so many bounded likelihoods can be multiplied in float32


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
    corners, nodes = layout.corners, layout.nodes(likelihoods.shape[1:])
    out = np.zeros((len(corners), *nodes), np.float32)
    inputs = as_volumes(classes), as_volumes(likelihoods), corners, _in_3d(layout.block), as_volumes(out)
    strips = np.array_split(np.arange(out[0].size // nodes[-1]), 16)
    parallel_map(lambda strip: _log_emissions(*inputs, strip), strips)
    return out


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


@kernel
def _log_emissions(
    classes: np.ndarray,
    likelihoods: np.ndarray,
    corners: np.ndarray,
    block: np.ndarray,
    out: np.ndarray,
    strips: np.ndarray,
) -> None:
    """Multiply down the columns of a strip of nodes, so that a node needs few logarithms."""
    n_classes, nz, ny, nx = likelihoods.shape
    pixel, product = np.empty(nx, np.float32), np.ones(nx, np.float32)
    for strip in strips:
        k, j = divmod(strip, out.shape[2])
        depth, height = min(block[0], nz - k * block[0]), min(block[1], ny - j * block[1])
        for s in range(len(corners)):
            for row in range(depth * height):
                z, y = k * block[0] + row // height, j * block[1] + row % height
                for x in range(nx):
                    pixel[x] = 0
                for m in range(n_classes):
                    given, prior = likelihoods[m, z, y], classes[m, z + corners[s, 0], y + corners[s, 1]]
                    shifted = prior[corners[s, 2] :]
                    for x in range(nx):
                        pixel[x] += shifted[x] * given[x]
                for x in range(nx):
                    product[x] *= pixel[x]
                if (row + 1) % _ROWS_IN_RANGE == 0 or row + 1 == depth * height:
                    _add_logs(product, block[2], out[s, k, j])


@kernel
def _add_logs(product: np.ndarray, width: int, out: np.ndarray) -> None:
    """Add the log of each node's columns to `out`, and start the products afresh."""
    for i in range(len(out)):
        stop = min((i + 1) * width, len(product))
        for first in range(i * width, stop, 8):
            joint = 1.0
            for x in range(np.uintp(first), np.uintp(min(first + 8, stop))):
                joint *= product[x]
                product[x] = 1
            out[i] += np.log(joint)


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
