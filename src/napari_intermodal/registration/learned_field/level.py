"""Gauss-Newton steps on one level of the pyramid."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.field import Field, derivatives
from ...geometry.grid import Grid
from ...geometry.image import Image, on_grid
from ...geometry.transform import Transform
from ...runtime.progress import Progress
from ..pair.comparison import Comparison
from ..pair.features import Shared
from ..pair.fields import carried, per_axis, pulled, shifts_on, with_shifts
from ..pair.pyramid import fineness
from .basis import Basis
from .evidence import Evidence, weigh
from .prior import Caution, Prior, first_prior, learned, loose_prior
from .uncertainty import error_radius, posterior_variance

STEP_NAME = "Fitting the deformation"
_STEPS = 4  # of Gauss-Newton on a level; the prior is learned between them
_NODES = {2: 4500, 3: 7000}  # of the lattice; the solver's time grows with them, and fewer miss local shifts
# Of conjugate gradients; each step starts from the last one's answer, even a coarser level's.
_ITERATIONS = 10
_MIN_BLOCK = 2  # pixels a node; one pixel shows no shift along its edge
_TAKE_OVER = 3.0  # at a third of the full slack, the loose part alone explains the shifts
_LOOSE_EFFORT = 4  # times the iterations, as its evidence is so uneven
_LEAST_VOLUME = np.float32(0.1)  # of a cell; fields are kept above it, but one on other nodes may dip under
_TINY = np.float32(1e-30)  # against a division by 0
_MAX_BLOCK = {2: 16, 3: 8}  # pixels a node; a large image gets more nodes instead of a coarser field


@dataclass(frozen=True, eq=False)
class Slack:
    """The weight ``a`` of eq. 2 on a grid: 0 where the specimen deforms as usual, up to 1."""

    values: np.ndarray
    grid: Grid

    def on(self, grid: Grid) -> np.ndarray:
        """The weight on another grid with the same axes."""
        return carried(self.values, self.grid, grid)

    def hold(self, grid: Grid) -> np.ndarray:
        """How fully the loose part has taken over from the usual one, from 0 to 1."""
        return np.minimum(_TAKE_OVER * self.on(grid), 1)


class Level:
    """The field on a lattice of nodes over a comparison. Its shifts are in pixels `unit` world units long.

    It inherits the prior of a `coarser` level. The prior's `mean` is 0 unless one is given.
    """

    def __init__(
        self,
        comparison: Comparison,
        shared: Shared,
        unit: float,
        start: Transform,
        coarser: Level | None,
        mean: Field | None = None,
    ) -> None:
        self.comparison, self._unit = comparison, unit
        self.slack: Slack | None = None
        self._grid = grid = comparison.target.grid
        side = (grid.size / fineness(grid).prod() / _NODES[grid.ndim]) ** (1 / grid.ndim)
        side = np.clip(side, _MIN_BLOCK, _MAX_BLOCK[grid.ndim])
        self._block = np.maximum(np.floor(side * fineness(grid) + 0.501), 1).astype(int)
        self._nodes = grid.coarsened(self._block)
        self._basis = Basis(self._nodes.shape, (self._nodes.spacing / unit).round(9))
        self._node_pitch = per_axis(self._basis.pitch)
        self._mean = shifts_on(self._nodes, mean) * self._node_pitch
        shape = self._basis.square_frequencies.shape
        self._usual, self._loose = np.zeros((2, 1, grid.ndim, *shape), np.float32)
        self.transform: Transform = start
        self.prior: Prior = coarser.prior if coarser else first_prior(self._basis)
        if coarser:  # both lattices span the image, so their cosines of one order are nearly the same
            common = tuple(map(slice, np.minimum(self._usual.shape, coarser._usual.shape)))
            self._usual[common] = coarser._usual[common]
        self._compare_by(shared)

    def fit(self, caution: Caution | None, progress: Progress, *, share_again: bool) -> None:
        """Take all steps; with a `caution`, learn the prior anew between them."""
        for turn in progress.count(STEP_NAME, _STEPS):
            # The better overlay shows better what the images share.
            if turn == _STEPS // 2 and share_again and not self.comparison.tiled:
                self._compare_by(self.comparison.shared(self.transform))
            self._step(caution if turn < _STEPS - 1 else None)

    def refitted(
        self, start: Transform, progress: Progress, *, slack: Slack | None = None, **fixed: float
    ) -> Level:
        """A copy, fitted again from `start` with this `slack`, and these fields of the prior."""
        level = copy.copy(self)
        level.transform, level.prior, level.slack = start, replace(self.prior, **fixed), slack
        for _ in progress.count(STEP_NAME, _STEPS - 1):
            level._step(None)
        return level

    def foreseen(self, **fixed: float) -> Transform:
        """What `refitted` will about find, from the evidence at hand, without another look at the images."""
        (curvature, pull), prior = self._heard, replace(self.prior, **fixed)
        usual = self._solved(prior.spread(self._basis), curvature, pull, self._usual)
        return self._with_field(self._basis.synthesise(usual)[0])

    def uncertainty(self, final: Transform) -> Image:
        """The 90% error radius at each node, in world units, of a transform made from this level's."""
        strict, change = self._judged  # the last step was short, so its evidence still holds
        curvature = strict.in_terms_of(change).curvature / np.float32(self.prior.overcount)
        variance = posterior_variance(self._basis, self.prior.spread(self._basis), curvature)
        beyond = shifts_on(self._nodes, final.field) - shifts_on(self._nodes, self.transform.field)
        radius = error_radius(variance, self.correlation, np.linalg.norm(beyond * self._node_pitch, axis=0))
        return on_grid(radius * np.float32(self._unit), self._nodes)

    def _compare_by(self, shared: Shared) -> None:
        self.images = self.comparison.combined(shared)
        self.correlation = float(shared.correlations[0])

    def _step(self, caution: Caution | None) -> None:
        """Move to the most probable *whole* field, given how the images compare under the present one."""
        evidence, shifts = self._evidence()
        basis, spread, curvature = self._basis, self.prior.spread(self._basis), evidence.curvature
        pull = evidence.force + np.einsum("ij...,j...->i...", curvature, shifts - self._mean)
        say = 1 - self.slack.hold(self._nodes) if self.slack else np.float32(1)  # eq. 10
        self._heard = say * curvature, say * pull
        self._usual = self._solved(spread, *self._heard, self._usual)
        field = basis.synthesise(self._usual)[0]
        if self.slack:  # eq. 11
            pull -= np.einsum("ij...,j...->i...", curvature, field)
            slack, loose = self.slack.on(self._nodes), loose_prior(basis).spread(basis)
            self._loose = self._solved(loose, slack**2 * curvature, slack * pull, self._loose, _LOOSE_EFFORT)
            field += slack * basis.synthesise(self._loose)[0]
        self.transform = self._with_field(field)
        if caution:
            pixel, found = self._grid.spacing.min() / self._unit, self._usual[0] / (spread + _TINY)
            self.prior = learned(self.prior, basis, spread, found, self._heard[0], pixel, caution)

    def _with_field(self, field: np.ndarray) -> Transform:
        return with_shifts(self.transform, (self._mean + field) / self._node_pitch, self._nodes)

    def _solved(
        self, spread: np.ndarray, curvature: np.ndarray, pull: np.ndarray, last: np.ndarray, effort: int = 1
    ) -> np.ndarray:
        """The coefficients of eq. 7, starting from the `last` ones."""
        goal, start = spread * self._basis.analyse(pull[None]), last / np.maximum(spread, np.float32(1e-3))
        return spread * self._basis.solve(spread, curvature, goal, start, effort * _ITERATIONS)

    def _evidence(self) -> tuple[Evidence, np.ndarray]:
        """The evidence about changing the present shifts, and those shifts."""
        shifts = shifts_on(self._nodes, self.transform.field)
        source, target = self.images
        warped, covered = pulled(source, self.transform, self._grid)
        evidence, strict = weigh(target.values, warped, covered & target.valid, self._block)
        # The evidence is about shifting the warped source, which the field has stretched.
        change = _inverse_jacobian(shifts) * per_axis(self._block)[:, None] / self._node_pitch
        evidence, self._judged = evidence.in_terms_of(change).without_outliers(), (strict, change)
        return evidence.scaled(np.float32(1 / self.prior.overcount)), shifts * self._node_pitch


def _inverse_jacobian(shifts: np.ndarray) -> np.ndarray:
    """The (ndim, ndim, *nodes) inverse of the derivative of ``i -> i + shifts[:, i]``, by Cramer's rule."""
    m, ndim = derivatives(shifts).swapaxes(0, 1), len(shifts)
    for axis in range(ndim):
        m[axis, axis] += 1
    if ndim == 2:
        adjugate = np.array([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]])
    else:
        adjugate = np.array(
            [
                [m[j - 2, i - 2] * m[j - 1, i - 1] - m[j - 2, i - 1] * m[j - 1, i - 2] for j in range(3)]
                for i in range(3)
            ]
        )
    return adjugate / np.maximum((adjugate[0] * m[:, 0]).sum(0), _LEAST_VOLUME)
