"""Fit a section's pose in the atlas: depth, tilts and a smooth map within the plane, by Gauss-Newton.

The stain is unknown, so each step first learns to paint the atlas like the section: from the reference, and
from the section's mean in each region. Near each pixel, the reference may count more or less. Painting
and section are compared in their fine detail, which those means do not explain by chance, and in their
outlines.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry.filters import blur
from ...registration.pair.landmarks import Landmarks
from ..tissue.specimen import Specimen
from .detail import local_mean
from .landmarks import Pull
from .pose import Frame, Limits, Pose
from .volume import Volume

_FINE, _BROAD = (0.8, 0.8), (4.0, 4.0)  # the band of detail, in pixels
_TREND, _EDGE = 12.0, (1.2, 1.2)  # the blur that leaves only shading, and that of outlines
_OUTLINE = 0.3  # its weight, beside the detail's 1; with half that, an unrelated blob can pass for a match
_OUTLINE_FLOOR = 0.003  # a misfit this small is that of the pixels alone
_SMALL_REGION = 6.0  # pixels; the mean of a smaller region is mostly ignored
_CHANCE = 3.0  # grains of detail that each region's mean explains by chance
_LOCAL = (5.0, 5.0)  # pixels over which a stain follows the reference in one way, as in a cortex's layers
_BENDING = 0.6  # a plate that bends more freely fits the next depths as well as its own
_STRETCHING = 4.0  # cutting and mounting squeeze a section by about a tenth
_TILTING = (2.0, 3.0)  # down and across: a tilt that makes a section lopsided is seen, and so is rarer
_PAST_MIDLINE = 0.2  # radii of the tissue
_HALF = 0.06  # one hemisphere is the rarer case, and has more shapes to offer a featureless section


def region_means(
    regions: np.ndarray, stain: np.ndarray, weights: np.ndarray, n: int
) -> tuple[np.ndarray, float]:
    """The mean stain of each of `n` regions, and how many such means there are to a pixel, in effect."""
    sizes = np.bincount(regions, weights.ravel(), n)
    sums = np.bincount(regions, (weights * stain).ravel(), n)
    return sums / (sizes + _SMALL_REGION), float((sizes / (sizes + _SMALL_REGION)).sum() / sizes.sum())


class _Comparison(NamedTuple):
    images: np.ndarray  # the atlas's, a pixel before the plane, in it, and a pixel behind it
    residual: np.ndarray
    weights: np.ndarray


class Match:
    """A section and an atlas at one resolution."""

    def __init__(
        self, specimen: Specimen, frame: Frame, volume: Volume, waves: int, landmarks: Landmarks | None = None
    ) -> None:
        self._pull = Pull(landmarks, frame, waves) if landmarks else None
        self._volume, self._shape = volume, specimen.grid.shape
        self._pitch = float(specimen.grid.spacing[0]) / frame.radius
        self._basis, self._bending = frame.basis(specimen.grid.points().reshape(-1, 2), waves)
        self._stiffness = (52**2 / specimen.grid.size) ** 0.75  # more pixels are more to go by
        self._counted = specimen.counted**2
        self._spread = [blur(self._counted, sigma) + 1e-3 for sigma in (_FINE, _BROAD)]
        self._stain = specimen.stain - local_mean(specimen.stain, self._counted, _TREND)
        self._detail = self._band(specimen.stain)
        power = blur(self._counted * self._detail**2, _BROAD) / self._spread[1]
        self._weight = self._counted / (power + np.average(power, weights=self._counted) + 1e-9)
        self._weight /= (self._weight * self._detail**2).sum() + 1e-9
        steepness = sum((self._weight * slope**2).sum() for slope in np.gradient(self._detail))
        self._grain = _CHANCE / max(steepness, 0.1)  # the smoother the detail, the more chance explains
        self._tissue, self._chosen = specimen.counted, specimen.chosen
        self._outline = blur(specimen.counted, _EDGE)
        self._outline_weight = specimen.outline_weight / specimen.counted.sum()

    def fit(self, pose: Pose, limits: Limits, steps: int) -> Pose:
        """The best pose within some steps."""
        terms = np.zeros((2, len(self._basis)))
        terms[:, : pose.terms.shape[1]] = pose.terms[:, : len(self._basis)]
        pose = best = limits(pose.plane, terms, pose.side)
        for _ in range(steps):
            scored, pose = self._step(pose, limits)
            best = scored if scored.score > best.score else best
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

    def _compare(self, pose: Pose) -> tuple[float, tuple[_Comparison, _Comparison]]:
        """The score, and the comparisons of the detail and of the outline that it rests on."""
        painting, outline, chance = self._paintings(pose)
        missed, beside = self._detail - painting[1], self._outline - outline[1]
        unexplained = float((self._weight * missed**2).sum()) + 1e-3
        weight = self._outline_weight / (1 + (beside / 0.5) ** 2)  # torn tissue must not drag the rest along
        misfit = float((weight * beside**2).sum()) + _OUTLINE_FLOOR
        now = self._parameters(pose)
        score = -np.log(unexplained) - chance - _OUTLINE * np.log(misfit / _OUTLINE_FLOOR)
        score -= now @ self._prior(pose) @ now + _HALF * abs(pose.side)
        score += self._pull.score(pose) if self._pull else 0
        return float(score), (
            _Comparison(painting, missed, self._weight / unexplained),
            _Comparison(outline, beside, _OUTLINE * weight / misfit),
        )

    def _step(self, pose: Pose, limits: Limits) -> tuple[Pose, Pose]:
        """The pose with its score, and the next one."""
        score, comparisons = self._compare(pose)
        prior = self._prior(pose)
        terms = [(prior, -prior @ self._parameters(pose)), *(self._equations(pose, x) for x in comparisons)]
        terms += [self._pull.equations(pose)] if self._pull else []
        normal, pull = (np.sum(parts, 0) for parts in zip(*terms, strict=True))
        return replace(pose, score=score), self._moved(pose, normal, pull, limits)

    def _paintings(self, pose: Pose) -> tuple[np.ndarray, np.ndarray, float]:
        """The painted atlas's detail and its outline, and the score that they would get by chance."""
        volume, grid = self._volume, self._volume.grid
        places = pose.locate(self._basis)
        at = ((places - grid.affine[:3, 3:]) / grid.spacing[:, None]).astype(np.float32)
        means, freedom = region_means(volume.regions_at(at), self._stain, self._counted, volume.n_regions)
        at = np.repeat(at[:, None], 3, 1)
        at[0] += np.array([[-1], [0], [1]]) * self._pitch * pose.radius / grid.spacing[0]
        reference, share, painted = volume.painted(means, at).reshape(3, 3, *self._shape)
        if pose.side:
            beyond = pose.side * (places[2] - grid.centre[2]) / (self._pitch * pose.radius)
            beyond = beyond.reshape(self._shape).astype(np.float32)
            # No knife follows the midline: what the section shows just beyond it is welcome.
            extra = (beyond + _PAST_MIDLINE / self._pitch).clip(0, 1) * self._tissue
            share *= np.maximum((beyond + 0.5).clip(0, 1), extra)
        features = self._band(np.stack([reference, reference**2, painted]))
        here = features[:, 1].reshape(3, -1)
        weighted = here * self._weight.ravel()
        gram = (weighted @ here.T).astype(float)
        mix = np.linalg.solve(
            gram + (1e-4 * gram.trace() + 1e-12) * np.eye(3), weighted @ self._detail.ravel()
        )
        painting = np.tensordot(mix.astype(np.float32), features, 1)
        painting += self._local_gain(features[0, 1], self._detail - painting[1]) * features[0]
        return painting, blur(share, _EDGE), self._grain * freedom

    def _local_gain(self, detail: np.ndarray, missed: np.ndarray) -> np.ndarray:
        """How much of the reference's `detail` is in what is `missed`, around each pixel."""
        shared, power = blur(self._weight * detail * np.stack([missed, detail]), _LOCAL)
        return shared / (power + np.average(power, weights=self._counted) / 2 + 1e-12)

    def _equations(self, pose: Pose, comparison: _Comparison) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations of one comparison, in the terms of `_parameters`."""
        images, residual, weights = comparison
        along = np.linalg.inv(pose.linear / pose.radius).T @ np.reshape(np.gradient(images[1]), (2, -1))
        across = (images[2] - images[0]).ravel() / 2
        used = np.flatnonzero(weights.ravel() * (np.abs(along).sum(0) + np.abs(across) > 1e-3))
        root = np.sqrt(weights.ravel()[used])
        slopes = (np.vstack([across, along])[:, used] * root / self._pitch).astype(np.float32)
        basis = self._basis[:, used]
        tilting = slopes[0] * ((pose.terms[:, 1:] / pose.radius).astype(np.float32) @ basis[1:])
        jacobian = np.vstack([slopes[0], tilting, slopes[1] * basis, slopes[2] * basis])
        return jacobian @ jacobian.T, jacobian @ (root * residual.ravel()[used])

    def _parameters(self, pose: Pose) -> np.ndarray:
        """The pose as one vector, in lengths of the section's radius.

        It holds the depth, two tilts, and then n terms for the rows and n for the columns, of which the
        first three are affine.
        """
        return np.r_[0, pose.plane[1:], pose.terms.ravel() / pose.radius]

    def _prior(self, pose: Pose) -> np.ndarray:
        """The quadratic cost of tilts, of bending, and of an affine part that does not keep angles."""
        n, hand = len(self._bending), np.sign(np.linalg.det(pose.linear))
        stretches = np.zeros((2, 3 + 2 * n))
        stretches[0, [4, 5 + n]], stretches[1, [5, 4 + n]] = (1, -hand), (1, hand)
        diagonal = np.r_[0, *_TILTING, np.tile(_BENDING * self._bending, 2)]
        return self._stiffness * (np.diag(diagonal) + _STRETCHING / 4 * stretches.T @ stretches)

    def _moved(self, pose: Pose, normal: np.ndarray, pull: np.ndarray, limits: Limits) -> Pose:
        free = np.r_[np.less(limits.low, limits.high), np.ones(len(pull) - 3, bool)]
        step = np.zeros(len(pull))
        step[free] = 1.5 * np.linalg.solve(normal[np.ix_(free, free)] + 0.5 * np.eye(free.sum()), pull[free])
        reach = max(np.abs(step[:3]).max(), np.abs(step[3:].reshape(2, -1) @ self._basis[:, ::7]).mean())
        step *= min(1, 1.5 * self._pitch / (reach + 1e-12))
        plane = pose.plane + step[:3] * [pose.radius, 1, 1]
        return limits(plane, pose.terms + pose.radius * step[3:].reshape(2, -1), pose.side)
