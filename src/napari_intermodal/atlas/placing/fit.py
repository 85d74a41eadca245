"""Fit a section's pose in the atlas: depth, tilts and a smooth map within the plane, by Gauss-Newton.

The stain is unknown, so each step first learns to paint the atlas like the section: from the reference, and
from the section's mean in each region. Painting and section are compared in their fine detail, which those
means do not explain by chance, and in their outlines.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.filters import blur
from ..tissue.specimen import Specimen
from .detail import local_mean
from .pose import Frame, Limits, Pose
from .volume import Volume

_FINE, _BROAD = (0.8, 0.8), (4.0, 4.0)  # the band of detail, in pixels
_TREND, _EDGE = 12.0, (1.2, 1.2)  # the blur that leaves only shading, and that of outlines
_OUTLINE = 0.15  # its weight, beside the detail's 1
_OUTLINE_FLOOR = 0.003
_SMALL_REGION = 6.0  # pixels; the mean of a smaller region is mostly ignored
_CHANCE = 3.0  # grains of detail that each region's mean explains by chance
_BENDING = 0.3
_STRETCHING = 4.0
_TILTING = 0.5
_HALF = 0.06  # one hemisphere is the rarer case, and has more shapes to offer a featureless section


def region_means(
    regions: np.ndarray, stain: np.ndarray, weights: np.ndarray, n: int
) -> tuple[np.ndarray, float]:
    """The mean stain of each of `n` regions, and how many such means there are to a pixel, in effect."""
    sizes = np.bincount(regions, weights.ravel(), n)
    sums = np.bincount(regions, (weights * stain).ravel(), n)
    return sums / (sizes + _SMALL_REGION), float((sizes / (sizes + _SMALL_REGION)).sum() / sizes.sum())


class Match:
    """A section and an atlas at one resolution."""

    def __init__(self, specimen: Specimen, frame: Frame, volume: Volume, waves: int) -> None:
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

    def _band(self, values: np.ndarray) -> np.ndarray:
        weighted = values * self._counted
        return blur(weighted, _FINE) / self._spread[0] - blur(weighted, _BROAD) / self._spread[1]

    def _step(self, pose: Pose, limits: Limits) -> tuple[Pose, Pose]:
        """The pose with its score, and the next one."""
        place = pose.terms.astype(np.float32) @ self._basis
        offsets = place - pose.terms[:, :1].astype(np.float32)
        painting, outline, chance = self._paintings(pose, place, offsets)
        missed, beside = self._detail - painting[1], self._outline - outline[1]
        unexplained = float((self._weight * missed**2).sum()) + 1e-3
        weight = self._outline_weight / (1 + (beside / 0.5) ** 2)  # torn tissue must not drag the rest along
        misfit = float((weight * beside**2).sum()) + _OUTLINE_FLOOR
        prior, now = self._prior(pose), self._parameters(pose)
        score = -np.log(unexplained) - chance - _OUTLINE * np.log(misfit / _OUTLINE_FLOOR) - now @ prior @ now
        score -= _HALF * abs(pose.side)
        normal, pull = prior.copy(), -prior @ now
        for images, residual, weights in (
            (painting, missed, self._weight / unexplained),
            (outline, beside, _OUTLINE * weight / misfit),
        ):
            matrix, vector = self._equations(pose, offsets, images, residual, weights)
            normal, pull = normal + matrix, pull + vector
        return replace(pose, score=float(score)), self._moved(pose, normal, pull, limits)

    def _paintings(
        self, pose: Pose, place: np.ndarray, offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The painted atlas's detail and its outline, and the score that they would get by chance.

        Both images are given a pixel before the plane, in it, and a pixel behind it.
        """
        volume, grid = self._volume, self._volume.grid
        depths = pose.depth + pose.plane[1:] @ offsets
        at = ((np.vstack([depths, place]) - grid.affine[:3, 3:]) / grid.spacing[:, None]).astype(np.float32)
        means, freedom = region_means(volume.regions_at(at), self._stain, self._counted, volume.n_regions)
        at = np.repeat(at[:, None], 3, 1)
        at[0] += np.array([[-1], [0], [1]]) * self._pitch * pose.radius / grid.spacing[0]
        reference, share, painted = volume.painted(means, at).reshape(3, 3, *self._shape)
        if pose.side:
            beyond = pose.side * (place[1] - grid.centre[2]) / (self._pitch * pose.radius)
            share *= (beyond + 0.5).clip(0, 1).reshape(self._shape)
        features = self._band(np.stack([reference, reference**2, painted]))
        here = features[:, 1].reshape(3, -1)
        weighted = here * self._weight.ravel()
        gram = (weighted @ here.T).astype(float)
        mix = np.linalg.solve(
            gram + (1e-4 * gram.trace() + 1e-12) * np.eye(3), weighted @ self._detail.ravel()
        )
        return np.tensordot(mix.astype(np.float32), features, 1), blur(share, _EDGE), self._grain * freedom

    def _equations(
        self, pose: Pose, offsets: np.ndarray, images: np.ndarray, residual: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations of one comparison, in the terms of `_parameters`."""
        along = np.linalg.inv(pose.linear / pose.radius).T @ np.reshape(np.gradient(images[1]), (2, -1))
        across = (images[2] - images[0]).ravel() / 2
        used = np.flatnonzero(weights.ravel() * (np.abs(along).sum(0) + np.abs(across) > 1e-3))
        root = np.sqrt(weights.ravel()[used])
        slopes = (np.vstack([across, along])[:, used] * root / self._pitch).astype(np.float32)
        basis = self._basis[:, used]
        tilting = slopes[0] * offsets[:, used] / np.float32(pose.radius)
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
        diagonal = np.r_[0, _TILTING, _TILTING, np.tile(_BENDING * self._bending, 2)]
        return self._stiffness * (np.diag(diagonal) + _STRETCHING / 4 * stretches.T @ stretches)

    def _moved(self, pose: Pose, normal: np.ndarray, pull: np.ndarray, limits: Limits) -> Pose:
        free = np.r_[np.less(limits.low, limits.high), np.ones(len(pull) - 3, bool)]
        step = np.zeros(len(pull))
        step[free] = 1.5 * np.linalg.solve(normal[np.ix_(free, free)] + 0.5 * np.eye(free.sum()), pull[free])
        reach = max(np.abs(step[:3]).max(), np.abs(step[3:].reshape(2, -1) @ self._basis[:, ::7]).mean())
        step *= min(1, 1.5 * self._pitch / (reach + 1e-12))
        plane = pose.plane + step[:3] * [pose.radius, 1, 1]
        return limits(plane, pose.terms + pose.radius * step[3:].reshape(2, -1), pose.side)
