"""How far the field may be off: the posterior's spread, widened where the model itself is in doubt."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtri

from ...geometry.filters import blur, resize
from ...runtime.threads import parallel_map
from .basis import MARGIN, Basis

_LEAST_RADIUS = 0.3  # pixels: no two instruments show an edge in exactly the same place
_SMOOTHING = 1.0  # nodes, against the noise of the evidence and of the draws
_SHORT_REACH = 2.0  # nodes over which a short wave gathers its evidence: a third of the longest one
_FEW_NODES = 12  # along an axis, which are not halved: even their short waves reach far
_LADDER = np.logspace(-5, 0, 11)  # of the firmest node's evidence; the short waves' variance is tabled there
_LOCAL_RADIUS = 1.5  # pixels, at most, for local motion; set on known warps
_BATCHES, _DRAWS = 2, 16  # of made-up problems; the batches are fixed, whatever the number of threads
_ITERATIONS = 26  # of the solver on each
_LOCAL_SMOOTHING = 1.0  # nodes; local motion casts doubt on its neighbours too
_WIDENING, _WIDENING_LIMITS = 1.3, (0.85, 6)  # for κ of eq. 19; set on known warps
_LEAST_CORRELATION = 0.1  # against a division by 0; κ is at its limit long before
_BEYOND = 0.1  # the share of errors that may exceed the radius


def posterior_variance(basis: Basis, spread: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """The variance along one axis at each node.

    Long waves tie distant nodes together, and half as many nodes along each axis show them. Short waves are
    settled by the evidence nearby alone.
    """
    smooth, shape = blur(curvature, [_SMOOTHING] * basis.ndim), curvature.shape[2:]
    fewer = [max((n + 1) // 2, min(n, _FEW_NODES)) for n in shape]
    coarse = Basis(fewer, basis.sides / fewer)
    long = tuple(map(slice, coarse.square_frequencies.shape))
    gathered = resize(smooth, fewer) * np.float32(math.prod(shape) / math.prod(fewer))
    variance = blur(
        resize(_sampled_variance(coarse, spread[long], gathered), shape), [_SMOOTHING] * basis.ndim
    )

    short = spread.astype(float) ** 2
    short[long] = 0
    firmness = blur(np.maximum(np.trace(smooth), 1e-20), [_SHORT_REACH] * basis.ndim)
    firmness *= math.prod(shape) * MARGIN**basis.ndim / basis.ndim
    rungs = firmness.max() * _LADDER
    left = 1 / (1 + np.outer(rungs, short)) @ short.ravel()
    return variance + np.interp(np.log(firmness), np.log(rungs), left).astype(np.float32)


def _sampled_variance(basis: Basis, spread: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """From solving made-up problems whose answers are known."""
    smooth = np.moveaxis(curvature, (0, 1), (-2, -1))
    strengths, axes = np.linalg.eigh(smooth)
    root = np.moveaxis(axes * np.sqrt(np.maximum(strengths, 0))[..., None, :], (-2, -1), (0, 1)).copy()
    positive = np.einsum("ik...,jk...->ij...", root, root)

    def square_errors(seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        noise = np.einsum("ij...,nj...->ni...", root, _signs(rng, (_DRAWS, *root.shape[1:])))
        pull = spread * basis.analyse(noise)
        truth = _signs(rng, pull.shape)
        errors = basis.solve(spread, positive, pull + truth, truth, _ITERATIONS)
        return (basis.synthesise(errors * spread) ** 2).mean((0, 1))

    return np.mean(parallel_map(square_errors, range(_BATCHES)), axis=0)


def _signs(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Only the draws' variance matters, and signs show it with less noise than normal ones (Hutchinson)."""
    return np.subtract(2 * rng.integers(2, size=shape, dtype=np.uint8), 1, dtype=np.float32)


def error_radius(variance: np.ndarray, correlation: float, beyond: np.ndarray) -> np.ndarray:
    """The 90% radius of eq. 19, in pixels, given the posterior's variance and the detail's correlation.

    What the images do not share is partly structure, which misleads whole regions at once, and no residual
    shows that. The widening follows the ratio of unshared to shared variance; it was set on known warps.
    The posterior knows nothing of local motion that went so far `beyond` its mean.
    """
    factor = np.clip(_WIDENING * (1 / max(correlation, _LEAST_CORRELATION) ** 2 - 1), *_WIDENING_LIMITS)
    local = blur(np.minimum(beyond, _LOCAL_RADIUS), [_LOCAL_SMOOTHING] * variance.ndim)
    return np.sqrt(variance * float(chdtri(variance.ndim, _BEYOND) * factor**2) + local**2 + _LEAST_RADIUS**2)
