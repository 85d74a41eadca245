"""The region hidden Markov model, fuzzy and discrete.

A. Huang, R. Abugharbieh and R. Tam, "A fuzzy region-based hidden Markov model for partial-volume
classification in brain MRI", MICCAI 2009.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.sampling import draw_indices
from ..mixture import Mixture, maximise, nearest_centre
from ..runtime.progress import SILENT, Progress
from .regions import Graph
from .settings import RegionHmmSettings
from .start import first_centres
from .tree import count_transitions, grow_tree, infer

_N_SAMPLES = 100_000  # the voxels whose regions estimate the classes; a region so counts by its size


@dataclass(frozen=True, eq=False)
class Hmm:
    """Gaussian classes, and the (k, k) probability that a region of class m has a child of class l."""

    mixture: Mixture
    transitions: np.ndarray

    def reordered(self, order: np.ndarray) -> Hmm:
        """The same classes in another order."""
        return Hmm(self.mixture.reordered(order), self.transitions[np.ix_(order, order)])


def fit_hmm(
    graph: Graph,
    n_classes: int,
    settings: RegionHmmSettings,
    *,
    discrete: bool = False,
    given: Hmm | None = None,
    progress: Progress = SILENT,
) -> tuple[np.ndarray, Hmm]:
    """Estimate the (k, n_regions) memberships and the model. A `given` model is kept, and takes one tree."""
    drawn = graph.region[draw_indices(graph.region >= 0, _N_SAMPLES)]
    samples, tied = graph.features[:, drawn], settings.shared_variance
    roots = np.random.default_rng(settings.seed).choice(drawn, settings.iterations + 1)
    start, *turns = progress.split([1] * len(roots))
    hmm = given or _start(graph, samples, n_classes, tied, int(roots[0]), start)
    memberships, before = np.empty((n_classes, len(graph.sizes)), np.float32), np.array(np.inf)
    for root, turn in zip(roots[1:], turns, strict=True):
        tree = grow_tree(graph, int(root), turn.span(0, 0.3))
        emissions = hmm.mixture.log_densities(graph.features.take(tree.regions, axis=1)).T
        if discrete and settings.weigh_by_size:  # each voxel is a witness
            emissions = emissions * graph.sizes[tree.regions, None]
        beliefs = infer(
            tree.parents, emissions, hmm.transitions, discrete=discrete, progress=turn.span(0.4, 1)
        )
        memberships[:, tree.regions] = beliefs.T
        shares = memberships[:, drawn]
        hmm = given or Hmm(maximise(samples, shares, tied=tied), _transitions(tree.parents, beliefs))
        if given or np.abs(shares - before).mean() < settings.tolerance:
            break
        before = shares
    return memberships, hmm


def _start(graph: Graph, samples: np.ndarray, k: int, tied: bool, root: int, progress: Progress) -> Hmm:
    """K-means gives the classes, and their mixture's posteriors the transitions."""
    labels = nearest_centre(samples, first_centres(samples, k))
    mixture = maximise(samples, labels == np.arange(k)[:, None], tied=tied)
    tree = grow_tree(graph, root, progress)
    posteriors = mixture.posteriors(graph.features.take(tree.regions, axis=1))
    return Hmm(mixture, _transitions(tree.parents, np.ascontiguousarray(posteriors.T, float)))


def _transitions(parents: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    counts = count_transitions(parents, beliefs) + 1  # no transition is ever impossible
    return counts / counts.sum(1, keepdims=True)
