"""The K-means start, which must not overlook a rare class."""

from __future__ import annotations

import numpy as np

from ..mixture import kmeans, maximise, nearest_centre, refine_centres

_ITERATIONS = 30  # of K-means at most; one that stops early is a poor match for the further starts
# Quantiles of the distance: classes of over 0.1% and 0.01% of the samples
_FARTHEST = np.array([0.999, 0.9999])
_CLEARLY_LIKELIER = 0.35  # in nats a sample; about twice what halving one Gaussian peak costs


def first_centres(samples: np.ndarray, k: int) -> np.ndarray:
    """The (k, n_channels) centres of (n_channels, n) samples.

    K-means would sooner halve a wide background than give a few bright spots a class. So further runs start
    with one centre on the farthest samples, and are taken if they explain the samples clearly better.
    """
    usual, fewer = kmeans(samples, k, iterations=_ITERATIONS), kmeans(samples, k - 1)
    distances = np.linalg.norm(samples.T - fewer[nearest_centre(samples, fewer)], axis=1)
    farthest = samples.T[distances.argsort()[(_FARTHEST * len(distances)).astype(int)]]
    runs = (refine_centres(samples, np.vstack([fewer, each])) for each in farthest)
    rare = max(runs, key=lambda centres: _likelihood(samples, centres))
    return rare if _likelihood(samples, rare) > _likelihood(samples, usual) + _CLEARLY_LIKELIER else usual


def _likelihood(samples: np.ndarray, centres: np.ndarray) -> float:
    """The mean log likelihood, but for a constant, of the samples and their nearest centres' labels."""
    fit = maximise(samples, nearest_centre(samples, centres) == np.arange(len(centres))[:, None], tied=True)
    return float(fit.weights @ np.log(fit.weights) - np.linalg.slogdet(fit.covariances[0])[1] / 2)
