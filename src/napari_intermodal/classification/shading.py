"""Smooth shading: an MRI bias field, or uneven illumination.

A voxel whose true value is m shows ``m + b(r) * (1 + growth * (m - pivot))``, where b is a polynomial.
Learning how the shading grows with brightness covers both a gain and an added glow, and needs no true zero.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ..mixture import draw_indices, kmeans, nearest_centre
from ..runtime.progress import SILENT, Progress
from .lattice import Lattice
from .noise import MAD_TO_SIGMA

_DEGREE = 2
_FLATTEST = 0.3  # the share of each class that the shading is fitted to
_RIDGE = 1e-3
_N_SAMPLES = 30_000
_ROUNDS = 12
_MIN_PLANES = 8  # along a shorter axis, shading cannot be told from structure
_GAINS = (0.25, 4.0)


@dataclass(frozen=True, eq=False)
class Shading:
    """One channel's shading; `coefficients` weigh products of Legendre polynomials, one along each axis."""

    coefficients: np.ndarray
    growth: float = 0.0
    pivot: float = 0.0

    def undo(self, values: np.ndarray, field: np.ndarray) -> np.ndarray:
        """The true values, given the polynomial's value at each."""
        return self.pivot + (values - self.pivot - field) / np.clip(1 + self.growth * field, *_GAINS)


def correct_shading(
    lattice: Lattice,
    values: np.ndarray,
    n_classes: int,
    means: np.ndarray | None = None,
    progress: Progress = SILENT,
) -> np.ndarray:
    """Remove the shading under which each class's flat voxels agree best; known class `means` are kept."""
    drawn = draw_indices(lattice.valid, _N_SAMPLES)
    # Unlike the slope itself, its local mean is high on the crest of a thin sheet too.
    roughness = np.round(lattice.averager(1.0)(lattice.slopes(values))[drawn], 5)
    axes, terms = _polynomials(lattice)
    at = np.unravel_index(drawn, lattice.shape)
    basis = np.prod([axis[i][:, degrees] for axis, i, degrees in zip(axes, at, terms.T, strict=True)], axis=0)
    shadings = _fit(values[:, drawn].astype(float), roughness, basis, n_classes, means, progress)
    corrected = np.empty_like(values)
    for c, shading in enumerate(shadings):
        progress("Correcting shading", 1)
        field = np.zeros([axis.shape[1] for axis in axes], np.float32)
        field[*terms.T] = shading.coefficients
        for axis in axes:
            field = np.tensordot(field, axis.astype(np.float32), (0, 1))
        corrected[c] = shading.undo(values[c], field.ravel()) * lattice.valid
    return corrected


def _polynomials(lattice: Lattice) -> tuple[list[np.ndarray], np.ndarray]:
    """The (n, degree + 1) polynomials along each axis, and the (n_terms, ndim) degrees of their products."""
    degrees = [_DEGREE if n - 2 >= _MIN_PLANES else 0 for n in lattice.shape]
    axes = [legvander(np.linspace(-1, 1, n), d) for n, d in zip(lattice.shape, degrees, strict=True)]
    products = itertools.product(*(range(d + 1) for d in degrees))
    return axes, np.array([term for term in products if sum(term) <= _DEGREE])


def _fit(
    samples: np.ndarray,
    roughness: np.ndarray,
    basis: np.ndarray,
    k: int,
    known: np.ndarray | None,
    progress: Progress,
) -> list[Shading]:
    """Alternate between classes for the corrected samples, and the shading of the flat ones."""
    corrected, shadings = samples.copy(), [Shading(np.zeros(basis.shape[1]))] * len(samples)
    for _ in progress.count("Correcting shading", _ROUNDS):
        centres = kmeans(corrected[:, ::3], k) if known is None else known
        labels = nearest_centre(corrected, centres)
        flat = _flattest(roughness, labels)
        means = _medians(corrected[:, flat], labels[flat], centres) if known is None else known
        for c, (channel, pure) in enumerate(zip(samples, means[labels[flat]].T, strict=True)):
            shading = _refit(channel[flat] - pure, pure, corrected[c, flat] - pure, basis[flat])
            shading.coefficients[0] -= (basis @ shading.coefficients).mean()  # the mean brightness stays
            shadings[c], corrected[c] = shading, shading.undo(channel, basis @ shading.coefficients)
    return shadings


def _refit(shifts: np.ndarray, pure: np.ndarray, misfits: np.ndarray, basis: np.ndarray) -> Shading:
    """Explain the `shifts` of samples from their `pure` values, heeding those with large `misfits` least."""
    scale = max(2 * MAD_TO_SIGMA * float(np.median(np.abs(misfits))), 1e-3)
    weights = 1 / (1 + (misfits / scale) ** 2)
    pivot, span = float(pure.max()), max(float(np.ptp(pure)), 0.1)
    fits = []
    for growth in np.linspace(0, 1 / span, 6):  # from a glow, to a gain that leaves the darkest class alone
        design = basis * (1 + growth * (pure - pivot))[:, None]
        weighted = design.T * weights
        ridge = _RIDGE * weights.sum() * np.eye(len(weighted))
        coefficients = np.linalg.solve(weighted @ design + ridge, weighted @ shifts)
        fits.append((coefficients @ weighted @ shifts, Shading(coefficients, float(growth), pivot)))
    return max(fits, key=lambda fit: fit[0])[1]


def _flattest(roughness: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Pick the least rough of each class's samples."""
    picked = np.zeros(len(labels), bool)
    for label in np.unique(labels):
        own = labels == label
        picked |= own & (roughness <= np.quantile(roughness[own], _FLATTEST))
    return picked


def _medians(samples: np.ndarray, labels: np.ndarray, defaults: np.ndarray) -> np.ndarray:
    """The (k, n_channels) median of each class's samples; a class that has none takes its default."""
    groups = (samples[:, labels == k] for k in range(len(defaults)))
    return np.array([np.median(g, axis=1) if g.size else d for g, d in zip(groups, defaults, strict=True)])
