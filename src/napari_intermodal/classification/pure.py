"""What each class looks like where it is mixed with no other: deep inside its regions."""

from __future__ import annotations

import numpy as np

from ..mixture import Mixture, draw_indices, maximise
from ..runtime.progress import SILENT, Progress
from .lattice import Lattice, sweep

_DEEPEST = 0.3  # the share of a class that may be pure
_N_SAMPLES = 30_000
_VARIANCE_FLOOR = 1e-6


def likeliest(
    classes: Mixture, lattice: Lattice, values: np.ndarray, progress: Progress = SILENT
) -> np.ndarray:
    """Each voxel's likeliest class, whatever the classes' sizes; -1 where it is invalid."""
    labels = np.full(lattice.size, -1, np.int8)

    def fill(start: int, stop: int) -> None:
        valid = lattice.valid[start:stop]
        labels[start:stop][valid] = classes.log_densities(values[:, start:stop][:, valid]).argmax(0)

    sweep(fill, lattice.size, "Finding pure classes", progress)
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
            means[k], covariances[k] = _peak(values[:, deepest].astype(float))
    return Mixture(classes.weights, means, covariances)


def _peak(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and covariance of the samples' main peak, without the tail of those still mixed."""
    near = np.ones(samples.shape[1], bool)
    for _ in range(4):
        centre = np.median(samples[:, near], axis=1)
        distances = np.linalg.norm(samples.T - centre, axis=1)
        near = distances <= np.quantile(distances, 0.6) + 1e-5
    peak = distances <= 3.5 * np.median(distances) + 1e-5
    return centre, maximise(samples, peak[None], floor=_VARIANCE_FLOOR).covariances[0]
