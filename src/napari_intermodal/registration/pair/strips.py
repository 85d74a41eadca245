"""Sums over the blocks of two views. A strip of blocks is added up down its columns, and then across."""

from __future__ import annotations

import numpy as np

from ...geometry.filters import block_sums
from ...runtime.lanes import WIDTH, item, lanes_of, load, store
from ...runtime.threads import lean_kernel, map_chunks

_TERMS = 6  # that are summed together, and share the fixed view's pixels
_COST = 40  # products take the time that other kernels take for a pixel


class Strips:
    """The blocks of a fixed view of this `shape`; a moved view has a rim of `radii` pixels more.

    Views are (n_cues, *shape) float32 arrays, and are addressed here by flat offsets.
    """

    def __init__(self, shape: tuple[int, ...], sides: np.ndarray, radii: np.ndarray) -> None:
        self.radii = np.array([0] * (3 - len(shape)) + radii.tolist(), np.intp)
        self._shape, (depth, height, self._side) = (1, *shape)[-3:], (1, *sides.tolist())[-3:]
        (nz, ny, _), padded = self._shape, (self._shape + 2 * self.radii).tolist()
        z, y = np.indices((nz, ny)).reshape(2, -1)
        self._strip_of_row = z // depth * -(-ny // height) + y // height
        rows = self._strip_of_row.argsort(kind="stable")
        self._ends = np.r_[0, np.bincount(self._strip_of_row).cumsum()]
        self._rows = rows * shape[-1], ((z * padded[1] + y) * padded[2])[rows]
        self._shifts = np.argwhere(np.ones(2 * self.radii + 1)) @ [padded[1] * padded[2], padded[2], 1]

    def cross_products(self, fixed: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """Of each fixed cue with each moved one, at no shift, as (n_fixed, n_moved, n_strips, n_across)."""
        cues = _in_groups(np.arange(len(moved)) * moved[0].size + self._shifts[len(self._shifts) // 2])
        leads = np.repeat(np.arange(len(fixed)) * fixed[0].size, len(cues))
        sums = self._sums(fixed, moved, 1, leads, np.tile(cues, (len(fixed), 1)))
        return sums.reshape(len(sums), len(fixed), -1, sums.shape[-1])[:, :, : len(moved)].transpose(
            1, 2, 0, 3
        )

    def mixed(self, weights: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The n_moved sums that each block's own weights, shaped like `cross_products`, make of the cues."""
        out = np.empty((weights.shape[1], *fixed.shape[1:]), np.float32)
        spread = weights.transpose(2, 1, 0, 3).repeat(self._side, -1)
        _mix(spread, self._strip_of_row, fixed.ravel(), self._shape[-1], out.ravel())
        return out

    def correlations(self, fixed: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """The (n_blocks, n_shifts) sums of the products of each cue with its like."""
        shifts = _in_groups(self._shifts)
        sums = self._sums(fixed, moved, len(moved), np.zeros(len(shifts), np.intp), shifts)
        return np.ascontiguousarray(sums[:, : len(self._shifts)].mT).reshape(-1, len(self._shifts))

    def _sums(
        self, fixed: np.ndarray, moved: np.ndarray, n_cues: int, leads: np.ndarray, terms: np.ndarray
    ) -> np.ndarray:
        views = fixed.ravel(), moved.ravel(), n_cues, fixed[0].size, moved[0].size

        def sums(start: int, stop: int) -> np.ndarray:
            columns = np.empty((stop - start, terms.size, self._shape[-1]), np.float32)
            _sum_columns(*views, *self._rows, self._ends[start:], leads, terms, columns)
            return block_sums(columns, [self._side])

        n_strips = len(self._ends) - 1
        return np.concatenate(
            map_chunks(sums, n_strips, fixed[0].size * n_cues * terms.size // (_COST * n_strips))
        )


def _in_groups(offsets: np.ndarray) -> np.ndarray:
    """The last group is filled up with zeros."""
    groups = np.zeros((-(-len(offsets) // _TERMS), _TERMS), np.intp)
    groups.flat[: len(offsets)] = offsets
    return groups


@lean_kernel
def _mix(weights: np.ndarray, strip_of_row: np.ndarray, fixed: np.ndarray, nx: int, out: np.ndarray) -> None:
    (_, n_out, n_fixed, width), size = weights.shape, len(strip_of_row) * nx
    for row in range(len(strip_of_row)):
        for b in range(n_out):
            first = (item(strip_of_row, row) * n_out + b) * n_fixed * width
            for x in range(0, nx, WIDTH):
                found = lanes_of(0, np.float32)
                for a in range(n_fixed):
                    found += load(weights, first + a * width + x) * load(fixed, a * size + row * nx + x)
                store(out, b * size + row * nx + x, found, nx - x)


@lean_kernel
def _sum_columns(
    fixed: np.ndarray,
    moved: np.ndarray,
    n_cues: int,
    fixed_size: int,
    moved_size: int,
    fixed_rows: np.ndarray,
    moved_rows: np.ndarray,
    ends: np.ndarray,
    leads: np.ndarray,
    terms: np.ndarray,
    out: np.ndarray,
) -> None:
    """Over a strip's rows and `n_cues`: `fixed` at a group's lead, times `moved` at each of its terms."""
    n_strips, n_terms, nx = out.shape
    for task in range(n_strips * len(leads)):
        strip, group = divmod(task, len(leads))
        t = group * _TERMS
        for x in range(0, nx, WIDTH):
            a = b = c = d = e = f = lanes_of(0, np.float32)
            for cue in range(n_cues):
                for row in range(item(ends, strip), item(ends, strip + 1)):
                    own = load(fixed, item(leads, group) + cue * fixed_size + item(fixed_rows, row) + x)
                    at = cue * moved_size + item(moved_rows, row) + x
                    a += own * load(moved, at + item(terms, t))
                    b += own * load(moved, at + item(terms, t + 1))
                    c += own * load(moved, at + item(terms, t + 2))
                    d += own * load(moved, at + item(terms, t + 3))
                    e += own * load(moved, at + item(terms, t + 4))
                    f += own * load(moved, at + item(terms, t + 5))
            for k, found in enumerate((a, b, c, d, e, f)):
                store(out, (strip * n_terms + t + k) * nx + x, found, nx - x)
