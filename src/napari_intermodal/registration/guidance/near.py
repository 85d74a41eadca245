"""Landmarks that lie near a result: each is one more observation of its error, with a click's noise."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import chdtri

from ...geometry.field import Field
from ...geometry.filters import blur
from ...geometry.grid import Grid
from ...geometry.image import Image, on_grid
from ...geometry.interpolate import interpolate
from ...geometry.transform import Transform
from ..pair.landmarks import Landmarks
from ..verdict.agreement import Agreement
from .spline import Spline, matern

# Of the target's side: how far errors stay alike between serial sections, and where nothing shows.
_REACHES = (0.018, 0.15)
# The shares of the error's variance that may have the second reach; the likeliest is taken.
_WIDE_SHARES = np.array([0.01, 0.03, 0.1, 0.3, 0.6, 0.9])
_USUAL_SHARE = 0.015  # presumed, within a factor of e, until the landmarks show another
_SEEN_WIDTH, _SEEN_SHARE = 3.0, 0.15  # a place is seen if within so many pixels this much shows
_TAILS = 4.0  # degrees of freedom of a click's error
_ROUNDS = 2  # of eq. 18; each weighs a sloppy click down further, and solves the spline anew


class Correction:
    """The posterior of a transform's error (eq. 15), given its 90% `radius` and a `click`'s deviation."""

    def __init__(
        self, transform: Transform, landmarks: Landmarks, radius: Image, agreed: Agreement, click: float
    ) -> None:
        self._radius, ndim = radius, radius.grid.ndim
        self._kernels = [matern(reach * float(radius.grid.extent.max())) for reach in _REACHES]
        shown = blur(np.isfinite(agreed.values).astype(np.float32), [_SEEN_WIDTH] * ndim)
        self._seen = on_grid(agreed.belief * np.minimum(shown / _SEEN_SHARE, 1), agreed.grid)

        points, misses = landmarks.target, landmarks.misses(transform)
        self._spread = spread(radius, points)[:, None]
        values, noise = misses / self._spread, (click / self._spread[:, 0]) ** 2
        kernels = [partial(self._covariance, share) for share in _WIDE_SHARES]
        lengths = np.linalg.norm(values, axis=1, keepdims=True) + 1e-12
        tamed = values * np.minimum(np.median(lengths) / lengths, 1)  # or two long misses would decide
        likelihoods = np.array([Spline(points, tamed, each, noise).log_likelihood() for each in kernels])
        kernel = kernels[(likelihoods - np.log(_WIDE_SHARES / _USUAL_SHARE) ** 2 / 2).argmax()]
        self._spline = Spline(points, values, kernel, noise)
        for _ in range(_ROUNDS):  # eq. 18: a click that the posterior still misses was sloppier than usual
            left = ((values - self._spline(points)) ** 2).sum(1)
            self._spline = Spline(points, values, kernel, (_TAILS * noise + left) / (_TAILS + ndim))

    def field(self, grid: Grid) -> Field:
        """Its mean."""
        spreads = spread(self._radius, grid.points().reshape(-1, grid.ndim)).reshape(grid.shape)
        return Field(self._spline.field(grid).shifts * spreads.astype(np.float32), grid)

    def left_out(self) -> np.ndarray:
        """Each pair's (n, ndim) miss, had it not been given."""
        return self._spline.left_out() * self._spread

    def radius(self) -> Image:
        """The radius that is left."""
        grid = self._radius.grid
        explained = self._spline.explained(grid.points().reshape(-1, grid.ndim)).reshape(grid.shape)
        return on_grid((self._radius.data * np.sqrt(1 - explained)).astype(np.float32), grid)

    def _covariance(self, wide_share: float, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        narrow = [((1 - wide_share) * _sampled(self._seen, points)).clip(0, 1) for points in (a, b)]
        shares = narrow, [1 - each for each in narrow]
        parts = zip(shares, self._kernels, strict=True)
        return np.sum([np.sqrt(np.outer(*share)) * kernel(a, b) for share, kernel in parts], axis=0)


def spread(radius: Image, points: np.ndarray) -> np.ndarray:
    """The standard deviation along one axis at (n, ndim) points, from a 90% radius."""
    return _sampled(radius, points) / np.sqrt(chdtri(radius.grid.ndim, 0.1))


def _sampled(image: Image, points: np.ndarray) -> np.ndarray:
    return interpolate(np.asarray(image.data, np.float32)[None], image.grid.to_index(points).T)[0].astype(
        float
    )
