"""What each block of two nearly aligned tiles says about the shift that is left between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....runtime.threads import kernel
from .tile import Tile, as_volume


@dataclass(frozen=True, eq=False)
class Blocks:
    """Weighted sums over each block of the tiles a and b.

    If b shows a's content moved by a small ``shift``, then ``stiffness @ shift == pull``, whatever the
    gain between them. Both are made of products of one tile with the other, so noise adds to neither.

    Attributes
    ----------
    centres : (n, ndim) ndarray
        In the scene's indices.
    count, aa, bb, ab : (n,) ndarray
        The sums of 1, and of the values' products.
    pull : (n, ndim) ndarray
        The sum of (a ∇b - b ∇a) / 2.
    stiffness : (n, ndim, ndim) ndarray
        The sum of ∇a ∇bᵀ, made symmetric.
    """

    centres: np.ndarray
    count: np.ndarray
    aa: np.ndarray
    bb: np.ndarray
    ab: np.ndarray
    pull: np.ndarray
    stiffness: np.ndarray


_N_SUMS = 13  # of a block: the count, three products, three pulls and six stiffnesses
_TENSOR = np.array([[7, 10, 11], [10, 8, 12], [11, 12, 9]])  # where the kernel puts each entry


def blocks_of(a: Tile, b: Tile, sides: np.ndarray) -> Blocks | None:
    """Compare two tiles in blocks with these sides, unless they share no pixel."""
    if (shared := a.overlap(b)) is None:
        return None
    ndim = len(sides)
    starts = np.array([[part.start for part in box] for box in shared])
    shape = np.array([part.stop - part.start for part in shared[0]])
    counts = -(-shape // sides)
    sums = np.zeros((*[1] * (3 - ndim), *counts, _N_SUMS))
    boxes = np.c_[np.tile([[0], [0], [1], [1]], 3 - ndim), [*starts, shape, sides]].astype(np.intp)
    _sum_blocks(
        as_volume(a.values), as_volume(a.weight), as_volume(b.values), as_volume(b.weight), boxes, sums
    )
    first = np.indices(counts).reshape(ndim, -1).T * sides
    centres = a.corner + starts[0] + (first + np.minimum(first + sides, shape) - 1) / 2
    sums = sums.reshape(-1, _N_SUMS)
    if not (used := (sums[:, 1] > 0) & (sums[:, 2] > 0)).any():
        return None
    sums = sums[used]
    count, aa, bb, ab = sums[:, :4].T
    return Blocks(centres[used], count, aa, bb, ab, sums[:, 7 - ndim : 7], sums[:, _TENSOR[-ndim:, -ndim:]])


@kernel
def _sum_blocks(
    a: np.ndarray,
    a_weight: np.ndarray,
    b: np.ndarray,
    b_weight: np.ndarray,
    boxes: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The rows of `boxes` are the overlap's start in a and in b, its shape, and a block's sides."""
    (az, ay, ax), (bz, by, bx), (nz, ny, nx), (sz, sy, sx) = boxes[0], boxes[1], boxes[2], boxes[3]
    deep = int(nz > 1)
    columns = np.zeros((_N_SUMS, nx - 1), np.float32)
    for z in range(nz - deep):
        for y in range(ny - 1):
            p, q = a[az + z, ay + y, ax:], b[bz + z, by + y, bx:]
            p_x, q_x = p[1:], q[1:]
            p_y, q_y = a[az + z, ay + y + 1, ax:], b[bz + z, by + y + 1, bx:]
            p_z, q_z = a[az + z + deep, ay + y, ax:], b[bz + z + deep, by + y, bx:]
            weight = a_weight[az + z, ay + y, ax : ax + nx - 1] * b_weight[bz + z, by + y, bx : bx + nx - 1]
            for x in range(nx - 1):
                columns[0, x] += weight[x]
                columns[1, x] += weight[x] * p[x] * p[x]
                columns[2, x] += weight[x] * q[x] * q[x]
                columns[3, x] += weight[x] * p[x] * q[x]
            _add_axis(weight, p, q, p_y, q_y, columns[5], columns[8])
            _add_axis(weight, p, q, p_x, q_x, columns[6], columns[9])
            _add_cross(weight, p, q, p_y, q_y, p_x, q_x, columns[12])
            if deep:
                _add_axis(weight, p, q, p_z, q_z, columns[4], columns[7])
                _add_cross(weight, p, q, p_z, q_z, p_y, q_y, columns[10])
                _add_cross(weight, p, q, p_z, q_z, p_x, q_x, columns[11])
            if (y + 1) % sy == 0 or y == ny - 2:
                for k in range(_N_SUMS):
                    for block in range(-((1 - nx) // sx)):
                        sums[z // sz, y // sy, block, k] += columns[k, block * sx : (block + 1) * sx].sum()
                columns[:] = 0


@kernel
def _add_axis(
    weight: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    a_next: np.ndarray,
    b_next: np.ndarray,
    pull: np.ndarray,
    stiffness: np.ndarray,
) -> None:
    for x in range(len(weight)):
        pull[x] += np.float32(0.5) * weight[x] * (a[x] * b_next[x] - b[x] * a_next[x])
        stiffness[x] += weight[x] * (a_next[x] - a[x]) * (b_next[x] - b[x])


@kernel
def _add_cross(
    weight: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    a_one: np.ndarray,
    b_one: np.ndarray,
    a_other: np.ndarray,
    b_other: np.ndarray,
    out: np.ndarray,
) -> None:
    for x in range(len(weight)):
        both = (a_one[x] - a[x]) * (b_other[x] - b[x]) + (a_other[x] - a[x]) * (b_one[x] - b[x])
        out[x] += np.float32(0.5) * weight[x] * both
