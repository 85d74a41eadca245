"""What each class looks like, as learned from the regions under its strokes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...mixture import Mixture, maximise
from .features import Basis

_FREEDOM = 5.0  # of Student's t: a few strokes never show all that a class can look like
_RIDGE = 0.2  # the share of each feature's variance over the image that is added to every class's
_POOLED = 0.1  # the share of a class's covariance that is the mean of all classes'
_COLOUR = 6.0  # the extra weight of a region's own colour: wider features spill over the borders
_TEMPERATURE = 16.0  # neighbours share their features, so each region is only this small a part of a witness


@dataclass(frozen=True, eq=False)
class Looks:
    """A heavy-tailed peak for each class, over the features of `features.describe`.

    Attributes
    ----------
    offset, gain : (n_channels,) ndarray
        Features are measured on ``(intensities - offset) / gain``.
    basis : Basis
    classes : Mixture
    """

    offset: np.ndarray
    gain: np.ndarray
    basis: Basis
    classes: Mixture

    def evidence(self, features: np.ndarray) -> np.ndarray:
        """The (k, n) log emissions of (n_features, n) features."""
        c, classes = len(self.gain), self.classes
        colours = replace(classes, means=classes.means[:, :c], covariances=classes.covariances[:, :c, :c])
        return (_student(classes, features) + _COLOUR * _student(colours, features[:c])) / _TEMPERATURE


def fit_classes(features: np.ndarray, counts: np.ndarray, variances: np.ndarray) -> Mixture:
    """From the (n_features, n) features of painted regions, and their (k, n) painted voxels of each class.

    `variances` are those of the features over all regions.
    """
    fit = maximise(features, counts, floor=0)
    covariances = (1 - _POOLED) * fit.covariances + _POOLED * fit.covariances.mean(0)
    return replace(fit, covariances=covariances + np.diag(_RIDGE * variances + 1e-6))


def _student(classes: Mixture, features: np.ndarray) -> np.ndarray:
    """The log density of Student's t about each Gaussian, but for a constant."""
    peaks = classes.log_densities(classes.means.T).diagonal()[:, None].astype(np.float32)
    distances = 2 * np.maximum(peaks - classes.log_densities(features), 0)
    return peaks - (_FREEDOM + len(features)) / 2 * np.log1p(distances / _FREEDOM)
