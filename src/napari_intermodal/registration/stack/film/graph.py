"""Solve for the places of all frames at once, from what was measured between pairs of them."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

_RIDGE = 1e-9  # of the mean precision; it holds what no pair measures, such as the place of the whole film


def solved(n: int, pairs: np.ndarray, differences: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """The (n, p) values whose differences, later minus earlier, fit best by least squares.

    Parameters
    ----------
    n : int
    pairs : (m, 2) ndarray of int
    differences : (m, p) ndarray
    precisions : (m, p, p) ndarray
    """
    m, p = differences.shape
    ends = sparse.csr_array((np.tile([-1.0, 1.0], m), (np.repeat(np.arange(m), 2), pairs.ravel())), (m, n))
    design = sparse.kron(ends, sparse.eye_array(p), "csr")
    weighted = design.T @ sparse.bsr_array((precisions, np.arange(m), np.arange(m + 1))).tocsr()
    normal = weighted @ design
    normal += _RIDGE * (normal.diagonal().mean() or 1) * sparse.eye_array(n * p)
    factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return factors.solve(weighted @ differences.ravel()).reshape(n, p)


def misfits(values: np.ndarray, pairs: np.ndarray, differences: np.ndarray) -> np.ndarray:
    """What a solution leaves of each pair's difference, (m, p)."""
    return differences - (values[pairs[:, 1]] - values[pairs[:, 0]])


def groups(n: int, pairs: np.ndarray) -> np.ndarray:
    """A label for each frame, the same for all that pairs connect."""
    edges = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.reshape(-1, 2).T)), (n, n))
    return connected_components(edges, directed=False)[1]
