"""The region HMM carries the strokes, and the evidence, from region to region.

The paper's trees grow blindly outwards, and have one matrix of transitions. These follow the weakest edges,
and a child keeps its parent's class the more surely, the more alike the two are.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from ...runtime.progress import Progress
from ..regions import Graph
from ..tree import Tree, grow_tree, infer

_N_TREES = 3  # more gained nothing
_JITTER = 0.7  # the deviation of the log of the random factor by which each tree misjudges a contrast
# Contrasts are counted in the mean contrast between touching regions.
_SLIGHT = 0.1  # below this, chance chooses a tree's way
_EDGE = 4.0  # at this, the chance to keep a class has fallen by e
_HOLD = 0.99  # that chance between regions that are alike
_DOUBT = 1e-4  # the least emission, so that neighbours can overrule any one region
_RAREST = 0.01  # the least prior share of a class, or one that the first pass missed could never return
_PAINTED = 30.0  # in nats: a painted region's evidence against every class that it was not painted with


class Links(NamedTuple):
    """A tree, and the (n,) probability that each node just keeps its parent's class."""

    tree: Tree
    holds: np.ndarray


def link(graph: Graph, progress: Progress) -> list[Links]:
    """Minimum spanning trees of the contrasts between regions, each under other random errors."""
    n, rng = len(graph.sizes), np.random.default_rng(0)
    faces = sparse.csr_array((np.ones(len(graph.neighbours), bool), graph.neighbours, graph.first), (n, n))
    pairs = sparse.triu(faces, format="csr").tocoo()  # each once
    ends = pairs.row.astype(np.int32), pairs.col.astype(np.int32)
    contrasts = _contrasts(graph, *ends)
    usual = float(contrasts.sum()) / max(len(contrasts), 1) + 1e-9
    links = []
    for _ in progress.count("Linking regions", _N_TREES):
        costs = (contrasts / usual + _SLIGHT) * rng.lognormal(0, _JITTER, len(contrasts))
        branches = minimum_spanning_tree(sparse.csr_array((costs, ends), (n, n)), overwrite=True)
        branches = (branches + branches.T).tocsr()
        first, neighbours = branches.indptr.astype(np.int64), branches.indices.astype(np.int32)
        tree = grow_tree(replace(graph, first=first, neighbours=neighbours), 0)
        steps = _contrasts(graph, tree.regions, tree.regions[tree.parents]) / usual
        links.append(Links(tree, _HOLD * np.exp(-np.square(steps / _EDGE, dtype=float))))
    return links


def spread(
    graph: Graph, links: list[Links], evidence: np.ndarray, painted: np.ndarray, progress: Progress
) -> np.ndarray:
    """The (k, n_regions) memberships, from the log emissions and the counts of painted voxels, both alike.

    Strokes say nothing of how common a class is, so a first pass measures that for the second.
    """
    k = len(evidence)
    emissions = np.maximum(evidence - evidence.max(0), np.log(_DOUBT))
    known = painted.any(0)
    emissions[:, known] = np.log(painted[:, known] / painted[:, known].sum(0) + np.exp(-_PAINTED))
    shares = np.full(k, 1 / k)
    for trees, part in zip((links[:1], links), progress.split([1, len(links)]), strict=True):
        memberships = np.zeros(evidence.shape, np.float32)
        for (tree, holds), turn in zip(trees, part.split([1] * len(trees)), strict=True):
            ordered, transitions = emissions.take(tree.regions, axis=1).T, np.tile(shares, (k, 1))
            beliefs = infer(tree.parents, ordered, transitions, holds=holds, progress=turn)
            memberships[:, tree.regions] += beliefs.T / len(trees)
        shares = memberships @ graph.sizes / graph.sizes.sum() + _RAREST
        shares /= shares.sum()
    return memberships


def _contrasts(graph: Graph, these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return np.sqrt(sum((channel[these] - channel[those]) ** 2 for channel in graph.features))
