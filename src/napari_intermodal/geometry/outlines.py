"""Move lines through a map that bends them, with as few new vertices as keep them true."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..runtime.memory import require_memory

_MAX_PIECES = 1 << 14  # of one edge; a longer one reaches far outside the image
_BYTES_A_PROBE = 200  # of the arrays that send one point through a field


def bent_lines(
    lines: Sequence[np.ndarray],
    move: Callable[[np.ndarray], np.ndarray],
    steps: Sequence[float],
    tolerance: float,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Move all vertices, and add others where an edge's image is not straight.

    Parameters
    ----------
    lines : list of (n, ndim) ndarray
    move : callable
        Maps (m, ndim) points.
    steps : list of float
        How closely each line's edges are probed; infinite for vertices that are not joined.
    tolerance : float
        How far a probe may lie from the new line, in the unit that `move` gives.

    Returns
    -------
    lines : list of (m, ndim) ndarray
    origins : list of (m,) ndarray
        For each new vertex, the old one that it is or follows.
    """
    counts = np.array([len(line) for line in lines], int)
    if not counts.sum():
        return list(lines), [np.empty(0, int)] * len(lines)
    vertices, ends = np.concatenate(lines), counts.cumsum()
    edges = np.diff(vertices, axis=0, append=vertices[-1:])
    edges[ends - 1] = 0
    pieces = (
        np.ceil(np.linalg.norm(edges, axis=1) / np.repeat(steps, counts)).clip(1, _MAX_PIECES).astype(int)
    )
    require_memory(_BYTES_A_PROBE * pieces.sum(), "Bending the outlines", "Move fewer at a time.")
    origin = np.repeat(np.arange(len(vertices)), pieces)
    along = (np.arange(len(origin)) - (pieces.cumsum() - pieces)[origin]) / pieces[origin]
    probes = move(vertices[origin] + along[:, None] * edges[origin])
    kept = _needed(probes, along == 0, tolerance)
    cuts = np.searchsorted(origin[kept], ends[:-1])
    within = origin[kept] - np.repeat(ends - counts, counts)[origin[kept]]
    return np.split(probes[kept], cuts), np.split(within, cuts)


def _needed(points: np.ndarray, kept: np.ndarray, tolerance: float) -> np.ndarray:
    """Douglas and Peucker's choice, on all edges at once: between two kept points, keep the farthest."""
    kept, open_ = kept.copy(), np.flatnonzero(~kept)
    while len(open_):
        anchors = np.flatnonzero(kept)
        gap = np.searchsorted(anchors, open_)
        start = points[anchors[gap - 1]]
        chord, offset = points[anchors[gap]] - start, points[open_] - start
        share = (offset * chord).sum(1) / np.maximum((chord**2).sum(1), tolerance**2)
        distance = np.linalg.norm(offset - share.clip(0, 1)[:, None] * chord, axis=1)
        farthest = np.zeros(len(anchors))
        np.maximum.at(farthest, gap, distance)
        bent, chosen = farthest[gap] > tolerance, distance == farthest[gap]
        kept[open_[bent & chosen]] = True
        open_ = open_[bent & ~chosen]
    return kept
