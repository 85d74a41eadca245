"""Reduce any number of channels to the few combinations that show structure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.filters import mixed
from ...geometry.pixels import Pixels
from ...geometry.sampling import draw_indices

_MAX_COMPONENTS = 4  # each adds features, and with them time and memory
_MIN_STRENGTH = 0.004  # of the strongest component's signal variance
_N_SAMPLES = 30_000  # pairs of neighbours; a correlation is then known to better than 0.01
_TRUST_GAIN = 4  # a channel counts fully once a quarter of its variance is signal
_LEAST_TRUST = 1e-3  # so that an image of noise alone still has a component


def principal_signal(pixels: Pixels) -> Pixels:
    """The main axes of the channels' signal, scaled so that the strongest has a variance of 1.

    Signal is what neighbouring pixels have in common. White noise adds nothing to that covariance, and each
    channel is weighted by its share of signal, so noisy and empty channels drop out.
    """
    flat = pixels.values.reshape(len(pixels.values), -1)
    paired = np.zeros_like(pixels.valid)
    paired[..., :-1] = pixels.valid[..., :-1] & pixels.valid[..., 1:]
    step = int(paired.any())  # scattered pixels have no neighbours, and are all taken for signal
    at = draw_indices(paired if step else pixels.valid, _N_SAMPLES)
    here, beside = flat.take(at, axis=1), flat.take(at + step, axis=1)
    mean = here.mean(1, keepdims=True, dtype=float)
    here, beside = here - mean, beside - mean
    shared = (here @ beside.T + beside @ here.T) / (2 * len(at))
    total = (here**2).mean(1) + 1e-12
    trust = np.clip(_TRUST_GAIN * np.diag(shared) / total, _LEAST_TRUST, 1)
    strengths, axes = np.linalg.eigh(shared * np.outer(trust, trust))
    kept = np.flatnonzero(strengths >= min(_MIN_STRENGTH * strengths[-1], strengths[-1]))[::-1]
    mix = axes[:, kept[:_MAX_COMPONENTS]].T * trust
    mix *= np.where(mix.sum(1, keepdims=True) < 0, -1, 1) / max((mix[0] @ here).std(), 1e-3)
    values = mixed(mix, flat)
    values -= (mix @ mean).astype(np.float32)
    values = values.reshape(len(mix), *pixels.grid.shape)
    values *= pixels.valid
    return replace(pixels, values=values, offset=np.zeros(len(mix)), gain=np.ones(len(mix)))
