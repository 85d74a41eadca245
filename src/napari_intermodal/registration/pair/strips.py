"""Sums over the blocks of two views. A strip of blocks is added up down its columns, and then across."""

from __future__ import annotations

import math

import numpy as np

from ...runtime.lanes import (
    WIDTH,
    added,
    item,
    lanes_of,
    load,
    load_all,
    load_whole,
    order,
    store,
    store_all,
    where,
    zeros,
)
from ...runtime.products import room_for_runs, sum_runs
from ...runtime.threads import lean_kernel, map_chunks

_TERMS = 9  # that are summed together: as many as there are shifts down a column, or cues
_COST = 80  # products take the time that other kernels take for a pixel


class Strips:
    """The blocks of a fixed view of this `shape`; a moved view has a rim of `radii` pixels more.

    Views are (n_cues, *shape) float32 arrays, and are addressed here by flat offsets.
    """

    def __init__(self, shape: tuple[int, ...], sides: np.ndarray, radii: np.ndarray) -> None:
        self.radii = np.array([0] * (3 - len(shape)) + radii.tolist(), np.intp)
        self._shape, (depth, height, self._side) = (1, *shape)[-3:], (1, *sides.tolist())[-3:]
        (nz, ny, nx), padded = self._shape, (self._shape + 2 * self.radii).tolist()
        z, y = np.indices((nz, ny)).reshape(2, -1)
        self._strip_of_row = z // depth * -(-ny // height) + y // height
        rows = self._strip_of_row.argsort(kind="stable")
        self._ends = np.r_[0, np.bincount(self._strip_of_row).cumsum()]
        self._heights = np.minimum(ny - y[rows][self._ends[:-1]], height)
        self._rows: np.ndarray = rows * nx
        self._moved_rows: np.ndarray = ((z * padded[1] + y) * padded[2])[rows]
        self._moved_width = padded[2]
        self._blocks = len(self._heights), -(-nx // self._side)
        self._box = tuple((2 * self.radii + 1).tolist())
        tops = np.argwhere(np.ones((self._box[0], 1, self._box[2])))  # of each column of shifts
        self._columns = np.c_[0 * tops[:, 0], *(np.ravel_multi_index(tops.T, n) for n in (padded, self._box))]
        self._unshifted = int(np.ravel_multi_index(self.radii, padded))

    def cross_products(self, fixed: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """Of each fixed cue with each moved one, at no shift, as (n_strips, n_across, n_fixed, n_moved)."""
        groups = np.array([(a * fixed[0].size, self._unshifted, a * len(moved)) for a in range(len(fixed))])
        out = np.empty((*self._blocks, len(fixed), len(moved)), np.float32)
        self._sum(fixed, moved, 1, np.ones_like(self._heights), groups, len(moved), moved[0].size, 1, out)
        return out

    def mixed(self, weights: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The n_moved sums that each block's own weights, shaped like `cross_products`, make of the cues."""
        out = np.empty((weights.shape[-1], *fixed.shape[1:]), np.float32)
        spread = weights.transpose(0, 3, 2, 1).repeat(self._side, -1)
        _mix(spread, self._strip_of_row, fixed.ravel(), self._shape[-1], out.ravel())
        return out

    def correlations(self, fixed: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """The (n_blocks, n_shifts) sums of the products of each cue with its like."""
        out, (_, down, across) = np.empty((*self._blocks, math.prod(self._box)), np.float32), self._box
        self._sum(
            fixed, moved, len(moved), self._heights, self._columns, down, self._moved_width, across, out
        )
        return out.reshape(-1, out.shape[-1])

    def _sum(
        self,
        fixed: np.ndarray,
        moved: np.ndarray,
        n_cues: int,
        runs: np.ndarray,
        groups: np.ndarray,
        n_terms: int,
        step: int,
        gap: int,
        out: np.ndarray,
    ) -> None:
        nx, n_strips = self._shape[-1], len(out)
        padded = np.concatenate([moved.ravel(), np.zeros(WIDTH, np.float32)])  # lanes overrun the last row
        views = fixed.ravel(), padded, n_cues, fixed[0].size, moved[0].size, nx, self._side
        rows = self._rows, self._moved_rows, self._ends, runs, groups
        terms = n_terms, step, gap, out[0, 0].size

        def fill(start: int, stop: int) -> None:
            columns = room_for_runs(len(groups) * _TERMS, nx, self._side)
            _sum_strips(*views, *rows, *terms, columns, out.ravel(), start, stop)

        map_chunks(fill, n_strips, fixed[0].size * n_cues * len(groups) * _TERMS // (_COST * n_strips))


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
def _sum_strips(
    fixed: np.ndarray,
    moved: np.ndarray,
    n_cues: int,
    fixed_size: int,
    moved_size: int,
    nx: int,
    side: int,
    fixed_rows: np.ndarray,
    moved_rows: np.ndarray,
    ends: np.ndarray,
    runs: np.ndarray,
    groups: np.ndarray,
    n_terms: int,
    step: int,
    gap: int,
    n_sums: int,
    columns: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Over each block and `n_cues`: `fixed` times `moved` at `n_terms` places that lie a `step` apart.

    A group has an offset in `fixed`, one in `moved`, and one among a block's sums, where its terms lie a
    `gap` apart. Within a strip's `runs` of rows, the step is a row, so each row of `moved` is read only once.
    """
    n_across, stride = (nx + side - 1) // side, columns.shape[1]
    for strip in range(start, stop):
        run, top, bottom = item(runs, strip), item(ends, strip), item(ends, strip + 1)
        together = n_cues if bottom - top == run else 1  # what all groups read must stay in the first cache
        for task in range((nx + WIDTH - 1) // WIDTH * (n_cues // together)):
            x, first = task * together // n_cues * WIDTH, task * together % n_cues
            for group in range(len(groups)):
                kept, inside = group * _TERMS * stride + x, order() < nx - x
                sums = load_all(columns, kept, stride, _TERMS, _TERMS) if first else zeros(_TERMS)
                for cue in range(first, first + together):
                    for row in range(top, bottom, run):
                        own = item(groups, 3 * group) + cue * fixed_size + item(fixed_rows, row) + x
                        at = item(groups, 3 * group + 1) + cue * moved_size + item(moved_rows, row) + x
                        terms = load_all(moved, at, step, _TERMS, n_terms + run - 1)
                        for r in range(run):
                            sums = added(sums, terms, where(inside, load(fixed, own + r * nx), 0))
                            following = at + min(r + _TERMS, n_terms + run - 2) * step
                            terms = terms[1:] + (load_whole(moved, following),)  # noqa: RUF005, for numba
                store_all(columns, kept, stride, sums)
        for group in range(len(groups)):
            first = strip * n_across * n_sums + item(groups, 3 * group + 2)
            for term in range(n_terms):
                sum_runs(columns, group * _TERMS + term, nx, side, out, first + term * gap, n_sums)
