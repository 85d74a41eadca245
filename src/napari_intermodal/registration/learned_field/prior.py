"""What deformations are plausible: a Matérn Gaussian process, learned from the pair.

Its spectrum is eq. 3, its amplitude eq. 4, and learning maximises the marginal likelihood of eq. 8.
Lengths are in the target's finest pixels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.filters import blur
from .basis import MARGIN, Basis

_LEAST_OVERCOUNT = {2: 4.0, 3: 16.0}  # the pixels that smoothing alone makes share their noise
_SHORTEST_WAVE = 7.0  # pixels
_OFFSET_REACH, _OFFSET_SMOOTHNESS = 20.0, 2.0  # of the shifts that are put down to appearance; in pixels
_PARTS = 12  # of an image, ranked by their evidence, from the blank to the clearest
_LOOSE_STIFFNESS = 2.0  # a local stretch of one half is usual there
_STEPS = np.linspace(-1, 1, 7)  # the powers of a factor by which each learned value may move in one step
_STIFFNESS_STRIDE, _REACH_STRIDE, _SMOOTHNESS_STRIDE, _OVERCOUNT_STRIDE = 2.5, 2, 2.0, 2.5  # those factors
_FIRST_STIFFNESS, _FIRST_SMOOTHNESS = 10.0, 2.0  # gentle waves, from which learning starts
_REACHES_ACROSS = 8  # the image, at the start and wherever the evidence leaves the reach open
_USUAL_SMOOTHNESS = 3  # to which learning leans where the evidence leaves it open
# As in `AutoSettings`, so that a learned value can be given back as a setting
_MAX_STIFFNESS, _REACH_LIMITS, _SMOOTHNESS_LIMITS = 10000, (2, 1e5), (0.25, 8)
_LEAST_REACH = 4  # of the level's pixels, which cannot show a shorter one
_MAX_OVERCOUNT = 1000  # so that the evidence always keeps some say
_FREE = 0.01  # of the longest side: the affine terms' further deviation, which leaves them all but free
_GAPS_ACROSS = 16  # the longest side over h of eq. 4, the distance at which the stiffness is defined
_WINDOWS_A_REACH, _WINDOWS_A_SIDE = 4, 3  # a wave feels the evidence around it, averaged over the narrower


@dataclass(frozen=True)
class Prior:
    """The fields of `AutoSettings`, and how many times over the pixels' evidence counts itself."""

    stiffness: float
    reach: float
    smoothness: float
    overcount: float

    def spread(self, basis: Basis) -> np.ndarray:
        """The standard deviation of each coefficient; the affine part is all but free."""
        squares = basis.square_frequencies
        variances = _variances(basis, squares.ravel(), 1, self.stiffness, self.reach, self.smoothness)
        spread = np.sqrt(variances).reshape(squares.shape)
        spread[basis.affine_terms] += _FREE * basis.sides.max()
        return spread.astype(np.float32)


@dataclass(frozen=True)
class Caution:
    """How far to distrust the evidence, because the same edge may show in slightly different places.

    Attributes
    ----------
    discount : float
        The evidence counts this many times less than the noise found in it would allow.
    offsets : float
        Local shifts of this size, in pixels, are put down to appearance and not to deformation.
    least_stiffness : float
    """

    discount: float
    offsets: float
    least_stiffness: float


def first_prior(basis: Basis) -> Prior:
    """Where learning starts: gentle waves an eighth of the image long."""
    reach = float(np.clip(basis.sides.max() / _REACHES_ACROSS, *_REACH_LIMITS))
    return Prior(_FIRST_STIFFNESS, reach, _FIRST_SMOOTHNESS, _LEAST_OVERCOUNT[basis.ndim])


def loose_prior(basis: Basis) -> Prior:
    """That of the parts with slack."""
    return replace(first_prior(basis), stiffness=_LOOSE_STIFFNESS)


def learned(
    prior: Prior,
    basis: Basis,
    spread: np.ndarray,
    found: np.ndarray,
    curvature: np.ndarray,
    pixel: float,
    caution: Caution,
) -> Prior:
    """The nearby prior that best predicts the evidence.

    `found` is the posterior mean under `prior`, in units of its `spread`, and `pixel` the level's pitch. Each
    coefficient is turned back into a noisy measurement of itself, which makes the likelihood a plain sum
    over frequencies (Whittle's approximation) that a grid of candidates can afford.
    """
    if max(basis.square_frequencies.shape) < 3:  # too few nodes for any wave
        return prior
    squares, count, weight, power, noise = _measurements(prior, basis, spread, found, curvature)
    discount = caution.discount
    # Neighbouring pixels share their noise, so only long waves see it as white.
    weight *= squares < (2 * np.pi / (_SHORTEST_WAVE * discount**0.5 * pixel)) ** 2
    side = basis.sides.max()
    least_reach = min(_LEAST_REACH * pixel, side / 4)
    stiffness, reach, smoothness, recount = np.ix_(
        np.clip(prior.stiffness * _STIFFNESS_STRIDE**_STEPS, caution.least_stiffness, _MAX_STIFFNESS),
        np.clip(prior.reach * _REACH_STRIDE**_STEPS, least_reach, side / 2).clip(*_REACH_LIMITS),
        np.clip(prior.smoothness * _SMOOTHNESS_STRIDE ** _STEPS[::3], *_SMOOTHNESS_LIMITS),
        _OVERCOUNT_STRIDE**_STEPS / discount,
    )
    signal = _variances(basis, squares, count, stiffness[..., None], reach[..., None], smoothness[..., None])
    offsets = _matern(squares, _OFFSET_REACH, _OFFSET_SMOOTHNESS, basis.ndim)
    total = signal + caution.offsets**2 * offsets / (offsets @ count) + recount[..., None] * noise
    misfit = np.log(total) + power / total
    likelihood = (misfit.reshape(-1, len(weight)) @ (-0.5 * weight)).reshape(total.shape[:-1])
    departures = (
        stiffness / prior.stiffness,
        reach / side * _REACHES_ACROSS,
        smoothness / _USUAL_SMOOTHNESS,
        recount * discount,
    )
    doubt = sum(np.log(ratio) ** 2 for ratio in departures)  # settles what the evidence leaves open
    i, j, k, m = np.unravel_index((likelihood - doubt / 2).argmax(), likelihood.shape)
    overcount = np.clip(
        prior.overcount * recount.flat[m] * discount, _LEAST_OVERCOUNT[basis.ndim], _MAX_OVERCOUNT
    )
    return Prior(float(stiffness.flat[i]), float(reach.flat[j]), float(smoothness.flat[k]), float(overcount))


def _matern(
    squares: np.ndarray, reach: np.ndarray | float, smoothness: np.ndarray | float, ndim: int
) -> np.ndarray:
    return (1 + squares * reach**2 / (2 * smoothness)) ** -(smoothness + ndim / 2)


def _variances(
    basis: Basis,
    squares: np.ndarray,
    count: np.ndarray | int,
    stiffness: np.ndarray | float,
    reach: np.ndarray | float,
    smoothness: np.ndarray | float,
) -> np.ndarray:
    """The Matérn spectrum at square frequencies, each of which stands for `count` coefficients.

    It is scaled so that points a 16th of the image apart shift by that distance over the stiffness.
    """
    shape = _matern(squares, reach, smoothness, basis.ndim)
    gap = basis.sides.max() / _GAPS_ACROSS
    differs = 2 * count * -np.expm1(-squares * gap**2 / (2 * basis.ndim))
    return (
        shape * (squares > 0) * (gap / stiffness) ** 2 / ((shape * differs).sum(-1, keepdims=True) + 1e-300)
    )


def _measurements(
    prior: Prior, basis: Basis, spread: np.ndarray, found: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For each band of frequencies: its square, its size, how much of it is measured, its power and noise."""
    waves, band, count, squares = basis.bands
    padding = MARGIN**basis.ndim
    variance, mean_square = (
        np.bincount(band, values.take(waves)) / count
        for values in (spread.astype(float) ** 2 + 1e-30, (found**2).mean(0))
    )
    # Evidence varies over the image, so each part of it is taken for a uniform image of its own.
    window = np.minimum(prior.reach / _WINDOWS_A_REACH, basis.sides / _WINDOWS_A_SIDE)
    firmness = blur(np.trace(curvature) / basis.ndim, window / basis.pitch)
    ranked = np.sort(firmness, axis=None)
    ranks = (np.arange(_PARTS) + 0.5) / _PARTS * (len(ranked) - 1)
    firmness = np.interp(ranks, np.arange(len(ranked)), ranked) * len(ranked) * padding + 1e-12
    resolved = 1 - 1 / (1 + np.outer(variance, firmness)) + 1e-15
    overall, where_seen = resolved.mean(1) / padding, (resolved**2).sum(1) / resolved.sum(1)
    expected = variance / where_seen
    weight = basis.ndim * count * overall / where_seen
    return squares, count, weight, mean_square / overall * expected, np.maximum(1 - where_seen, 0) * expected
