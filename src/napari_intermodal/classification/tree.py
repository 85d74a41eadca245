"""Random Markov trees over the regions, and exact inference on them (eqs. 1 to 5).

The branches of a tree share their stems, so forward-backward along all of them is one pass from the leaves
to the root and one pass back.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.progress import SILENT, Progress
from ..runtime.threads import kernel
from .lattice import steps
from .regions import Graph

_STEP = "Classifying regions"
_LEAST_LOG = -60.0  # of a class's likelihood over the best; a message of 0 would have no logarithm


@dataclass(frozen=True, eq=False)
class Tree:
    """A spanning tree of each connected part of a graph. Its nodes are numbered parents first.

    Attributes
    ----------
    regions : (n,) ndarray of int32
        The region at each node.
    parents : (n,) ndarray of int32
        Each node's parent node; -1 for a root.
    """

    regions: np.ndarray
    parents: np.ndarray


def grow_tree(graph: Graph, root: int, progress: Progress = SILENT) -> Tree:
    """Traverse all regions from `root` outwards, breadth first."""
    n = len(graph.sizes)
    regions, parents, seen = np.empty(n, np.int32), np.empty(n, np.int32), np.zeros(n, bool)
    count = 0
    for start, stop in steps(n, _STEP, progress):
        count, root = _grow(graph.first, graph.neighbours, seen, regions, parents, count, root, start, stop)
    return Tree(regions, parents)


def infer(
    parents: np.ndarray,
    log_emissions: np.ndarray,
    transitions: np.ndarray,
    *,
    holds: np.ndarray | None = None,
    discrete: bool = False,
    progress: Progress = SILENT,
) -> np.ndarray:
    """The (n, k) probability of each class at each node, t in eq. 5.

    `log_emissions` is (n, k), and ``transitions[m, l]`` leads from a parent's class m to its child's class l.
    With the probability `holds`, (n,), a node skips the transition and keeps its parent's class.
    With `discrete`, the likeliest labelling of the whole tree (Viterbi's) gets all the probability.
    """
    beliefs, n = np.array(log_emissions, np.float64, order="C"), len(parents)
    holds = np.zeros(n) if holds is None else holds
    upwards, downwards = progress.split([2, 1])
    for start, stop in steps(n, _STEP, upwards):
        _backward(parents, transitions, holds, discrete, beliefs, n - stop, n - start)
    for start, stop in steps(n, _STEP, downwards):
        (_trace if discrete else _forward)(parents, transitions, holds, beliefs, start, stop)
    return beliefs


@kernel
def count_transitions(parents: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    """How often class m is the parent of class l, (k, k), weighted by the probability of each."""
    k = beliefs.shape[1]
    counts = np.zeros((k, k))
    for node in range(len(parents)):
        if parents[node] >= 0:
            for m in range(k):
                for j in range(k):
                    counts[m, j] += beliefs[parents[node], m] * beliefs[node, j]
    return counts


@kernel
def _grow(
    first: np.ndarray,
    neighbours: np.ndarray,
    seen: np.ndarray,
    regions: np.ndarray,
    parents: np.ndarray,
    count: int,
    root: int,
    start: int,
    stop: int,
) -> tuple[int, int]:
    for node in range(start, stop):
        if node == count:  # the start, or a part of the mask that touches no earlier one
            while seen[root]:
                root = (root + 1) % len(seen)
            seen[root], regions[count], parents[count] = True, root, -1
            count += 1
        for face in range(first[regions[node]], first[regions[node] + 1]):
            other = neighbours[face]
            if not seen[other]:
                seen[other], regions[count], parents[count] = True, other, node
                count += 1
    return count, root


@kernel
def _transition(transitions: np.ndarray, hold: float, m: int, j: int) -> float:
    return (1 - hold) * transitions[m, j] + hold * (m == j)


@kernel
def _backward(
    parents: np.ndarray,
    transitions: np.ndarray,
    holds: np.ndarray,
    discrete: bool,
    beliefs: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Turn log emissions into emission times eta (eq. 4). A parent may have thousands of children: logs."""
    k = len(transitions)
    for node in range(stop - 1, start - 1, -1):
        peak = beliefs[node, 0]
        for j in range(1, k):
            peak = max(peak, beliefs[node, j])
        for j in range(k):
            beliefs[node, j] = np.exp(max(beliefs[node, j] - peak, _LEAST_LOG))
        for m in range(k if parents[node] >= 0 else 0):
            message = 0.0
            for j in range(k):
                term = _transition(transitions, holds[node], m, j) * beliefs[node, j]
                message = max(message, term) if discrete else message + term
            beliefs[parents[node], m] += np.log(message)


@kernel
def _forward(
    parents: np.ndarray,
    transitions: np.ndarray,
    holds: np.ndarray,
    beliefs: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Bring in zeta (eq. 3), as the parent's posterior without this node's own message, and scale (eq. 5)."""
    k = len(transitions)
    zeta = np.empty(k)
    for node in range(start, stop):
        for j in range(k):
            zeta[j] = parents[node] < 0
        for m in range(k if parents[node] >= 0 else 0):
            message = 0.0
            for j in range(k):
                message += _transition(transitions, holds[node], m, j) * beliefs[node, j]
            for j in range(k):
                zeta[j] += beliefs[parents[node], m] / message * _transition(transitions, holds[node], m, j)
        total = 0.0
        for j in range(k):
            total += zeta[j] * beliefs[node, j]
        for j in range(k):
            beliefs[node, j] *= zeta[j] / total


@kernel
def _trace(
    parents: np.ndarray,
    transitions: np.ndarray,
    holds: np.ndarray,
    beliefs: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Give each node its best class, given the one that its parent took."""
    k = len(transitions)
    for node in range(start, stop):
        best, best_score = 0, -1.0
        for j in range(k):
            prior = 1.0 if parents[node] < 0 else 0.0
            for m in range(k if parents[node] >= 0 else 0):
                prior += beliefs[parents[node], m] * _transition(transitions, holds[node], m, j)
            if prior * beliefs[node, j] > best_score:
                best, best_score = j, prior * beliefs[node, j]
        for j in range(k):
            beliefs[node, j] = j == best
