"""One level of the hierarchy: the field so far, and what a patch would make of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.interpolate import interpolate
from ...geometry.pixels import Pixels
from ..pair.fields import per_axis
from ..pair.histogram import joint_histogram, mutual_information
from ..start.information import quantised
from ..start.motion import newuoa
from .measure import bending_products
from .placement import surroundings
from .settings import PatchSettings

_TAPER = 2.0  # radii from the centre, where the Butterworth weight is 0.06
_REACH = 3.0  # radii, by which that tail has been led to 0
_CONTEXT = 0.1  # the weight of the rest of the image in a patch's histogram, against the patch's own
_BENDING_BUDGET = 0.01  # nats that the bending so far may cost, from which its weight is learned ...
_WEIGHTS = (3e-4, 3e-3)  # ... within these, since a flat field would give no bound and a wild one no brake
_STEP, _TOLERANCE = 1.0, 0.05  # pixels: NEWUOA's first step, and the last one worth taking
_EVALUATIONS = 60  # ten a parameter; what is left is for the next sweep
_LEAST_SHARE = 0.25  # a place within a valid pixel has at least this much of it


def butterworth(distance: np.ndarray) -> np.ndarray:
    """Eq. 5's weight at a distance in radii, with its tail led smoothly to 0 so that a patch stays local."""
    fade = np.clip((_REACH - distance) / (_REACH - _TAPER), 0, 1)
    square = distance * distance
    return fade * fade * (3 - 2 * fade) / (1 + square * square)


@dataclass(frozen=True, eq=False)
class Points:
    """Pixels of the target: their classes, where they lie in the source, and how a patch moves them."""

    classes: np.ndarray
    at: np.ndarray
    modes: np.ndarray


class Patch:
    """A local affine map, as a (2, 3) matrix of amounts: each axis shifts by its row times the `modes`.

    Attributes
    ----------
    box : pair of slice
        Holds every pixel whose shift or curvature the patch changes.
    distance : (height, width) ndarray
        From the centre, in radii.
    affine, modes : (3, height, width) ndarray
        1 and both coordinates of where the field sends each pixel, without and with the Butterworth weight.
    """

    def __init__(self, shifts: np.ndarray, spacing: np.ndarray, centre: np.ndarray, radius: float) -> None:
        self.box, (dy, dx) = surroundings(
            centre, _REACH * radius + 2 * spacing.max(), shifts.shape[1:], spacing
        )
        self.distance = np.sqrt(dy * dy + dx * dx) / radius
        here = shifts[:, *self.box]
        y, x = here - here.reshape(2, -1)[:, self.distance.argmin(), None, None]
        self.affine = np.array([np.ones_like(y), (y + dy) / radius, (x + dx) / radius])
        self.modes = butterworth(self.distance) * self.affine
        products = bending_products(np.concatenate([here, self.modes]), spacing)
        self._slope, self._curvature = 2 * products[:2, 2:], products[2:, 2:].copy()

    def added_energy(self, amounts: np.ndarray) -> float:
        """The change in the field's bending energy, which is quadratic in the amounts."""
        return float(np.vdot(self._slope + amounts.dot(self._curvature), amounts))


class Level:
    """A field on the target's pixels, with its joint histogram and its bending energy kept up to date.

    Lengths are measured in the shorter side of a pixel, so nothing depends on the world's scale. `shifts`
    is the field so far, in pixels, and `stiffening` multiplies the bending weight.
    """

    def __init__(
        self,
        source: Pixels,
        target: Pixels,
        matrix: np.ndarray,
        shifts: np.ndarray,
        settings: PatchSettings,
        stiffening: float = 1.0,
    ) -> None:
        self.grid, self._settings, self._valid = target.grid, settings, target.valid
        self._pitch = target.grid.spacing.min()
        self._spacing = target.grid.spacing / self._pitch
        self._shifts = shifts * self._spacing[:, None, None]
        at, self._classes = _jittered_classes(target, settings.n_classes)
        self._labels = np.pad(quantised(source, settings.n_classes), 1, constant_values=settings.n_classes)
        to_source = source.grid.from_world @ matrix @ target.grid.affine
        self._linear = to_source[:2, :2] / self._spacing
        self._at = np.tensordot(to_source[:2, :2], at + shifts, 1) + to_source[:2, 2, None, None] + 1
        everything = self._points(np.s_[:, :], self._valid, np.zeros((3, *self.grid.shape)))
        self._joint = self._histogram(everything, np.zeros((2, 3)))
        self._n = len(everything.classes)
        self._energy = float(np.trace(bending_products(self._shifts, self._spacing)))
        learned = float(np.clip(_BENDING_BUDGET / max(self._energy, 1e-9), *_WEIGHTS))
        self.bending_weight = learned if settings.bending_weight is None else settings.bending_weight
        self._weight = stiffening * self.bending_weight

    @property
    def shifts(self) -> np.ndarray:
        """The field, in pixels of `grid`."""
        return self._shifts / per_axis(self._spacing)

    @property
    def quality(self) -> float:
        """F of eq. 6."""
        return mutual_information(self._joint) - self._weight * self._energy

    def improve(self, centre: np.ndarray, radius: float) -> bool:
        """Fit a patch, given in world units, and say whether it was kept (eq. 5*)."""
        patch = Patch(self._shifts, self._spacing, self.grid.to_index(centre), radius / self._pitch)
        amounts = self._fit_blended(patch) if self._settings.fit == "blended" else self._fit_alone(patch)
        moved = self._points(patch.box, patch.distance < _REACH, patch.modes)
        joint = self._joint + (self._histogram(moved, amounts) - self._histogram(moved, 0 * amounts))
        energy = self._energy + patch.added_energy(amounts)
        better = mutual_information(joint) - self._weight * energy > self.quality
        if not amounts.any() or (self._settings.control and not better):
            return False
        self._joint, self._energy = joint, energy
        self._shifts[:, *patch.box] += np.tensordot(amounts, patch.modes, 1)
        self._at[:, *patch.box] += np.tensordot(self._linear @ amounts, patch.modes, 1)
        return True

    def _fit_alone(self, patch: Patch) -> np.ndarray:
        """The affine map that maximises the mutual information within the patch, as in the paper."""
        points = self._points(patch.box, patch.distance < 1, patch.affine)
        return _maximise(lambda amounts: mutual_information(self._histogram(points, amounts)))

    def _fit_blended(self, patch: Patch) -> np.ndarray:
        """The affine map that, once blended in, gains the most information nearby for its bending."""
        points = self._points(patch.box, patch.distance < _TAPER, patch.modes)
        n_near, n_far = len(points.classes), self._n - len(points.classes)
        context = min(_CONTEXT * n_near / max(n_far, 1), 1)
        rest = context * (self._joint - self._histogram(points, np.zeros((2, 3))))
        share = (n_near + context * n_far) / self._n

        def quality(amounts: np.ndarray) -> float:
            information = mutual_information(rest + self._histogram(points, amounts))
            return share * information - self._weight * patch.added_energy(amounts)

        return _maximise(quality)

    def _points(self, box: tuple[slice, ...], chosen: np.ndarray, modes: np.ndarray) -> Points:
        where = np.flatnonzero(chosen & self._valid[box])
        at, modes = (each.reshape(len(each), -1).take(where, 1) for each in (self._at[:, *box], modes))
        return Points(self._classes[box].take(where), at, modes)

    def _histogram(self, points: Points, amounts: np.ndarray) -> np.ndarray:
        at = self._linear.dot(amounts).dot(points.modes)
        at += points.at
        return joint_histogram(self._labels[None], points.classes, at, self._settings.n_classes)


def _maximise(objective: Callable[[np.ndarray], float]) -> np.ndarray:
    found = newuoa(
        lambda flat: objective(flat.reshape(2, 3)),
        6,
        step=_STEP,
        tolerance=_TOLERANCE,
        evaluations=_EVALUATIONS,
    )
    return found.reshape(2, 3)


def _jittered_classes(target: Pixels, n_classes: int) -> tuple[np.ndarray, np.ndarray]:
    """A place within each pixel, and the class there; the lattice would favour whole-pixel shifts."""
    shape = target.grid.shape
    at = (np.indices(shape) + np.random.default_rng(0).uniform(-0.5, 0.5, (2, *shape))).astype(np.float32)
    share = np.maximum(interpolate(target.valid[None].astype(np.float32), at), np.float32(_LEAST_SHARE))
    return at, quantised(replace(target, values=interpolate(target.values, at) / share), n_classes)
