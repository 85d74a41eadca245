"""What each class looks like where it is mixed with no other: deep inside its regions."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..geometry.sampling import draw_indices
from ..mixture import Mixture, maximise
from ..runtime.progress import SILENT, Progress
from .lattice import Lattice, sweep

_DEEPEST = 0.3  # the share of a class that may be pure
_N_SAMPLES = 30_000  # voxels of each class, so that a rare one is measured as well as a common one
_VARIANCE_FLOOR = 1e-6  # below the mixture's own, since a pure class may be nearly free of noise
_BULK = 3.5  # times the median distance from the centre; a voxel farther off is still mixed


def gaps(classes: Mixture) -> np.ndarray:
    """The distance from each class to its nearest, (k,)."""
    return np.sort(cdist(classes.means, classes.means))[:, 1]


def likeliest(
    classes: Mixture, lattice: Lattice, values: np.ndarray, progress: Progress = SILENT
) -> np.ndarray:
    """Each voxel's likeliest class, whatever the classes' sizes; -1 where it is invalid."""
    labels = np.full(lattice.size, -1, np.int8)

    def fill(start: int, stop: int) -> None:
        valid = lattice.valid[start:stop]
        labels[start:stop][valid] = classes.log_densities(values[:, start:stop][:, valid]).argmax(0)

    sweep(fill, lattice.size, "Finding pure classes", progress, classes.means.size // 4)
    return labels


def pure_classes(
    lattice: Lattice, values: np.ndarray, classes: Mixture, progress: Progress = SILENT
) -> Mixture:
    """Purify `classes`, whose means the mixed voxels have pulled together. An empty class stays as it is."""
    labels = likeliest(classes, lattice, values, progress.span(0, 0.4))
    means, covariances = classes.means.copy(), classes.covariances.copy()
    average = lattice.in_voxels().averager(1.0)
    for k in progress.span(0.4, 1).count("Finding pure classes", len(means)):
        own = labels == k
        if len(drawn := draw_indices(own, _N_SAMPLES)):
            depth = np.round(average(own)[drawn], 2)
            deepest = drawn[depth >= np.quantile(depth, 1 - _DEEPEST)]
            means[k], covariances[k] = _bulk(values[:, deepest].astype(float))
    return Mixture(classes.weights, means, covariances)


def _bulk(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and covariance of samples, without the tail of those that are still mixed."""
    distances = np.linalg.norm(samples.T - np.median(samples, axis=1), axis=1)
    bulk = samples[:, distances <= _BULK * np.median(distances) + 1e-5]
    (covariance,) = maximise(bulk, np.ones_like(bulk[:1]), floor=_VARIANCE_FLOOR).covariances
    return np.median(bulk, axis=1), covariance
