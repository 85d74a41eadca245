"""Preconditioned conjugate gradients for eq. 7, in one kernel: the matrices are small, and the steps many."""

from __future__ import annotations

import math

import numpy as np

from ...runtime.lanes import WIDTH, lanes_of, load, store, total
from ...runtime.products import ROWS, row_products, store_rows
from ...runtime.threads import lean_kernel, subkernel

_TINY = 1e-30  # against 0 / 0, once a problem is solved


def iterated(
    columns: list[np.ndarray],
    curvature: np.ndarray,
    turns: int,
    spread: np.ndarray,
    ease: np.ndarray,
    goal: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """As `Basis.solve`, given each axis's (n_nodes, n_orders) functions and the preconditioner `ease`."""
    ndim, (nodes, orders) = len(columns), zip(*(each.shape for each in columns), strict=True)
    # A pass multiplies one axis of (before, n_in, after) values. Synthesis comes first, then analysis.
    matrices: list[np.ndarray] = []
    passes, sides = [], list(orders)
    for axis, to_nodes in [(a, True) for a in range(ndim)][::-1] + [(a, False) for a in range(ndim)]:
        matrix = columns[axis] if to_nodes else columns[axis].T
        before, after = ndim * math.prod(sides[:axis]), math.prod(sides[axis + 1 :])
        passes.append((sum(each.size for each in matrices), before, *matrix.shape, after))
        matrices.append((matrix.T if after == 1 else matrix).ravel())
        sides[axis] = len(matrix)

    # One array holds the matrices and both buffers. A last group of rows reads a little beyond its own.
    beyond = ROWS * max(*nodes, *orders)
    room = ndim * math.prod(map(max, nodes, orders)) + beyond
    work = np.concatenate([*matrices, np.zeros(2 * room, np.float32)])
    found, vectors = np.array(start, np.float32, order="C"), np.zeros((3, ease.size + WIDTH), np.float32)
    each = (np.broadcast_to(spread, ease.shape), ease, curvature, goal)
    spread, ease, curvature, goal = (np.array(values, np.float32, order="C").ravel() for values in each)
    _iterate(work, room, np.array(passes), curvature, turns, spread, ease, goal, found.ravel(), *vectors)
    return found


@lean_kernel
def _iterate(
    work: np.ndarray,
    room: int,
    passes: np.ndarray,
    curvature: np.ndarray,
    turns: int,
    spread: np.ndarray,
    ease: np.ndarray,
    goal: np.ndarray,
    found: np.ndarray,
    residual: np.ndarray,
    direction: np.ndarray,
    pushed: np.ndarray,
) -> None:
    """Improve each problem's `found`. Turn 0 steps from 0 to the start, which gives the first residual."""
    n, one, other = len(ease), len(work) - 2 * room, len(work) - room
    for problem in range(0, len(goal), n):
        for i in range(0, n, WIDTH):
            store(direction, i, load(found, problem + i), n - i)
            store(residual, i, load(goal, problem + i), n - i)
        size = 0.0
        for turn in range(turns + 1):
            for i in range(0, n, WIDTH):
                store(work, one + i, load(direction, i) * load(spread, i), n - i)
            _there_and_back(work, one, other, passes, curvature)
            sums = lanes_of(0, np.float32)
            for i in range(0, n, WIDTH):
                store(pushed, i, load(direction, i) + load(spread, i) * load(work, other + i), n - i)
                sums += load(direction, i) * load(pushed, i)
            step, sums = size / (total(sums) + _TINY), lanes_of(0, np.float32)
            for i in range(0, n, WIDTH):
                store(found, problem + i, load(found, problem + i) + step * load(direction, i), n - i)
                left = load(residual, i) - (step if turn else 1.0) * load(pushed, i)
                store(residual, i, left, WIDTH)
                sums += left * left * load(ease, i)
            kept = total(sums) / (size + _TINY) if turn else 0.0
            size = total(sums)
            for i in range(0, n, WIDTH):
                store(direction, i, load(residual, i) * load(ease, i) + kept * load(direction, i), WIDTH)


@subkernel
def _there_and_back(
    work: np.ndarray, one: int, other: int, passes: np.ndarray, curvature: np.ndarray
) -> None:
    """``B' H B`` times the buffer at `one`, into the `other`."""
    ndim = len(passes) // 2
    n_nodes = len(curvature) // (ndim * ndim)
    for index in range(len(passes)):
        if index == ndim:
            for a in range(ndim):
                for i in range(0, n_nodes, WIDTH):
                    force = lanes_of(0, np.float32)
                    for b in range(ndim):
                        force += load(curvature, (a * ndim + b) * n_nodes + i) * load(
                            work, one + b * n_nodes + i
                        )
                    store(work, other + a * n_nodes + i, force, n_nodes - i)
            one, other = other, one
        matrix, before, n_out, n_in = passes[index, 0], passes[index, 1], passes[index, 2], passes[index, 3]
        after = passes[index, 4]
        # Along the last axis, the values are the left factor.
        m, width, n_products = (before, n_out, 1) if after == 1 else (n_out, after, before)
        for product in range(n_products):
            left, right = (one, matrix) if after == 1 else (matrix, one + product * n_in * after)
            for row in range(0, m, ROWS):
                for x in range(0, width, WIDTH):
                    sums = row_products(work, left + row * n_in, n_in, 1, work, right + x, width, n_in)
                    store_rows(work, other + (product * m + row) * width + x, width, sums, m - row, width - x)
        one, other = other, one
