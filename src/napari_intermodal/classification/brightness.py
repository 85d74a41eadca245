"""Classes on an image's scale and in its intensities, and matching a model to another image's brightness."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .hmm import Hmm
from .model import TAILS, ClassModel, parts_of
from .scan import Scale, Scan
from .stains import log_light

_CLEARLY_BETTER = 0.8  # of the misfit; nearer to 1, a crop that lacks a class would be stretched
_LEAST_GAIN = 1e-4  # of the model's range; a perfect fit must not lose by rounding
_THINNING = 5  # every so many of the drawn voxels suffice for a mean misfit


def to_intensities(hmm: Hmm, scale: Scale) -> Hmm:
    """Classes of values, as classes of intensities."""
    means = scale.offset + scale.gain * hmm.mixture.means
    covariances = hmm.mixture.covariances * np.outer(scale.gain, scale.gain)
    return replace(hmm, mixture=replace(hmm.mixture, means=means, covariances=covariances))


def to_values(hmm: Hmm, scale: Scale) -> Hmm:
    """Classes of intensities, as classes of values."""
    return to_intensities(hmm, Scale(-scale.offset / scale.gain, 1 / scale.gain))


def choose_scale(model: ClassModel, scan: Scan, rescale: bool | None) -> Scale:
    """The scale on which to read a model: the scan's own, or one that matches their brightness.

    Left to choose, it keeps the scan's own unless that fits clearly worse. So a crop or a frame that lacks a
    class is not stretched, while a scan with another gain is.
    """
    parts, own, samples = parts_of(model), scan.scale, scan.samples.astype(float)
    theirs = model._tails if parts.floor is None else log_light(model._tails, parts.floor)
    spans = theirs[1, 0] - theirs[0, 0]
    spans = np.where(spans > 0, spans, np.inf)

    def misfit(scale: Scale) -> np.ndarray:
        """On the model's scale and on the scan's: each alone would reward shrinking the one or the other."""
        gaps = (scale.apply(samples[:, ::_THINNING]).T[:, None] - parts.hmm.mixture.means) / spans
        both = gaps, gaps * own.gain / scale.gain
        return np.array([np.linalg.norm(each, axis=2).min(1).mean() for each in both])

    matched = []
    for low, high, to_low, to_high in zip(*tails(samples), *theirs, strict=True):
        usable = (high > low) & (to_high > to_low)
        gain = np.divide(to_high - to_low, high - low, out=own.gain.copy(), where=usable)
        matched += [Scale(to_low - gain * low, gain)] if usable.any() else []
    best = min(matched, key=lambda scale: misfit(scale).prod(), default=own)
    if rescale is None:
        rescale = bool((misfit(best) < _CLEARLY_BETTER * misfit(own) - _LEAST_GAIN).all())
    return best if rescale else own


def tails(samples: np.ndarray) -> np.ndarray:
    """The low and the high percentiles of (n_channels, n) samples, (2, len(TAILS), n_channels)."""
    return np.percentile(samples.astype(float), [TAILS, 100 - TAILS], axis=1)
