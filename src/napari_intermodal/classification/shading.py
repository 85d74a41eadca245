"""Smooth shading: an MRI bias field, or uneven illumination.

A voxel whose true value is m shows ``m + b(r) * (1 + growth * (m - pivot))``, where b is a polynomial.
Learning how the shading grows with brightness covers both a gain and an added glow, and needs no true zero.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from ..geometry.sampling import draw_indices
from ..mixture import MAD_TO_SIGMA, nearest_centre
from ..runtime.progress import SILENT, Progress
from .lattice import Lattice
from .start import first_centres

_STEP = "Correcting shading"
_DEGREE = 2  # of the polynomial; a higher one could follow the specimen itself
_FLATTEST = 0.3  # the share of each class that the shading is fitted to
_RIDGE = 1e-3  # of the largest term's weight; it holds the polynomial where no flat voxel does
_EVENEST = 0.1  # no class counts as narrower than this share of the widest
_WORTHWHILE = 0.85  # the classes must become at least this much narrower
_WORTHWHILE_STAINED = 0.5  # the uptake of a stain varies over a section too, and is no shading
_N_SAMPLES = 30_000  # voxels; many times the polynomial's terms, and the cost does not grow with the image
_ROUNDS = 8  # of classes and shading in turn; too few leave a part of strong shading
_MIN_PLANES = 8  # along a shorter axis, shading cannot be told from structure
_GAINS = (0.2, 5.0)  # the limits of the gain that is undone; far from the samples, it may even cross 0
_PADDING = (0.1, 0.99)  # of the image; less is only a dark class's clipped tail, and more leaves no rest
_PARTNERS_ACROSS = 10  # a partner lies within the image's side over this, so that many share their class
_ALIKE = 0.3  # the quantile of the pairs' differences that stands for two voxels of one class
_FINEST = 1e-3  # of the range: no spread counts as less, or a class without noise would take all the weight
_LEAST_SPAN = 0.1  # of the range; classes that lie closer say nothing of how shading grows with brightness
_GROWTHS = 9  # that are tried, each by a fit of its own
_THINNING = 3  # every so many samples suffice for K-means, which runs in every round


@dataclass(frozen=True, eq=False)
class Shading:
    """One channel's shading; `coefficients` weigh products of Legendre polynomials, one along each axis."""

    coefficients: np.ndarray
    growth: float = 0.0
    pivot: float = 0.0

    def undo(self, values: np.ndarray, field: np.ndarray) -> np.ndarray:
        """The true values, given the polynomial's value at each."""
        return self.pivot + (values - self.pivot - field) / np.clip(1 + self.growth * field, *_GAINS)

    def centred(self, values: np.ndarray, basis: np.ndarray) -> Shading:
        """The same shading but for a constant gain, such that these samples keep their mean brightness."""
        reach = np.maximum(1 + self.growth * (values - self.pivot), 0) + 1e-6
        mean = np.average(basis @ self.coefficients, weights=reach)
        shifted = self.coefficients - mean * (np.arange(len(self.coefficients)) == 0)
        return replace(self, coefficients=shifted / np.clip(1 + self.growth * mean, *_GAINS))


@dataclass(frozen=True, eq=False)
class _Samples:
    values: np.ndarray  # (n_channels, n)
    basis: np.ndarray  # (n, n_terms)


@dataclass(frozen=True, eq=False)
class _Flat:
    picked: np.ndarray  # which samples are flat
    labels: np.ndarray  # their classes
    means: np.ndarray  # (k, n_channels), as are the spreads
    spreads: np.ndarray

    @property
    def spread(self) -> np.ndarray:
        """Each channel's typical spread, to which small classes count as much as large ones."""
        return np.exp(np.log(self.spreads[np.unique(self.labels)]).mean(0))


def correct_shading(
    lattice: Lattice,
    values: np.ndarray,
    n_classes: int,
    means: np.ndarray | None = None,
    progress: Progress = SILENT,
    *,
    stained: bool = False,
) -> np.ndarray:
    """Remove the shading under which each class's flat voxels agree best, unless that explains little."""
    if (padding := _padding(lattice, values)) is not None:  # it is a class, but one that no shading reaches
        lattice, n_classes = replace(lattice, valid=lattice.valid & ~padding), max(n_classes - 1, 2)
    shadings = _estimate(
        lattice, values, n_classes, means, _WORTHWHILE_STAINED if stained else _WORTHWHILE, progress
    )
    if shadings is None:
        return values
    corrected, (axes, terms) = np.empty_like(values), _polynomials(lattice)
    for c, shading in enumerate(shadings):
        progress(_STEP, 1)
        field = np.zeros([axis.shape[1] for axis in axes], np.float32)
        field[*terms.T] = shading.coefficients
        for axis in axes:
            field = np.tensordot(field, axis.astype(np.float32), (0, 1))
        corrected[c] = np.where(lattice.valid, shading.undo(values[c], field.ravel()), values[c])
    return corrected


def _padding(lattice: Lattice, values: np.ndarray) -> np.ndarray | None:
    """The voxels of the lowest value, if they fill much of the image, as around a skull-stripped brain."""
    lowest = values.min(1, keepdims=True, where=lattice.valid, initial=np.inf)
    padding = lattice.valid & (values <= lowest + 1e-4).all(0)
    share = np.count_nonzero(padding) / np.count_nonzero(lattice.valid)
    return padding if _PADDING[0] < share < _PADDING[1] else None


def _estimate(
    lattice: Lattice,
    values: np.ndarray,
    k: int,
    means: np.ndarray | None,
    worthwhile: float,
    progress: Progress,
) -> list[Shading] | None:
    """Fit from two starts: no shading, and a guess for shading so strong that it splits a class."""
    progress(_STEP)
    drawn = draw_indices(lattice.valid, _N_SAMPLES)
    samples, partners = _sample(lattice, values, drawn), _sample(lattice, values, _partners(lattice, drawn))
    progress(_STEP, 0.1)
    # Unlike the slope itself, its local mean is high on the crest of a thin sheet too.
    roughness = np.round(lattice.averager(1.0)(lattice.slopes(values))[drawn], 5)
    classify = partial(_flat_classes, roughness=roughness, k=k, known=means)
    none = [Shading(np.zeros(samples.basis.shape[1]))] * len(values)
    fits = [
        _from_classes(samples, none, classify, progress.span(0.2, 0.5)),
        _from_classes(
            samples, _from_pairs(samples, partners, progress.span(0.5, 0.7)), classify, progress.span(0.7, 1)
        ),
    ]
    spread, shadings = min(fits, key=lambda fit: np.log(fit[0]).sum())
    return shadings if (spread / classify(samples.values).spread).min() < worthwhile else None


def _sample(lattice: Lattice, values: np.ndarray, indices: np.ndarray) -> _Samples:
    axes, terms = _polynomials(lattice)
    along = zip(axes, np.unravel_index(indices, lattice.shape), terms.T, strict=True)
    basis = np.prod([axis[at][:, degrees] for axis, at, degrees in along], axis=0)
    return _Samples(values[:, indices].astype(float), basis)


def _polynomials(lattice: Lattice) -> tuple[list[np.ndarray], np.ndarray]:
    """The (n, degree + 1) polynomials along each axis, and the (n_terms, ndim) degrees of their products."""
    degrees = [_DEGREE if n - 2 >= _MIN_PLANES else 0 for n in lattice.shape]
    axes = [legvander(np.linspace(-1, 1, n), d) for n, d in zip(lattice.shape, degrees, strict=True)]
    products = itertools.product(*(range(d + 1) for d in degrees))
    return axes, np.array([term for term in products if sum(term) <= _DEGREE])


def _partners(lattice: Lattice, drawn: np.ndarray) -> np.ndarray:
    """A valid voxel not far from each drawn one; itself if the first try misses."""
    reach = np.array(lattice.shape) // _PARTNERS_ACROSS + 1
    moves = np.random.default_rng(0).integers(-reach, reach + 1, (len(drawn), len(reach)))
    moved = (np.transpose(np.unravel_index(drawn, lattice.shape)) + moves).clip(
        0, np.array(lattice.shape) - 1
    )
    partners = moved @ lattice.strides
    return np.where(lattice.valid[partners], partners, drawn)


def _from_pairs(here: _Samples, there: _Samples, progress: Progress) -> list[Shading]:
    """A guess without classes: many nearby voxels are of one class, and differ by shading alone."""
    shadings, basis = [], there.basis - here.basis
    for c in progress.count(_STEP, len(here.values)):
        ours, theirs = here.values[c], there.values[c]
        level, misfits = np.clip((ours + theirs) / 2, 0, 1), theirs - ours
        differ = np.abs(misfits) > 1e-5  # padding says nothing
        for _ in range(_ROUNDS // 2):
            scale = np.quantile(np.abs(misfits[differ]), _ALIKE) + _FINEST if differ.any() else 1.0
            shading = _refit(
                theirs - ours, level, 1 / (1 + (misfits / 2 / scale) ** 2) ** 2, basis, basis[:, :0]
            )
            misfits = (
                theirs - ours - basis @ shading.coefficients * (1 + shading.growth * (level - shading.pivot))
            )
        shadings.append(shading)
    return shadings


def _from_classes(
    samples: _Samples, shadings: list[Shading], classify: Callable[[np.ndarray], _Flat], progress: Progress
) -> tuple[np.ndarray, list[Shading]]:
    """Alternate between classes and the shading of their flat samples. Also gives each channel's spread."""
    for turn in progress.count(_STEP, _ROUNDS + 1):
        shadings = [s.centred(v, samples.basis) for s, v in zip(shadings, samples.values, strict=True)]
        fields = (samples.basis @ shading.coefficients for shading in shadings)
        corrected = np.array(list(map(Shading.undo, shadings, samples.values, fields)))
        flat = classify(corrected)
        if turn == _ROUNDS:
            break
        pure, spreads = flat.means[flat.labels].T, flat.spreads[flat.labels].T
        # An even class says most about the shading, but one that is even by clipping must not silence all.
        spreads = np.maximum(spreads, _EVENEST * spreads.max(1, keepdims=True))
        weights = 1 / (4 * spreads**2 + (corrected[:, flat.picked] - pure) ** 2)
        channels = zip(samples.values[:, flat.picked] - pure, pure, weights, strict=True)
        classes = flat.labels[:, None] == np.unique(flat.labels)
        shadings = [_refit(*channel, samples.basis[flat.picked], classes) for channel in channels]
    return flat.spread, shadings


def _flat_classes(values: np.ndarray, roughness: np.ndarray, k: int, known: np.ndarray | None) -> _Flat:
    centres = first_centres(values[:, ::_THINNING], k) if known is None else known
    labels = nearest_centre(values, centres)
    picked = _flattest(roughness, labels)
    values, labels = values[:, picked], labels[picked]
    means = _medians(values, labels, centres)
    spreads = MAD_TO_SIGMA * _medians(np.abs(values - means[labels].T), labels, np.zeros_like(means))
    return _Flat(picked, labels, means, spreads + _FINEST)


def _refit(
    shifts: np.ndarray, pure: np.ndarray, weights: np.ndarray, basis: np.ndarray, classes: np.ndarray
) -> Shading:
    """Explain the `shifts` of one channel's samples from their `pure` values, by weighted least squares.

    The mean of each of the (n, k) `classes` is free to move too, or the alternation would crawl.
    """
    pivot, span, n_terms = float(pure.max()), max(float(np.ptp(pure)), _LEAST_SPAN), basis.shape[1]
    fits = []
    for growth in np.linspace(0, 1 / span, _GROWTHS):  # from a glow, to a gain that spares the darkest class
        design = np.hstack([basis * (1 + growth * (pure - pivot))[:, None], classes])
        weighted = design.T * weights
        normal, pull = weighted @ design, weighted @ shifts
        normal[range(n_terms), range(n_terms)] += _RIDGE * normal.diagonal()[:n_terms].max() + 1e-12
        solution = np.linalg.solve(normal, pull)
        fits.append((solution @ pull, Shading(solution[:n_terms], float(growth), pivot)))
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
