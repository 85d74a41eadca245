"""Gauss-Newton steps on one level of the pyramid."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ...geometry.field import derivatives, determinant
from ...geometry.image import Image, on_grid
from ...geometry.transform import Transform
from ...runtime.progress import Progress
from ..pair.comparison import Comparison
from ..pair.features import Shared
from ..pair.fields import per_axis, pulled, shifts_on, with_shifts
from ..pair.pyramid import fineness
from .basis import Basis
from .evidence import Evidence, weigh
from .prior import Caution, Prior, first_prior, learned
from .uncertainty import error_radius, posterior_variance

STEP_NAME = "Fitting the deformation"
_STEPS = 4
_NODES = {2: 4500, 3: 7000}
_ITERATIONS = 18  # of conjugate gradients; each step starts from the last one's answer
_MAX_BLOCK = {2: 16, 3: 8}


class Level:
    """The field on a lattice of nodes over a comparison. Its shifts are in pixels `unit` world units long."""

    def __init__(
        self,
        comparison: Comparison,
        shared: Shared,
        unit: float,
        start: Transform,
        prior: Prior | None,
    ) -> None:
        self._comparison, self._unit = comparison, unit
        self._grid = grid = comparison.target.grid
        side = (grid.size / fineness(grid).prod() / _NODES[grid.ndim]) ** (1 / grid.ndim)
        side = np.clip(side, 2, _MAX_BLOCK[grid.ndim])
        self._block = np.maximum(np.floor(side * fineness(grid) + 0.501), 1).astype(int)
        self._nodes = grid.coarsened(self._block)
        self._basis = Basis(self._nodes.shape, (self._nodes.spacing / unit).round(9))
        self._node_pitch = per_axis(self._basis.pitch)
        self._coefficients = np.zeros((1, grid.ndim, *self._basis.square_frequencies.shape), np.float32)
        self.transform, self.prior = start, prior or first_prior(self._basis)
        self._compare_by(shared)

    def fit(self, caution: Caution | None, progress: Progress) -> None:
        """Take all steps; with a `caution`, learn the prior anew between them."""
        for turn in progress.count(STEP_NAME, _STEPS):
            if turn == _STEPS // 2:  # the better overlay shows better what the images share
                self._compare_by(self._comparison.shared(self.transform))
            self._step(caution if turn < _STEPS - 1 else None)

    def refitted(self, start: Transform, fixed: dict[str, float], progress: Progress) -> Level:
        """A copy, fitted again from `start` with some fields of the prior set by the user."""
        level = copy.copy(self)
        level.transform, level.prior = start, replace(self.prior, **fixed)
        for _ in progress.count(STEP_NAME, _STEPS - 1):
            level._step(None)
        return level

    def uncertainty(self) -> Image:
        """The 90% error radius at each node, in world units."""
        curvature = self._evidence(strict=True)[0].curvature
        variance = posterior_variance(self._basis, self.prior.spread(self._basis), curvature)
        return on_grid(error_radius(variance, self._correlation) * np.float32(self._unit), self._nodes)

    def _compare_by(self, shared: Shared) -> None:
        self._source, self._target = self._comparison.combined(shared)
        self._correlation = float(shared.correlations[0])

    def _step(self, caution: Caution | None) -> None:
        """Move to the most probable *whole* field, given how the images compare under the present one."""
        evidence, shifts = self._evidence(strict=False)
        basis, spread, curvature = self._basis, self.prior.spread(self._basis), evidence.curvature
        pull = evidence.force + np.einsum("ij...,j...->i...", curvature, shifts)
        start = self._coefficients / np.maximum(spread, np.float32(1e-3))
        found = basis.solve(spread, curvature, spread * basis.analyse(pull[None]), start, _ITERATIONS)
        self._coefficients = found * spread
        shifts = basis.synthesise(self._coefficients)[0] / self._node_pitch
        self.transform = with_shifts(self.transform, shifts, self._nodes)
        if caution:
            pixel = self._grid.spacing.min() / self._unit
            self.prior = learned(self.prior, basis, found[0], curvature, pixel, caution)

    def _evidence(self, *, strict: bool) -> tuple[Evidence, np.ndarray]:
        """The evidence about changing the present shifts, and those shifts."""
        shifts = shifts_on(self._nodes, self.transform.field)
        warped, covered = pulled(self._source, self.transform, self._grid)
        evidence = weigh(
            self._target.values, warped, covered & self._target.valid, self._block, strict=strict
        )
        # The evidence is about shifting the warped source, which the field has stretched.
        change = _inverse_jacobian(shifts) * per_axis(self._block)[:, None] / self._node_pitch
        evidence = evidence.in_terms_of(change)
        evidence = evidence if strict else evidence.without_outliers()
        return evidence.scaled(np.float32(1 / self.prior.overcount)), shifts * self._node_pitch


def _inverse_jacobian(shifts: np.ndarray) -> np.ndarray:
    """The (ndim, ndim, *nodes) inverse of the derivative of ``i -> i + shifts[:, i]``, by Cramer's rule."""
    units = np.eye(len(shifts), dtype=np.float32).reshape(len(shifts), -1, *[1] * len(shifts))
    columns = derivatives(shifts) + units
    minors = [
        [determinant([*columns[:a], unit, *columns[a + 1 :]]) for unit in units] for a in range(len(units))
    ]
    return np.array(minors) / np.maximum(determinant(columns), np.float32(0.1))
