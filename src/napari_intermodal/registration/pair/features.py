"""Features of an image, and the combinations of them that another image shares."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.filters import blur, mixed, scaled_blur
from ...geometry.pixels import Pixels
from ...geometry.sampling import draw
from ...geometry.slopes import slope_forms
from ...mixture import kmeans
from ...runtime.lanes import WIDTH, item, lanes_of, load, store
from ...runtime.threads import lean_kernel, map_chunks
from .pyramid import fineness

_N_CLASSES = 7  # more follow a more twisted relation of grey levels, and each costs a channel
_N_SAMPLES, _ROUNDS = 2000, 5  # of K-means; few, since the centres only have to spread over the values
_CLASS_SHARPNESS = 1.2  # over the usual gap between centres, so that neighbouring classes overlap
_BAND = (0.8, 3.2)  # the detail lies between Gaussians of these widths, in pixels
_EDGE_WIDTH = 1.0  # pixels over which the strength of edges is averaged
_TOGETHER = 1 << 20  # pixels of the features that are blurred in one call; more would leave the cache
_MAX_SHARED = 3  # pairs of combinations; each is warped and compared in every step
_MIN_SHARE = 0.2  # of the best correlation
_RIDGE = 0.003  # of a feature's variance, so that whitening does not blow up what near-copies differ by

REACH = sum(math.ceil(3 * width) for width in (*_BAND, _EDGE_WIDTH)) + 1
"""The pixels around it that a pixel's `detail` depends on."""


def class_centres(signal: Pixels) -> np.ndarray:
    """The (n_classes, n_channels) values about which the signal's soft classes lie."""
    samples = draw(signal.values, signal.valid, _N_SAMPLES)
    return kmeans(samples, _N_CLASSES, iterations=_ROUNDS).astype(np.float32)


def with_classes(signal: Pixels, centres: np.ndarray | None = None) -> Pixels:
    """The signal and soft classes of it, whose sums can follow any smooth function of its values."""
    values, centres = signal.values, class_centres(signal) if centres is None else centres
    gaps = np.linalg.norm(centres[:, None] - centres, axis=-1)
    scale = float(_CLASS_SHARPNESS / (np.sort(gaps, axis=1)[:, 1].mean() + 1e-3))
    out = np.empty((len(values) + len(centres) - 1, *signal.grid.shape), np.float32)  # the last is redundant
    out[: len(values)] = values
    valid, centres = signal.valid.ravel().view(np.int8), np.ascontiguousarray(centres)

    def fill(start: int, stop: int) -> None:
        _soft_classes(
            out.ravel(), valid, centres, scale, np.empty(len(centres) * WIDTH, np.float32), start, stop
        )

    map_chunks(fill, len(valid))
    return replace(signal, values=out)


def detail(features: Pixels, mix: np.ndarray | None = None) -> Pixels:
    """What `with_classes` shows at this resolution alone, and likewise the strength of the signal's edges.

    Without the coarser structure, shading does no harm and each pixel's mismatch is its own. Given an
    (n, n_features) `mix`, it is those combinations, which are quicker to make than all features.
    """
    sharp, n = fineness(features.grid), len(features.values)
    fine, edgy, coarse = (
        Smoother(features.valid, width * sharp) for width in (_BAND[0], _EDGE_WIDTH, _BAND[1])
    )
    n_signals = n - _N_CLASSES + 1
    together = max(_TOGETHER // features.grid.size, n_signals) if mix is None else n_signals
    calm = fine.of_masked(features.values[:together])
    squares = slope_forms(calm[:n_signals], np.diag(sharp**2)[None])
    edges = edgy(np.sqrt(squares, out=squares))
    out = np.empty((n + 1 if mix is None else len(mix), *features.grid.shape), np.float32)
    if mix is None:
        coarse.rest(edges, out[n:])
        for first in range(0, n, together):
            calm = fine.of_masked(features.values[first : first + together]) if first else calm
            coarse.rest(calm, out[first : first + len(calm)])
    else:
        for row, plane in zip(mix, out, strict=True):
            coarse.rest(fine.of_masked(mixed(row[None, :n], features.values)) + row[n] * edges, plane[None])
    return replace(features, values=out)


class Smoother:
    """A Gaussian mean of the valid pixels alone, so that a mask's outline is no edge; `sigma` in pixels."""

    def __init__(self, valid: np.ndarray, sigma: np.ndarray) -> None:
        self._sigma, self._valid, self._gain = sigma, None, None
        if not valid.all():
            self._valid = valid.astype(np.float32)
            self._gain = 1 / np.maximum(blur(self._valid, sigma), np.float32(1e-4))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The smoothed values, which continue a little way into the invalid pixels."""
        return self.of_masked(self._masked(values))

    def of_masked(self, values: np.ndarray) -> np.ndarray:
        """The same, of values that are 0 where invalid."""
        return scaled_blur(values, self._sigma, self._gain)

    def rest(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """What the smoothed values leave of them."""
        return scaled_blur(self._masked(values), self._sigma, self._gain, values, out)

    def _masked(self, values: np.ndarray) -> np.ndarray:
        return values if self._valid is None else values * self._valid


@dataclass(frozen=True, eq=False)
class Shared:
    """Pairs of feature combinations that two images have in common, the most alike first.

    Attributes
    ----------
    source, target : (n_pairs, n_features) ndarray
        Each combination has a variance of 1.
    correlations : (n_pairs,) ndarray
    """

    source: np.ndarray
    target: np.ndarray
    correlations: np.ndarray

    @property
    def information(self) -> float:
        """The mutual information of Gaussian pairs with these correlations, in nats a pixel."""
        return float(-0.5 * np.log1p(-(self.correlations**2)).sum())


def shared_combinations(source: np.ndarray, target: np.ndarray, counted: np.ndarray) -> Shared:
    """Canonical correlations (the learned field's eq. 5) of (n_features, n) zero-mean samples of `detail`."""
    both, n = np.concatenate([source, target]), len(source)
    if not counted.all():
        both *= counted.astype(both.dtype)
    covariance = (both @ both.T).astype(float) / max(np.count_nonzero(counted), 1)
    spread = np.sqrt(covariance.diagonal()) + 1e-4
    own = covariance / np.outer(spread, spread) + _RIDGE * np.eye(len(both))
    own[n:, :n] = own[:n, n:] = 0
    whitening = np.linalg.inv(np.linalg.cholesky(own)) / spread
    white = whitening[:n, :n], whitening[n:, n:]
    left, correlations, right = np.linalg.svd(white[0] @ covariance[:n, n:] @ white[1].T, full_matrices=False)
    k = min(max(np.count_nonzero(correlations > _MIN_SHARE * correlations[0]), 1), _MAX_SHARED)
    mixes = (left.T[:k] @ white[0]).astype(np.float32), (right[:k] @ white[1]).astype(np.float32)
    return Shared(*mixes, correlations[:k])


@lean_kernel
def _soft_classes(
    out: np.ndarray,
    valid: np.ndarray,
    centres: np.ndarray,
    scale: float,
    bells: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """After the channels in `out`, put the closeness to each centre but the last, as a share of all.

    A rational bell is far quicker than an exponential.
    """
    (n_classes, n_channels), n = centres.shape, len(valid)
    for p in range(start, stop, WIDTH):
        total = lanes_of(0, np.float32)
        for k in range(n_classes):
            square = lanes_of(1, np.float32)
            for c in range(n_channels):
                gap = (load(out, c * n + p) - item(centres, k * n_channels + c)) * scale
                square += gap * gap
            bell = 1 / (square * square * square)
            store(bells, k * WIDTH, bell, WIDTH)
            total += bell
        share = lanes_of(load(valid, p), np.float32) / total
        for k in range(n_classes - 1):
            store(out, (n_channels + k) * n + p, share * load(bells, k * WIDTH), stop - p)
