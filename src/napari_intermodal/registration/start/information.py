"""Mutual information between the classes of two images, as a function of an affine map."""

from __future__ import annotations

import numpy as np

from ...geometry.pixels import Pixels
from ...geometry.sampling import draw
from ...mixture import kmeans, nearest_centre
from ..pair.histogram import joint_histogram, mutual_information
from ..pair.pyramid import scattered

_N_SAMPLES, _ROUNDS = 1500, 5  # of K-means; few, since the centres only have to spread over the values
_LUCK = 0.25  # times (classes - 1)² / points: half the information that chance shows, by Miller and Madow


def quantised(pixels: Pixels, n_classes: int) -> np.ndarray:
    """Each pixel's K-means class over all channels, as uint8; invalid pixels get `n_classes`."""
    centres = kmeans(draw(pixels.values, pixels.valid, _N_SAMPLES), n_classes, iterations=_ROUNDS)
    labels = nearest_centre(pixels.values, centres.astype(np.float32))
    return np.where(pixels.valid, labels, n_classes).astype(np.uint8)


class Information:
    """Compares scattered points of the target with the source pixels that a matrix sends them to.

    Classes stand in for the usual grey-level bins, so any number of channels fills one small histogram.
    """

    def __init__(self, source: Pixels, target: Pixels, n_classes: int, n_samples: int) -> None:
        self._n_classes = n_classes
        at, values = scattered(target, n_samples)
        centres = kmeans(values[:, :: len(at[0]) // _N_SAMPLES + 1], n_classes, iterations=_ROUNDS)
        self._classes = nearest_centre(values, centres).astype(np.uint8)
        self._points = np.vstack([at, np.ones(at.shape[1])])
        labels = np.pad(quantised(source, n_classes), 1, constant_values=n_classes)
        self._labels = labels.reshape(-1, *labels.shape[-2:])
        self._enter, self._leave = target.grid.affine, source.grid.from_world[:-1].copy()
        self._leave[:, -1] += 1

    def __call__(self, matrix: np.ndarray) -> tuple[float, float]:
        """The mutual information, in nats, and the share of the target that the source covers."""
        at, n = self._leave @ matrix @ self._enter @ self._points, self._n_classes
        joint = joint_histogram(self._labels, self._classes, at, n)
        total = float(joint[:, :n].sum()) + 1e-9
        chance = _LUCK * (n - 1) ** 2 / total
        return max(mutual_information(joint) - chance, 0.0), total / len(self._classes)
