"""A weighted Gaussian mixture, shared by registration and classification.

Samples are channels-first, (n_channels, n), on the scale of about 0 to 1 that the entry check gives.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .runtime.threads import map_chunks

MAD_TO_SIGMA = 1.4826  # a Gaussian's standard deviation over its median absolute one
VARIANCE_FLOOR = 1e-4
"""Keeps a component from collapsing onto one value, such as a saturated background."""
_TOLERANCE = 1e-3  # nats a sample; EM stops once a round gains less
_LEAST_LOG = -60  # of a posterior over the best; subnormal numbers are slow
_EM_ROUNDS, _LLOYD_ROUNDS = 20, 10  # at most; both stop sooner once they have settled


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussian components with full covariances.

    Attributes
    ----------
    weights : (k,) ndarray
    means : (k, n_channels) ndarray
    covariances : (k, n_channels, n_channels) ndarray
    """

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    def log_densities(self, samples: np.ndarray) -> np.ndarray:
        """The log density of each component, without its weight: (n_channels, ...) gives (k, ...)."""
        flat = samples.reshape(len(samples), -1)
        dtype = np.result_type(flat.dtype, np.float32)
        roots = np.linalg.cholesky(self.covariances)
        whiten, means = (np.linalg.inv(roots) / np.sqrt(2)).astype(dtype), self.means.astype(dtype)
        peaks = -np.log(np.diagonal(roots, axis1=1, axis2=2) * np.sqrt(2 * np.pi)).sum(1).astype(dtype)
        out = np.empty((len(means), flat.shape[1]), dtype)

        def fill(start: int, stop: int) -> None:
            for k, mean in enumerate(means):
                centred = flat[:, start:stop] - mean[:, None]
                white = whiten[k] @ centred if len(mean) > 1 else whiten[k] * centred
                out[k, start:stop] = peaks[k] - np.einsum("cn,cn->n", white, white)

        map_chunks(fill, flat.shape[1], 2)
        return out.reshape(len(means), *samples.shape[1:])

    def expect(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The E-step: the (k, ...) posteriors of the components, and each sample's log likelihood."""
        joint = self.log_densities(samples)
        joint += np.log(self.weights).astype(joint.dtype).reshape(-1, *[1] * (joint.ndim - 1))
        peak = joint.max(0)
        joint -= peak
        np.exp(np.maximum(joint, _LEAST_LOG, out=joint), out=joint)
        total = joint.sum(0)
        joint /= total
        return joint, peak + np.log(total)

    def posteriors(self, samples: np.ndarray) -> np.ndarray:
        """The (k, ...) probability of each component, given each sample."""
        return self.expect(samples)[0]

    def reordered(self, order: np.ndarray) -> Mixture:
        """The same components in another order."""
        return Mixture(self.weights[order], self.means[order], self.covariances[order])

    def darkest_first(self) -> Mixture:
        """The same components, in the order of their mean over the channels."""
        return self.reordered(np.argsort(self.means.sum(1), kind="stable"))


def maximise(
    samples: np.ndarray, shares: np.ndarray, *, tied: bool = False, floor: float = VARIANCE_FLOOR
) -> Mixture:
    """The M-step: the mixture that best explains samples, given the (k, n) weight of each in each component.

    With `tied`, the components share one covariance. No variance along any direction falls below `floor`.
    A component without weight takes the moments of all samples.
    """
    samples = np.asarray(samples, float)
    shares = shares + np.float64(1e-12 * max(shares.sum(dtype=float), 1e-30) / shares.size)
    mass = shares.sum(1)
    means = shares @ samples.T / mass[:, None]
    scatter = np.array([(samples * share) @ samples.T for share in shares]) / mass[:, None, None]
    covariances = scatter - means[:, :, None] * means[:, None, :]
    if tied:
        covariances[:] = np.average(covariances, axis=0, weights=mass)
    variances, axes = np.linalg.eigh(covariances)
    covariances = axes * np.maximum(variances, floor)[:, None, :] @ axes.transpose(0, 2, 1)
    return Mixture(mass / mass.sum(), means, covariances)


def fit_mixture(
    samples: np.ndarray, k: int, *, weights: np.ndarray | None = None, iterations: int = _EM_ROUNDS
) -> Mixture:
    """Fit `k` components, darkest first, by EM from a K-means start."""
    weights = np.ones(samples.shape[1]) if weights is None else weights
    labels = nearest_centre(samples, kmeans(samples, k, weights=weights))
    mixture, before = maximise(samples, (labels == np.arange(k)[:, None]) * weights), -np.inf
    for _ in range(iterations):
        posteriors, likelihoods = mixture.expect(samples)
        mixture = maximise(samples, posteriors * weights)
        if (likelihood := np.average(likelihoods, weights=weights)) - before < _TOLERANCE:
            break
        before = likelihood
    return mixture.darkest_first()


def kmeans(
    samples: np.ndarray, k: int, *, weights: np.ndarray | None = None, iterations: int = _LLOYD_ROUNDS
) -> np.ndarray:
    """The (k, n_channels) centres of K-means, darkest first.

    The start halves the widest cluster along its main axis until there are `k`, so nothing is random.
    """
    samples = np.asarray(samples, float)
    weights = np.ones(samples.shape[1]) if weights is None else weights
    labels, members = np.zeros(len(weights), np.intp), [np.arange(len(weights))]
    splits: dict[int, tuple[float, np.ndarray]] = {}
    for new in range(1, k):
        for index in set(range(new)) - splits.keys():
            splits[index] = _split(samples.take(members[index], axis=1), weights[members[index]])
        widest = max(range(new), key=lambda index: splits[index][0])
        beyond, own = splits.pop(widest)[1], members[widest]
        members[widest] = own[~beyond]
        members.append(own[beyond])
        labels[members[new]] = new
    centres = np.tile(samples @ weights / weights.sum(), (k, 1))
    return _lloyd(samples, weights, labels, centres, iterations)


def _split(samples: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """A cluster's weighted sum of squares along its main axis, and which samples lie beyond its mean."""
    centred = samples - (samples @ weights / (weights.sum() or 1))[:, None]
    squares, axes = np.linalg.eigh(centred * weights @ centred.T)
    return squares[-1], axes[:, -1].dot(centred) > 0


def refine_centres(
    samples: np.ndarray, centres: np.ndarray, *, iterations: int = _LLOYD_ROUNDS
) -> np.ndarray:
    """Like `kmeans`, from given (k, n_channels) centres."""
    labels = nearest_centre(samples, centres)
    return _lloyd(samples, np.ones(len(labels)), labels, np.array(centres, float), iterations)


def _lloyd(
    samples: np.ndarray, weights: np.ndarray, labels: np.ndarray, centres: np.ndarray, iterations: int
) -> np.ndarray:
    k, weighted = len(centres), weights * samples
    for _ in range(iterations):
        mass = np.bincount(labels, weights, k)
        sums = [np.bincount(labels, channel, k) for channel in weighted]
        np.divide(sums, mass, out=centres.T, where=mass > 0)
        labels, before = nearest_centre(samples, centres), labels
        if (labels == before).all():
            break
    return centres[np.argsort(centres.sum(1), kind="stable")]


def nearest_centre(samples: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The index of the nearest of (k, n_channels) centres to each of (n_channels, ...) samples."""
    closeness = centres.dot(samples.reshape(len(samples), -1))
    closeness -= 0.5 * (centres**2).sum(1, keepdims=True)
    # The first of the largest, as by argmax, which is several times slower along so short an axis.
    ranks = np.arange(len(centres), 0, -1, dtype=np.min_scalar_type(len(centres)))[:, None]
    first = ((closeness >= closeness.max(0)) * ranks).max(0, initial=1)
    return np.subtract(len(centres), first, dtype=np.intp).reshape(samples.shape[1:])
