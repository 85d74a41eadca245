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
from .uncertainty import mismatch, posterior_variance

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

    def step(self, source: Pixels, target: Pixels, caution: float | None) -> None:
        """Move to the most probable *whole* field, given how the images compare under the present one.

        With a `caution`, the prior is then learned anew.
        """
        evidence, shifts = self._evidence(source, target)
        spread, curvature = self.prior.spread(self._basis), evidence.curvature
        pull = evidence.force + np.einsum("ij...,j...->i...", curvature, shifts)
        start = self._coefficients / np.maximum(spread, np.float32(1e-3))
        found = self._basis.solve(
            spread, curvature, spread * self._basis.analyse(pull[None]), start, _ITERATIONS
        )
        self._coefficients = found * spread
        shifts = self._basis.synthesise(self._coefficients)[0] / self._node_pitch
        self.transform = with_shifts(self.transform, shifts, self._nodes)
        if caution:
            pixel = self._grid.spacing.min() / self._unit
            self.prior = learned(
                self.prior, self._settings, self._basis, found[0], curvature, pixel, caution
            )

    def uncertainty(self, source: Pixels, target: Pixels, correlation: float) -> Image:
        """The 90% error radius at each node, in world units."""
        curvature = self._evidence(source, target, strict=True)[0].curvature
        variance = posterior_variance(self._basis, self.prior.spread(self._basis), curvature)
        radius = np.sqrt(variance * float(chdtri(self._grid.ndim, 0.1))) * mismatch(correlation)
        return on_grid(radius * np.float32(self._unit), self._nodes)

    def _evidence(self, source: Pixels, target: Pixels, *, strict: bool = False) -> tuple[Evidence, np.ndarray]:
        """The evidence about changing the present shifts, and those shifts."""
        shifts = shifts_on(self._nodes, self.transform.field)
        warped, covered = pulled(source, self.transform, self._grid)
        evidence = weigh(target.values, warped, covered & target.valid, self._block, strict=strict)
        # The evidence is about shifting the warped source, which the field has stretched.
        change = _inverse_jacobian(shifts) * per_axis(self._block)[:, None] / self._node_pitch
        evidence = (evidence if strict else evidence.without_outliers()).in_terms_of(change)
        return evidence.scaled(np.float32(1 / self.prior.overcount)), shifts * self._node_pitch


def _inverse_jacobian(shifts: np.ndarray) -> np.ndarray:
    """The (ndim, ndim, *nodes) inverse of the derivative of ``i -> i + shifts[:, i]``, by Cramer's rule."""
    units = np.eye(len(shifts), dtype=np.float32).reshape(len(shifts), -1, *[1] * len(shifts))
    columns = derivatives(shifts) + units
    minors = [
        [determinant([*columns[:a], unit, *columns[a + 1 :]]) for unit in units] for a in range(len(units))
    ]
    return np.array(minors) / np.maximum(determinant(columns), np.float32(0.1))
