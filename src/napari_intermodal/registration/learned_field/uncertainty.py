"""How far the field may be off: the posterior's spread, widened where the model itself is in doubt."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ...geometry.filters import blur
from ...runtime.threads import parallel_map
from .basis import Basis

_LEAST_RADIUS = 0.3  # pixels: no two instruments show an edge in exactly the same place
_LOCAL_RADIUS = 1.5  # pixels, at most, for local motion; set on known warps
# Made-up problems, in fixed batches for the threads; and the solver's steps on each
_BATCHES, _DRAWS, _ITERATIONS = 4, 8, 26


def posterior_variance(basis: Basis, spread: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """The variance along one axis at each node, from solving made-up problems whose answers are known."""
    smooth = np.moveaxis(blur(curvature, [1.0] * basis.ndim), (0, 1), (-2, -1))
    strengths, axes = np.linalg.eigh(smooth)
    root = np.moveaxis(axes * np.sqrt(np.maximum(strengths, 0))[..., None, :], (-2, -1), (0, 1)).copy()
    positive = np.einsum("ik...,jk...->ij...", root, root)

    def square_errors(seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        noise = np.einsum(
            "ij...,nj...->ni...", root, rng.standard_normal((_DRAWS, *root.shape[1:]), np.float32)
        )
        pull = spread * basis.analyse(noise)
        truth = rng.standard_normal(pull.shape, np.float32)
        errors = basis.solve(spread, positive, pull + truth, truth, _ITERATIONS)
        return (basis.synthesise(errors * spread) ** 2).mean((0, 1))

    return blur(np.mean(parallel_map(square_errors, range(_BATCHES)), axis=0), [0.7] * basis.ndim)


def error_radius(variance: np.ndarray, correlation: float, beyond: np.ndarray) -> np.ndarray:
    """The 90% radius of eq. 19, in pixels, given the posterior's variance and the detail's correlation.

    What the images do not share is partly structure, which misleads whole regions at once, and no residual
    shows that. The widening follows the ratio of unshared to shared variance; it was set on known warps.
    The posterior knows nothing of local motion that went so far `beyond` its mean.
    """
    factor = np.clip(1.3 * (1 / max(correlation, 0.1) ** 2 - 1), 0.85, 6)
    local = blur(np.minimum(beyond, _LOCAL_RADIUS), [1.0] * variance.ndim)
    return np.sqrt(variance * float(chdtri(variance.ndim, 0.1) * factor**2) + local**2 + _LEAST_RADIUS**2)
