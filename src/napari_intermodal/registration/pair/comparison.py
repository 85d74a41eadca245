"""The detail of both images on one level, laid over each other by a transform."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial

import numpy as np

from ...geometry.interpolate import interpolate, nearest
from ...geometry.pixels import Pixels
from ...geometry.sampling import draw_indices
from ...geometry.transform import Transform
from ...runtime.threads import parallel_map
from .details import HeldDetail, TiledDetail
from .features import Shared, shared_combinations
from .pair import Pair

_N_SAMPLES = 10_000  # pixels; a correlation is then known to about 0.01


def preparations(
    pair: Pair, matrix: np.ndarray, pitch: float
) -> list[Callable[[], HeldDetail | TiledDetail]]:
    """The slow part of a `Comparison`, for each image. The pair keeps the results, so they may run early."""
    return [partial(pair.source.compared, pitch * pair.scale(matrix)), partial(pair.target.compared, pitch)]


class Comparison:
    """A pair at `pitch` world units of the target; `matrix` says how much finer or coarser the source is.

    Attributes
    ----------
    tiled : bool
        Whether an image is too large to hold its detail, so that each look at it takes long.
    """

    def __init__(self, pair: Pair, matrix: np.ndarray, pitch: float) -> None:
        self.pitch = pitch
        self.source, self.target = parallel_map(operator.call, preparations(pair, matrix, pitch))
        self.tiled = any(isinstance(side, TiledDetail) for side in (self.source, self.target))
        at = np.unravel_index(draw_indices(self.target.valid, _N_SAMPLES), self.target.grid.shape)
        self._points = np.array([*at, np.ones_like(at[0])], np.float32)
        self._samples = self.target.sampled(self._points[:-1])

    def samples(
        self, transform: Transform, mix: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Both images' (n_features, n) detail at fixed points of the target, and which points they share.

        A `mix` combines the source's.
        """
        valid, enter = self.source.valid, self.target.grid.affine
        leave = self.source.grid.from_world @ transform.matrix
        at = (leave @ enter)[:-1].astype(np.float32) @ self._points
        if field := transform.field:
            on_field = (field.grid.from_world @ enter)[:-1].astype(np.float32) @ self._points
            shifts = interpolate(field.shifts, on_field)
            at += (leave @ field.grid.affine)[:-1, :-1].astype(np.float32) @ shifts
        return self.source.sampled(at, mix), self._samples, nearest(valid[None], at)[0]

    def shared(self, transform: Transform) -> Shared:
        """What the images have in common where this transform lays them over each other."""
        return shared_combinations(*self.samples(transform))

    def plain_correlation(self, transform: Transform) -> float:
        """That of the detail of each image's first signal, with no features to translate between them."""
        source, target, inside = self.samples(transform, np.eye(1, self.source.n_features))
        f, g = target[0][inside], source[0][inside]
        return float(f @ g / (np.sqrt((f @ f) * (g @ g)) + 1e-12))

    def total_information(self, transform: Transform) -> float:
        """The shared information, weighted by how much of both images overlaps."""
        source, target, inside = self.samples(transform)
        nats = shared_combinations(source, target, inside).information
        sizes = [abs(np.linalg.det(p.grid.affine)) * p.valid.sum() for p in (self.source, self.target)]
        of_source = inside.mean() * abs(np.linalg.det(transform.matrix)) * sizes[1] / sizes[0]
        return nats * float(np.sqrt(inside.mean() * min(of_source, 1)))

    def combined(self, shared: Shared) -> tuple[Pixels, Pixels]:
        """The source's and the target's combinations, as images."""
        return self.source.combined(shared.source), self.target.combined(shared.target)

    def plain(self) -> tuple[Pixels, Pixels]:
        """The detail of the source's and the target's first signal, as images."""
        source, target = (side.combined(np.eye(1, side.n_features)) for side in (self.source, self.target))
        return source, target
