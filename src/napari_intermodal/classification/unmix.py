"""Fractions by linear unmixing.

A voxel is either one pure class, or lies on the line between two. Each such reading is weighed by how well it
explains the voxel and by which classes are nearby, and the fractions are the weighted mean of all readings.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ..mixture import Mixture
from ..runtime.progress import SILENT, Progress
from ..runtime.threads import kernel
from .lattice import Lattice, sweep
from .pure import gaps, likeliest

_NOISE_LEFT = 0.25  # the least share of the noise that smoothing leaves
_LEAST_SPREAD = 0.003  # of the range, under one grey level of 255; an image without noise needs a scale too
_STEEPEST = 0.55  # a class is really there where the slope is under this many gaps in an edge's width
_REACH = 2.0  # how far a class's presence is felt, in voxels
_PRESENT = 0.03  # the share of the surroundings from which a class is fully present
_TAIL = 10.0  # the degrees of freedom of Student's t, under which an outlier still has a best reading
_BETWEEN = 0.8  # of two classes' squared gap; a third whose squares to both add up to less lies between
_SHARP_EDGE = 0.65  # voxels: the width that sampling and a central difference give an edge without blur
_NOISY_SLOPE = 2  # spreads a voxel; noise alone gives such slopes, so they never count as an edge
_ABSENT = 0.01  # the presence of a class that is not nearby, so that a lone voxel can still take it
_SCARCE = 0.1  # a presence under this is not tried, except with the nearest class; that saves time
_PURE_ODDS = 0.5  # the prior of a pure reading against a mixed one, where half the surroundings are pure
_CERTAIN = 1.01  # stands for 1, so that no prior is 0 or infinite
_ENDS = 2.5  # spreads, about √(2π): what a line's two ends add to its length, and all that a pure class has


def unmix(
    lattice: Lattice,
    values: np.ndarray,
    pure: Mixture,
    noise: np.ndarray,
    blur: float,
    progress: Progress = SILENT,
) -> np.ndarray:
    """The (k, lattice.size) fractions. `noise` is as before smoothing; `blur` is what is left."""
    covariances = pure.covariances + np.diag((_NOISE_LEFT * noise) ** 2 + _LEAST_SPREAD**2)
    shared = np.broadcast_to(covariances.mean(0), covariances.shape)
    whiten = np.linalg.inv(np.linalg.cholesky(shared[0]))
    spreads = np.sqrt(np.trace(whiten @ covariances @ whiten.T, axis1=1, axis2=2) / len(values))
    means = pure.means @ whiten.T
    lengths = cdist(means, means, "sqeuclidean")
    # between[i, j, k] says that class k lies between i and j.
    between = lengths[:, None, :] + lengths[None, :, :] < _BETWEEN * lengths[:, :, None]
    fractions = _nearby(lattice, values, replace(pure, covariances=shared), blur, progress.span(0, 0.5))
    sweep(
        lambda a, b: _unmix(values, lattice.valid, whiten, means, spreads, lengths, between, fractions, a, b),
        lattice.size,
        "Unmixing",
        progress.span(0.5, 1),
        cost=means.size // 4,
    )
    return fractions


def _nearby(
    lattice: Lattice, values: np.ndarray, pure: Mixture, blur: float, progress: Progress
) -> np.ndarray:
    """The share of each voxel's surroundings in which a class is really there, (k, lattice.size).

    An edge from a dark class to a bright one passes through the values of those between, but too steeply.
    """
    lattice, labels = lattice.in_voxels(), likeliest(pure, lattice, values, progress.span(0, 0.4))
    progress("Unmixing", 0.4)
    slopes, width = lattice.slopes(values), np.hypot(blur, _SHARP_EDGE)
    limits = np.maximum(_STEEPEST * gaps(pure) / width, _NOISY_SLOPE * np.sqrt(np.trace(pure.covariances[0])))
    progress("Unmixing", 0.45)
    average = lattice.averager(_REACH * max(width, 1))
    nearby = np.empty((len(limits), lattice.size), np.float32)
    for k in progress.span(0.5, 1).count("Unmixing", len(limits)):
        nearby[k] = average((labels == k) & (slopes <= limits[k]))
    return nearby


@kernel
def _unmix(
    values: np.ndarray,
    valid: np.ndarray,
    whiten: np.ndarray,
    means: np.ndarray,
    spreads: np.ndarray,
    lengths: np.ndarray,
    between: np.ndarray,
    fractions: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Replace what is nearby, in `fractions`, by the fractions."""
    k, n_channels = means.shape
    distances, present, sums = np.empty(k), np.empty(k), np.empty(k)
    for v in range(start, stop):
        if not valid[v]:
            continue
        nearest = _measure(values, v, whiten, means, distances)
        for i in range(k):
            present[i], sums[i] = min(fractions[i, v] / _PRESENT + _ABSENT, 1.0), 0.0
        for i in range(k):
            for j in range(i, k):
                if i != nearest and j != nearest and min(present[i], present[j]) < _SCARCE:
                    continue
                share, density = _read(
                    distances[i], distances[j], lengths[i, j], spreads[i], spreads[j], n_channels
                )
                if i == j:
                    density *= _PURE_ODDS * fractions[i, v] / (_CERTAIN - fractions[i, v])
                else:
                    density *= _meeting(present, between, i, j)
                sums[i] += density * (1 - share)
                sums[j] += density * share
        sums[nearest] += 1e-300
        total = 0.0
        for i in range(k):
            total += sums[i]
        for i in range(k):
            fractions[i, v] = sums[i] / total


@kernel
def _measure(values: np.ndarray, v: int, whiten: np.ndarray, means: np.ndarray, distances: np.ndarray) -> int:
    """Fill in a voxel's squared distance to each class, in spreads, and return the nearest."""
    for i in range(len(means)):
        distances[i] = 0.0
    for c in range(len(values)):
        white = 0.0
        for d in range(c + 1):
            white += whiten[c, d] * values[d, v]
        for i in range(len(means)):
            distances[i] += (white - means[i, c]) ** 2
    nearest = 0
    for i in range(len(means)):
        if distances[i] < distances[nearest]:
            nearest = i
    return nearest


@kernel
def _read(
    to_first: float,
    to_second: float,
    length: float,
    first_spread: float,
    second_spread: float,
    n_channels: int,
) -> tuple[float, float]:
    """From squared distances, the second class's share at the line's closest point, and the density there."""
    along = (to_first - to_second + length) / (2 * length + 1e-12)
    share = min(max(along, 0.0), 1.0)
    misfit = max(to_first + share * (share - 2 * along) * length, 0.0)
    spread = first_spread + share * (second_spread - first_spread)
    # Integer powers are several times faster than real ones.
    fall = np.sqrt(1 + misfit / (_TAIL * spread**2))
    return share, 1 / (
        fall ** int(_TAIL + 1) * (fall * spread) ** (n_channels - 1) * (np.sqrt(length) + _ENDS * spread)
    )


@kernel
def _meeting(present: np.ndarray, between: np.ndarray, i: int, j: int) -> float:
    """The prior that two classes meet here: both are present, and none that would lie between them."""
    both = present[i] * present[j]
    prior = both
    for other in range(len(present)):
        if between[i, j, other]:
            prior *= both * (_CERTAIN - present[other])
    return prior
