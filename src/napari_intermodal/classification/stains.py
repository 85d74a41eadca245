"""Bright-field images: stains absorb, so they add up in optical density, the logarithm of the light."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ..mixture import kmeans, nearest_centre
from ..runtime.errors import InputError
from .scan import Scale, Scan

_STRAY_LIGHT = 0.03  # the share of white that is added before the logarithm, which else magnifies dark noise
_LIT = 0.3  # in bright field, the median voxel is at least this far up the range of intensities
_WHITE = 0.75  # and the brightest voxels are this far up in every channel
_PADDED = 1e-3  # the share of black voxels from which they are padding or ink: no stain is that dense
# Colours are flat if the median squared distance from the nearest is under this share of the variance.
_FLAT = 0.01
_PALEST = 0.99  # the quantile of the brightness from which voxels stand for the ground
_MIXTURES = 32  # colours along the way from one flat colour to another, where their borders may lie
_THINNING = 3  # every so many of the drawn voxels suffice for a few colours


def is_stained(scan: Scan, k: int) -> bool:
    """Whether this is a colour image of stains on a white ground.

    `k` flat colours, as in a drawing, lie side by side in a voxel and mix linearly, unless their borders say
    otherwise.
    """
    samples = scan.samples[:3, ::_THINNING].astype(float)
    opaque = len(scan.values) == 3 or (len(scan.values) == 4 and not scan.samples[3].any())
    if not opaque or scan.scale.offset.min() < 0:
        return False
    light, white = scan.scale.apply(scan.samples)[:3], (scan.scale.offset + scan.scale.gain)[:3, None]
    if np.mean((light < _STRAY_LIGHT * white).all(0)) > _PADDED:  # in density, they would take a class
        return False
    brightness = samples.mean(0)
    palest = samples[:, brightness >= np.quantile(brightness, _PALEST)].mean(1)
    if np.median(brightness) < _LIT or palest.min() < _WHITE:
        return False
    labels = nearest_centre(samples, kmeans(samples, k))
    centres = np.array([np.median(samples[:, labels == j], axis=1) for j in np.unique(labels)])
    distances = np.square(samples.T[:, None] - centres).sum(2).min(1)
    if np.median(distances) > _FLAT * samples.var(1).sum():
        return True
    # The light is in units of each channel's range, like the samples.
    black = ((scan.scale.offset + stray_light(scan)) / scan.scale.gain)[:3]
    linear, dense = [], []
    for a, b in itertools.combinations(centres, 2):
        t = np.linspace(0, 1, _MIXTURES)[:, None]
        linear.append(a + t * (b - a))
        dense.append(np.abs(a + black) ** (1 - t) * np.abs(b + black) ** t - black)
    return len(centres) > 1 and _misfit(samples, np.vstack(dense)) < _misfit(samples, np.vstack(linear))


def stray_light(scan: Scan) -> np.ndarray:
    """What is added to each channel's intensities before the logarithm, (n_channels,)."""
    white = scan.scale.offset + scan.scale.gain
    if white.min() <= 0:
        raise InputError("Optical density needs intensities above zero. Turn off the setting 'density'.")
    return _STRAY_LIGHT * white


def log_light(intensities: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Minus the optical density of (..., n_channels) intensities, but for a constant: dark stays low."""
    return np.log(np.maximum(intensities, 0) + floor)


def in_density(scan: Scan, floor: np.ndarray) -> Scan:
    """The scan whose intensities are the `log_light` of this one's."""
    low, high = log_light(scan.scale.offset, floor), log_light(scan.scale.offset + scan.scale.gain, floor)
    scale, values = Scale(low, np.maximum(high - low, 1e-6)), np.empty_like(scan.values)
    for c, channel in enumerate(scan.values):
        logs = log_light(scan.scale.offset[c] + scan.scale.gain[c] * channel, floor[c])
        values[c] = (logs - scale.offset[c]) / scale.gain[c] * scan.lattice.valid
    return replace(scan, values=values, scale=scale)


def _misfit(samples: np.ndarray, colours: np.ndarray) -> float:
    return float(np.square(samples.T - colours[nearest_centre(samples, colours)]).sum())
