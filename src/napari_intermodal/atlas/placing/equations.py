"""The normal equations that move a pose, from images of the atlas and what they leave unexplained."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...geometry.filters import block_sums
from ...runtime.threads import kernel
from .pose import Pose

_CELLS = 26  # along a side: several to the shortest wave of a pose, which is all that the matrix needs


class Comparison(NamedTuple):
    """An image of the atlas in a pose, against the section's. All are float32, on the section's pixels."""

    image: np.ndarray
    deeper: np.ndarray  # its change over one pixel of depth
    residual: np.ndarray
    weights: np.ndarray


class Equations:
    """For a `Frame.basis` on pixels of this `shape`, which are `pitch` radii of the tissue wide."""

    def __init__(self, basis: np.ndarray, shape: tuple[int, ...], pitch: float) -> None:
        self._basis, self._pitch = basis, pitch
        self._cell = max(int(np.sqrt(np.prod(shape)) / _CELLS + 0.5), 1)
        sums = block_sums(basis.reshape(-1, *shape), [self._cell] * 2)
        self._n_cells = sums.shape[1:]
        self.coarse_basis = (sums / sums[0]).reshape(len(basis), -1)

    def __call__(self, pose: Pose, comparisons: Iterable[Comparison]) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and the vector, for the depth, two tilts, the rows' terms and the columns', in radii."""
        (a, b), (c, d) = pose.linear / pose.radius
        turn = (np.array([[d, -c], [-b, a]]) / (a * d - b * c)).astype(np.float32)
        products = np.zeros((*self._n_cells, 6), np.float32)
        pulls = np.zeros((3, self._basis.shape[1]), np.float32)
        for comparison in comparisons:
            _add_slopes(*comparison, turn, self._cell, products, pulls)
        zz, zy, zx, yy, yx, xx = products.reshape(-1, 6).T.copy()
        basis, n = self.coarse_basis, len(self._basis)
        moments = (np.stack([zz, zy, zx, yy, yx, xx])[:, None] * basis).reshape(6 * n, -1) @ basis.T
        zz, zy, zx, yy, yx, xx = moments.reshape(6, n, n)
        # The depth of a pixel is a sum of the same functions as its row and column are.
        tilting = np.zeros((3, n))
        tilting[0, 0], tilting[1:, 1:] = 1, pose.terms[:, 1:] / pose.radius
        zz, zy, zx = tilting @ zz @ tilting.T, tilting @ zy, tilting @ zx
        normal = np.vstack([np.hstack(row) for row in ((zz, zy, zx), (zy.T, yy, yx), (zx.T, yx, xx))])
        deeper, down, across = pulls @ self._basis.T
        return normal / self._pitch**2, np.concatenate([tilting @ deeper, down, across]) / self._pitch


@kernel
def _add_slopes(
    image: np.ndarray,
    deeper: np.ndarray,
    residual: np.ndarray,
    weights: np.ndarray,
    turn: np.ndarray,
    cell: int,
    products: np.ndarray,
    pulls: np.ndarray,
) -> None:
    """Add the products of the slopes along the atlas's axes to each cell, and their pulls to each pixel."""
    ny, nx = image.shape
    half = np.float32(0.5)
    for j in range(ny):
        above, below = max(j - 1, 0), min(j + 1, ny - 1)
        for i in range(nx):
            weight, z = weights[j, i], deeper[j, i]
            down = half * (image[below, i] - image[above, i])
            across = half * (image[j, min(i + 1, nx - 1)] - image[j, max(i - 1, 0)])
            if weight == 0 or (z == 0 and down == 0 and across == 0):
                continue
            y, x = turn[0, 0] * down + turn[0, 1] * across, turn[1, 0] * down + turn[1, 1] * across
            sums = products[j // cell, i // cell]
            for k, product in enumerate((z * z, z * y, z * x, y * y, y * x, x * x)):
                sums[k] += weight * product
            for k, slope in enumerate((z, y, x)):
                pulls[k, j * nx + i] += weight * residual[j, i] * slope
