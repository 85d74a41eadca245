"""Fit a section's pose in the atlas: depth, tilts and a smooth map within the plane, by Gauss-Newton.

The stain is unknown, so each step first learns to paint the atlas like the section: from the reference, and
from the section's mean in each region. Near each pixel, the reference may count more or less. Painting
and section are compared in their fine detail, which those means do not explain by chance, and in their
outlines.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...geometry.filters import blur
from ...registration.pair.landmarks import Landmarks
from ..tissue.specimen import Specimen
from .detail import BROAD, FINE, NO_TISSUE, UNEXPLAINED_FLOOR, local_mean
from .equations import Comparison, Equations
from .landmarks import Pull
from .pose import Frame, Limits, Pose
from .volume import Volume

_FINE, _BROAD = (FINE, FINE), (BROAD, BROAD)
_TREND, _EDGE = 12.0, (1.2, 1.2)  # the blur that leaves only shading, and that of outlines
_OUTLINE = 0.2  # its weight, beside the detail's 1; more lets a guessed outline outvote a sparse stain
_OUTLINE_FLOOR = 0.003  # a misfit this small is that of the pixels alone
_TORN = 0.5  # an outline that misses by this share of a pixel counts half: torn tissue must not drag the rest
_LEAST_STEEPNESS = 0.1  # grains to a pixel; the band of detail holds nothing smoother
_RIDGE = 1e-4  # of the paints' power, since they may be alike or blank
_SMALL_REGION = 6.0  # pixels; the mean of a smaller region is mostly ignored
_CHANCE = 4.5  # grains of detail that each region's mean explains by chance
_LOCAL = (5.0, 5.0)  # pixels over which a stain follows the reference in one way, as in a cortex's layers
_BENDING = 0.6  # a plate that bends more freely fits the next depths as well as its own
_STRETCHING = 4.0  # cutting and mounting squeeze a section by about a tenth
_TILTING = (2.0, 3.0)  # down and across: a tilt that makes a section lopsided is seen, and so is rarer
_PAST_MIDLINE = 0.2  # radii of the tissue by which the cut between hemispheres may miss
_STIFF_AT, _YIELDING = 52**2, 0.55  # pixels at which those costs hold, and the power by which more lower them
_STRIDE = 1.5  # times Gauss-Newton's step, which falls short where the painting is learned anew
_MOMENTUM = 0.6  # of the last step, while it still leads uphill: depth and tilts lie along a flat ridge
_DAMPING = 0.5  # holds what the images do not show, such as the depth in a 2D atlas
_MAX_STEP = 1.5  # pixels: about as far as the detail's slopes hold
_HALF = 0.06  # one hemisphere is the rarer case, and has more shapes to offer a featureless section


def region_means(
    regions: np.ndarray, stain: np.ndarray, weights: np.ndarray, n: int
) -> tuple[np.ndarray, float]:
    """The mean stain of each of `n` regions, and how many such means there are, in effect."""
    sizes = np.bincount(regions, weights.ravel(), n)
    sums = np.bincount(regions, (weights * stain).ravel(), n)
    return sums / (sizes + _SMALL_REGION), float((sizes / (sizes + _SMALL_REGION)).sum())


class Match:
    """A section and an atlas at one resolution.

    Attributes
    ----------
    grains : float
        How many independent grains of detail the section has. The fewer, the more chance explains.
    """

    def __init__(
        self, specimen: Specimen, frame: Frame, volume: Volume, waves: int, landmarks: Landmarks | None = None
    ) -> None:
        self._pull = Pull(landmarks, frame, waves) if landmarks else None
        self._volume, self._shape = volume, specimen.grid.shape
        self._pitch = float(specimen.grid.spacing[0]) / frame.radius
        self._basis, bending = frame.basis(specimen.grid.points().reshape(-1, 2), waves)
        self._equations = Equations(self._basis, self._shape, self._pitch)
        stiffness = (_STIFF_AT / specimen.grid.size) ** _YIELDING  # more pixels are more to go by
        self._priors = {hand: stiffness * _prior(bending, hand) for hand in (1, -1)}
        self._counted = specimen.counted**2
        self._area = float(self._counted.sum())
        self._wanted = self._counted.ravel() > 0
        self._spread = [blur(self._counted, sigma) + NO_TISSUE for sigma in (_FINE, _BROAD)]
        self._stain = specimen.stain - local_mean(specimen.stain, self._counted, _TREND)
        self._detail = self._band(specimen.stain)
        power = blur(self._counted * self._detail**2, _BROAD) / self._spread[1]
        self._weight = self._counted / (power + np.average(power, weights=self._counted) + 1e-9)
        self._weight /= (self._weight * self._detail**2).sum() + 1e-9
        steepness = sum((self._weight * slope**2).sum() for slope in np.gradient(self._detail))
        self.grains = self._area * max(float(steepness), _LEAST_STEEPNESS)
        self._tissue, self._chosen = specimen.counted, specimen.chosen
        self._outline = blur(specimen.counted, _EDGE)
        self._outline_weight = specimen.outline_weight / specimen.counted.sum()

    def fit(self, pose: Pose, limits: Limits, steps: int) -> Pose:
        """The best pose within some steps."""
        terms = np.zeros((2, len(self._basis)))
        terms[:, : pose.terms.shape[1]] = pose.terms[:, : len(self._basis)]
        pose = best = limits(pose.plane, terms, pose.side)
        step = np.zeros(3 + terms.size)
        for left in reversed(range(steps)):
            score, comparisons = self._compare(pose)
            best = replace(pose, score=score) if score > best.score else best
            if left:
                step = self._step(pose, comparisons, limits, step)
                plane = pose.plane + step[:3] * [pose.radius, 1, 1]
                pose = limits(plane, pose.terms + pose.radius * step[3:].reshape(2, -1), pose.side)
        return best

    def score(self, pose: Pose) -> float:
        """The score of a pose as it is."""
        return self._compare(pose)[0]

    def misfit(self, pose: Pose) -> float:
        """The area between the section's outline and the plate's, as a share of the tissue."""
        beside = self._compare(pose)[1][1].residual
        return float((self._chosen * np.abs(beside)).sum() / self._tissue.sum())

    def _band(self, values: np.ndarray) -> np.ndarray:
        weighted = values * self._counted
        return blur(weighted, _FINE) / self._spread[0] - blur(weighted, _BROAD) / self._spread[1]

    def _compare(self, pose: Pose) -> tuple[float, tuple[Comparison, Comparison]]:
        """The score, and the comparisons of the detail and of the outline that it rests on."""
        painting, outline, chance = self._paintings(pose)
        missed, beside = self._detail - painting[0], self._outline - outline[0]
        unexplained = float(np.vdot(self._weight * missed, missed)) + UNEXPLAINED_FLOOR
        weight = self._outline_weight / (1 + (beside / _TORN) ** 2)
        misfit = float(np.vdot(weight * beside, beside)) + _OUTLINE_FLOOR
        now = _parameters(pose)
        score = -np.log(unexplained) - chance - _OUTLINE * np.log(misfit / _OUTLINE_FLOOR)
        score -= now @ self._priors[pose.hand] @ now + _HALF * abs(pose.side)
        score += self._pull.score(pose) if self._pull else 0
        return float(score), (
            Comparison(painting[0], painting[1], missed, self._weight / unexplained),
            Comparison(outline[0], outline[1], beside, weight * (_OUTLINE / misfit)),
        )

    def _step(
        self, pose: Pose, comparisons: Iterable[Comparison], limits: Limits, last: np.ndarray
    ) -> np.ndarray:
        """The next change of the `_parameters`, after the `last`."""
        prior = self._priors[pose.hand]
        terms = [(prior, -prior @ _parameters(pose)), self._equations(pose, comparisons)]
        terms += [self._pull.equations(pose)] if self._pull else []
        normal, pull = (np.sum(parts, 0) for parts in zip(*terms, strict=True))
        free = np.ones(len(pull), bool)
        free[:3] = np.less(limits.low, limits.high)
        step = _MOMENTUM * last * (last @ pull > 0)
        step[free] += _STRIDE * np.linalg.solve(
            normal[free][:, free] + _DAMPING * np.eye(free.sum()), pull[free]
        )
        shifts = step[3:].reshape(2, -1) @ self._equations.coarse_basis
        reach = max(np.abs(step[:3]).max(), np.abs(shifts).mean()) / self._pitch
        return step * _MAX_STEP / max(reach, _MAX_STEP)

    def _paintings(self, pose: Pose) -> tuple[np.ndarray, np.ndarray, float]:
        """The painted atlas's detail and its outline, and the score that they would get by chance.

        Each of the two comes with its change over a pixel of depth.
        """
        volume, grid, pixel = self._volume, self._volume.grid, self._pitch * pose.radius
        places = pose.locate(self._basis)
        at = (places - grid.affine[:3, 3:].astype(np.float32)) / grid.spacing[:, None].astype(np.float32)
        means, n_means = region_means(volume.regions_at(at), self._stain, self._counted, volume.n_regions)
        maps = volume.painted(means, at, pixel / grid.spacing[0], self._wanted)
        reference, share, painted = maps.reshape(3, 3, *self._shape)
        if pose.side:
            beyond = pose.side * (places[2].reshape(self._shape) - float(grid.centre[2])) / pixel
            # No knife follows the midline: what the section shows just beyond it is welcome.
            extra = (beyond + _PAST_MIDLINE / self._pitch).clip(0, 1) * self._tissue
            share *= np.maximum((beyond + 0.5).clip(0, 1), extra)
        features = np.stack([reference, reference**2, painted], 1)
        details = self._band(features[1])
        flat = details.reshape(3, -1)
        weighted = flat * self._weight.ravel()
        gram = (weighted @ flat.T).astype(float)
        mix = np.linalg.solve(
            gram + (_RIDGE * gram.trace() + 1e-12) * np.eye(3), weighted @ self._detail.ravel()
        ).astype(np.float32)
        painting = (mix @ flat).reshape(self._shape)
        gain = self._local_gain(details[0], self._detail - painting)
        change = (features[2] - features[0]) / 2
        deeper = self._band((mix @ change.reshape(3, -1)).reshape(self._shape) + gain * change[0])
        outline = blur(np.stack([share[1], (share[2] - share[0]) / 2]), _EDGE)
        return np.stack([painting + gain * details[0], deeper]), outline, _CHANCE * n_means / self.grains

    def _local_gain(self, detail: np.ndarray, missed: np.ndarray) -> np.ndarray:
        """How much of the reference's `detail` is in what is `missed`, around each pixel."""
        shared, power = blur(self._weight * detail * np.stack([missed, detail]), _LOCAL)
        return shared / (power + float(np.vdot(power, self._counted)) / self._area / 2 + 1e-12)


def _parameters(pose: Pose) -> np.ndarray:
    """The pose as one vector, in lengths of the section's radius.

    It holds the depth, two tilts, and then n terms for the rows and n for the columns, of which the
    first three are affine.
    """
    return np.concatenate([[0], pose.plane[1:], pose.terms.ravel() / pose.radius])


def _prior(bending: np.ndarray, hand: int) -> np.ndarray:
    """The quadratic cost of tilts, of bending, and of an affine part that does not keep angles."""
    n = len(bending)
    stretches = np.zeros((2, 3 + 2 * n))
    stretches[0, [4, 5 + n]], stretches[1, [5, 4 + n]] = (1, -hand), (1, hand)
    diagonal = np.r_[0, *_TILTING, np.tile(_BENDING * bending, 2)]
    return np.diag(diagonal) + _STRETCHING / 4 * stretches.T @ stretches
