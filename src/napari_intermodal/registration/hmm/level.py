"""One pair on one level of the pyramid: the E-step, and the shifts that follow from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ...geometry.filters import block_sums, blur
from ...geometry.image import Image, on_grid
from ...geometry.pixels import Pixels
from ...geometry.sampling import draw_indices
from ...geometry.transform import Transform
from ...runtime.progress import Progress
from ..pair.fields import per_axis, preceded_by, pulled, shifts_on, with_shifts
from ..settings import HmmSettings
from .decoder import Transitions, decode
from .emissions import Layout, class_shares, log_emissions
from .model import Appearance

_BLUR = 0.65  # nodes; the transitions alone leave the field as rough as a random walk
_TRAINING_PIXELS = 20_000  # a sample that gives each Gaussian hundreds, and bounds the M-step's time
_BEYOND_RADIUS = 0.1  # the share of errors that the uncertainty's radius leaves out
_LEAST_LOG = -30  # of an emission against the node's best, so that no state underflows to impossible


@dataclass(frozen=True, eq=False)
class Counts:
    """What the M-step needs from one pair.

    Attributes
    ----------
    features : (n_channels, n) ndarray
        A sample of the target.
    shares : (n_classes, n) ndarray
        Each sample's weight in each class.
    square_step : float
        The mean square step between neighbouring nodes along one axis (eq. 13).
    """

    features: np.ndarray
    shares: np.ndarray
    square_step: float


class Level:
    """The nodes lie on the target, and the source's classes are shifted over them."""

    def __init__(
        self, classes: Pixels, target: Pixels, start: Transform, layout: Layout, settings: HmmSettings
    ) -> None:
        self._classes, self._target, self._layout, self._settings = classes, target, layout, settings
        self._nodes = target.grid.coarsened(layout.block)
        self._pitch = target.grid.spacing / target.grid.spacing.min()
        self._move_to(start)

    def overlaid(self) -> Counts:
        """The counts if every node stayed where it is."""
        at = self._samples + self._layout.radii[:, None]
        return Counts(self._target.values[:, *self._samples], self._padded[:, *at], np.nan)

    def expect(self, appearance: Appearance, sigma: float, progress: Progress) -> Counts:
        """Decode, and count for training: all states (Baum-Welch), or each node's best (eqs. 14, 15)."""
        likelihoods = self._likelihoods(appearance)
        transitions = Transitions(self._layout.radii, self._base, self._pitch, sigma)
        fast = self._settings.training == "fast"
        decoded = decode(
            self._emissions(likelihoods),
            transitions,
            self._settings.sweeps,
            link_weights=None if fast else self._overlap,
            progress=progress,
        )
        occupancy, square_step = decoded.occupancy, decoded.square_step
        if fast:
            states = occupancy.argmax(0)[None]
            occupancy = np.take_along_axis(occupancy, states, 0)
            total = (self._base + transitions.shifts[:, states[0]]) * per_axis(self._pitch)
            square_step = winners_square_step(total, occupancy[0] * self._overlap)
        else:
            states = np.broadcast_to(
                np.arange(len(occupancy)).reshape(-1, *[1] * len(self._base)), occupancy.shape
            )
        shares = class_shares(self._padded, likelihoods, self._samples, self._layout, states, occupancy)
        counts = Counts(self._target.values[:, *self._samples], shares, square_step)
        if self._settings.subpixel:
            self._follow(decoded.occupancy, transitions)
        return counts

    def infer(self, appearance: Appearance, sigma: float, progress: Progress) -> None:
        """Move each node by its mean shift, or by its shift on the Viterbi path."""
        transitions = Transitions(self._layout.radii, self._base, self._pitch, sigma)
        emissions = self._emissions(self._likelihoods(appearance))
        viterbi = not self._settings.subpixel
        decoded = decode(emissions, transitions, self._settings.sweeps, viterbi=viterbi, progress=progress)
        self._follow(decoded.occupancy, transitions)

    def uncertainty(self) -> Image:
        """The 90% error radius at each node, in world units, after the last decoding."""
        return on_grid(np.sqrt(self._variance * float(chdtri(self._nodes.ndim, _BEYOND_RADIUS))), self._nodes)

    def _follow(self, occupancy: np.ndarray, transitions: Transitions) -> None:
        shifts = transitions.shifts.astype(np.float32)
        mean = np.tensordot(shifts, occupancy, 1)
        variance = np.maximum(np.tensordot(shifts**2, occupancy, 1) - mean**2, 0) + 1 / 12
        self._variance = (variance * per_axis(self._target.grid.spacing**2)).mean(0)
        step = mean if self._settings.subpixel else shifts[:, occupancy.argmax(0)]
        total = preceded_by(step / per_axis(self._layout.block), self.transform.field, self._nodes)
        if self._settings.subpixel:
            smooth = blur(total, [_BLUR] * len(total))
            total = smooth + blur(total - smooth, [_BLUR] * len(total))  # gives back the waves that it damped
        self._move_to(with_shifts(self.transform, total, self._nodes))

    def _move_to(self, transform: Transform) -> None:
        self.transform = transform
        self._base = shifts_on(self._nodes, transform.field) * per_axis(self._layout.block)
        classes, covered = pulled(self._classes, transform, self._target.grid)
        both = covered & self._target.valid
        self._overlap = block_sums(both, self._layout.block) / self._layout.block.prod()
        used = draw_indices(both if both.any() else self._target.valid, _TRAINING_PIXELS)
        self._samples = np.array(np.unravel_index(used, both.shape))
        # Where the source is unknown its classes are as common as elsewhere, which favours no shift.
        common = classes[:, *self._samples].mean(1) + np.float32(1e-6)
        radii = self._layout.radii
        self._padded = np.empty((len(classes), *(both.shape + 2 * radii)), np.float32)
        self._padded[...] = (common / common.sum()).reshape(-1, *[1] * both.ndim)
        np.copyto(self._padded[:, *map(slice, radii, radii + both.shape)], classes, where=covered)

    def _likelihoods(self, appearance: Appearance) -> np.ndarray:
        return np.where(self._target.valid, appearance.likelihoods(self._target.values), np.float32(1))

    def _emissions(self, likelihoods: np.ndarray) -> np.ndarray:
        logs = log_emissions(self._padded, likelihoods, self._layout)
        logs -= logs.max(0)
        return np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)


def winners_square_step(shifts: np.ndarray, certainty: np.ndarray) -> float:
    """Eq. 13 under eq. 14: only the step between two nodes' best shifts counts, weighted by both."""
    squares, weights = 0.0, 1e-30
    for axis in range(certainty.ndim):
        line = np.moveaxis(certainty, axis, 0)
        steps = np.moveaxis((np.diff(shifts, axis=axis + 1) ** 2).sum(0), axis, 0)
        squares, weights = (
            squares + (line[1:] * line[:-1] * steps).sum(),
            weights + (line[1:] * line[:-1]).sum(),
        )
    return float(squares / weights / len(shifts))
