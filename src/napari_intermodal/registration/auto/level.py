"""Gauss-Newton steps on one level of the pyramid."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ...geometry.field import derivatives, determinant
from ...geometry.filters import blur
from ...geometry.grid import Grid
from ...geometry.image import Image, on_grid
from ...geometry.pixels import Pixels
from ...geometry.transform import Transform
from ...runtime.threads import parallel_map
from ..fields import per_axis, pulled, shifts_on, with_shifts
from ..pyramid import fineness
from ..settings import AutoSettings
from .basis import Basis
from .evidence import Evidence, weigh
from .prior import Prior, first_prior, learned

_NODES = {2: 4500, 3: 7000}
_ITERATIONS = 18  # of conjugate gradients; each step starts from the last one's answer
_MAX_BLOCK = {2: 16, 3: 8}


class Level:
    """The field on a lattice of nodes over `grid`. Its shifts are in pixels `unit` world units long."""

    def __init__(
        self, grid: Grid, unit: float, start: Transform, prior: Prior | None, settings: AutoSettings
    ) -> None:
        side = (grid.size / fineness(grid).prod() / _NODES[grid.ndim]) ** (1 / grid.ndim)
        side = np.clip(side, 2, _MAX_BLOCK[grid.ndim])
        self._block = np.maximum(np.floor(side * fineness(grid) + 0.501), 1).astype(int)
        self._grid, self._nodes, self._unit, self._settings = (
            grid,
            grid.coarsened(self._block),
            unit,
            settings,
        )
        self._basis = Basis(self._nodes.shape, (self._nodes.spacing / unit).round(9))
        self._node_pitch = per_axis(self._basis.pitch)
        self.transform, self.prior = start, prior or first_prior(self._basis, settings)
        self._coefficients = np.zeros((1, grid.ndim, *self._basis.square_frequencies.shape), np.float32)
        self._curvature = np.zeros((grid.ndim, grid.ndim, *self._nodes.shape), np.float32)

    def step(self, source: Pixels, target: Pixels, caution: float | None) -> None:
        """Move to the most probable *whole* field, given how the images compare under the present one.

        With a `caution`, the prior is then learned anew.
        """
        shifts = shifts_on(self._nodes, self.transform.field)
        evidence = self._evidence(source, target, shifts)
        pull = evidence.force + np.einsum("ij...,j...->i...", evidence.curvature, shifts * self._node_pitch)
        spread, self._curvature = self.prior.spread(self._basis), evidence.curvature
        start = self._coefficients / np.maximum(spread, np.float32(1e-3))
        found = self._basis.solve(
            spread, self._curvature, spread * self._basis.analyse(pull[None]), start, _ITERATIONS
        )
        self._coefficients = found * spread
        shifts = self._basis.synthesise(self._coefficients)[0] / self._node_pitch
        self.transform = with_shifts(self.transform, shifts, self._nodes)
        if caution:
            pixel = self._grid.spacing.min() / self._unit
            self.prior = learned(
                self.prior, self._settings, self._basis, found[0], self._curvature, pixel, caution
            )

    def uncertainty(self) -> Image:
        """The 90% error radius at each node, in world units, from draws of the posterior."""
        ndim, spread = self._grid.ndim, self.prior.spread(self._basis)
        square = np.moveaxis(self._curvature, (0, 1), (-2, -1)).astype(float)
        square += (1e-5 * np.trace(self._curvature) + 1e-20)[..., None, None] * np.eye(ndim)
        root = np.moveaxis(np.linalg.cholesky(square), (-2, -1), (0, 1)).astype(np.float32, order="C")

        def square_errors(seed: int) -> np.ndarray:
            rng = np.random.default_rng(seed)
            noise = np.einsum(
                "ij...,nj...->ni...", root, rng.standard_normal((4, *root.shape[1:]), np.float32)
            )
            goal = spread * self._basis.analyse(noise)
            truth = rng.standard_normal(goal.shape, np.float32)
            found = self._basis.solve(spread, self._curvature, goal + truth, truth, 30)
            return (self._basis.synthesise(found * spread) ** 2).mean((0, 1))

        variance = blur(np.mean(parallel_map(square_errors, range(4)), axis=0), [1.0] * ndim)
        return on_grid(np.sqrt(variance * float(chdtri(ndim, 0.1))) * np.float32(self._unit), self._nodes)

    def _evidence(self, source: Pixels, target: Pixels, shifts: np.ndarray) -> Evidence:
        warped, covered = pulled(source, self.transform, self._grid)
        evidence = weigh(target.values, warped, covered & target.valid, self._block)
        # The evidence is about shifting the warped source, which the field has stretched.
        change = _inverse_jacobian(shifts) * per_axis(self._block)[:, None] / self._node_pitch
        return evidence.in_terms_of(change).without_outliers().scaled(np.float32(1 / self.prior.overcount))


def _inverse_jacobian(shifts: np.ndarray) -> np.ndarray:
    """The (ndim, ndim, *nodes) inverse of the derivative of ``i -> i + shifts[:, i]``, by Cramer's rule."""
    units = np.eye(len(shifts), dtype=np.float32).reshape(len(shifts), -1, *[1] * len(shifts))
    columns = derivatives(shifts) + units
    minors = [
        [determinant([*columns[:a], unit, *columns[a + 1 :]]) for unit in units] for a in range(len(units))
    ]
    return np.array(minors) / np.maximum(determinant(columns), np.float32(0.1))
