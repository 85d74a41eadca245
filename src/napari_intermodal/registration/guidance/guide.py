"""Weigh the landmarks against the result of the images, and against each other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.field import Field
from ...geometry.grid import apply_affine
from ...geometry.image import Image
from ...geometry.pixels import grid_within
from ...geometry.transform import Transform
from ..pair.landmarks import Landmarks
from ..settings import AffineSettings
from ..verdict.agreement import Agreement
from .bend import bent, lattice_for, nudged, plate, through
from .far import believed, pull, refitted
from .near import Correction, spread

_CLICK = (1.0, 1 / 500)  # a careful click's deviation along an axis: in pixels, and of the target's side
_CLICKS_PRESUMED = 2.0  # it counts as so many observed ones, when the user's own deviation is learned
_FAR = 5.0  # standard deviations; a longer miss is neither a click's error nor the result's usual one
_SLOPPY = (8.0, 1 / 50)  # a miss of no more than this may always be a click's
_STAND_INS = 8  # points along each axis that stand for an affine result of the images


@dataclass(frozen=True, eq=False)
class Guided:
    """A result that has heard the landmarks.

    Attributes
    ----------
    transform : Transform
    radius : Image or None
        Its 90% error radius on a coarse grid, in the target's world units.
    errors : (n,) ndarray
        How far each pair is from what everything else says, in the source's world units.
    wrong : (n,) ndarray of bool
    """

    transform: Transform
    radius: Image | None
    errors: np.ndarray
    wrong: np.ndarray


def guided(
    transform: Transform,
    radius: Image,
    agreed: Agreement,
    landmarks: Landmarks,
    settings: AffineSettings,
    refit: Callable[[Transform, Field], Transform],
) -> Guided:
    """Add the landmarks to a deformable result.

    `refit` runs the method again, from a start that a field has bent further than its prior would allow.
    """
    target, misses = radius.grid, landmarks.misses(transform)
    click, long, far = _sifted(transform, landmarks, radius)
    moved = believed(landmarks, misses, far, agreed)
    wrong = far & ~moved
    heard, left_out = landmarks[~wrong], misses.copy()

    if moved.any():
        transform = refitted(transform, pull(transform, heard, moved[~wrong], agreed, target)[0], refit)
        # Where the images have led the refit away again, the user's word stands.
        if (astray := moved & _sifted(transform, landmarks, radius)[2]).any():
            bend, spline = pull(transform, heard, astray[~wrong], agreed, target)
            transform, left_out[~wrong] = bent(transform, bend), spline.left_out()[: len(heard)]
        moved = astray
    if len(heard):
        correction = Correction(transform, heard, radius, agreed, click)
        transform, radius = (
            bent(transform, correction.field(lattice_for(transform, target))),
            correction.radius(),
        )
        left_out[~wrong & ~moved] = correction.left_out()[~moved[~wrong]]
    if (long & ~far).any():  # the correction's narrow part would fold before it met these
        reach = np.linalg.norm(misses[long & ~far], axis=1).max()
        transform = nudged(transform, heard, (long & ~far)[~wrong], reach, target)
    left_out[wrong] = landmarks[wrong].misses(transform)

    if settings.landmark_mode == "exact":
        transform = through(transform, landmarks, target)
    return Guided(transform, radius, _in_source(left_out, transform), wrong)


def guided_affine(
    transform: Transform, radius: Image, agreed: Agreement, landmarks: Landmarks, settings: AffineSettings
) -> Guided:
    """Add the landmarks to an affine result, by least squares against points that stand for the images."""
    misses, motion = landmarks.misses(transform), settings.motion or "affine"
    click, _, far = _sifted(transform, landmarks, radius)
    wrong = far & ~believed(landmarks, misses, far, agreed)

    ndim = radius.grid.ndim
    points = grid_within(radius.grid, _STAND_INS**ndim).points().reshape(-1, ndim)
    both = Landmarks(
        np.r_[landmarks.source, apply_affine(transform.matrix, points)], np.r_[landmarks.target, points]
    )
    # Together they count as the few that fix an affine map, since their errors are not independent.
    weights = np.r_[~wrong / click**2, (ndim + 1) / len(points) / spread(radius, points) ** 2]

    def fit(without: int | None = None) -> Transform:
        kept = weights * (np.arange(len(weights)) != without)
        return replace(transform, matrix=both.fit(motion, transform.matrix, weights=kept))

    left_out = np.vstack([landmarks[[row]].misses(fit(row)) for row in range(len(landmarks))])
    exact = replace(transform, matrix=landmarks.fit(motion, transform.matrix))
    found = exact if settings.landmark_mode == "exact" else fit()
    return Guided(found, radius, _in_source(left_out, found), wrong)


def unaided_by_pixels(placed: Transform, landmarks: Landmarks, settings: AffineSettings) -> Guided:
    """The landmarks' own transform; what they leave open stays as `placed`."""
    motion, mirror = settings.motion or "affine", settings.mirror is not False

    def fit(pairs: Landmarks) -> Transform:
        return replace(placed, matrix=pairs.fit(motion, placed.matrix, mirror)) if len(pairs) else placed

    transform, rows = fit(landmarks), np.arange(len(landmarks))
    if settings.kind == "affine" or len(landmarks) < placed.target.ndim + 2:
        left_out = np.vstack([landmarks[[row]].misses(fit(landmarks[rows != row])) for row in rows])
    else:
        left_out = plate(transform, landmarks).left_out()
    if settings.kind != "affine":
        bend = plate(transform, landmarks).field(lattice_for(transform, placed.target, exact=True))
        transform = through(bent(transform, bend), landmarks, placed.target)
    return Guided(transform, None, _in_source(left_out, transform), ~landmarks.consistent(placed.source))


def _sifted(
    transform: Transform, landmarks: Landmarks, radius: Image
) -> tuple[float, np.ndarray, np.ndarray]:
    """The user's click deviation, the misses too long for a click, and those beyond `radius` too."""
    grid, misses = transform.target, landmarks.misses(transform)
    careful, sloppy = (
        max(n * grid.spacing.min(), share * grid.extent.max()) for n, share in (_CLICK, _SLOPPY)
    )
    lengths, spreads = np.linalg.norm(misses, axis=1), spread(radius, landmarks.target)
    near = lengths < sloppy  # longer misses are the result's: a user clicks just where it is worst
    excess = (lengths**2 / grid.ndim - spreads**2)[near]
    usual = max(np.median(excess), careful**2) if near.any() else careful**2
    click = np.sqrt(np.average([careful**2, usual], weights=[_CLICKS_PRESUMED, near.sum()]))
    return float(click), ~near, ~near & (lengths > _FAR * np.hypot(spreads, click))


def _in_source(misses: np.ndarray, transform: Transform) -> np.ndarray:
    return np.linalg.norm(misses @ transform.matrix[:-1, :-1].T, axis=1)
