"""A pair of images with its right answer. Everything is in array indices, with any channels last."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from known_warps import known_pair, waves
from scipy import ndimage as ndi


@dataclass(frozen=True)
class Case:
    name: str
    source: np.ndarray
    target: np.ndarray
    source_points: np.ndarray
    target_points: np.ndarray
    objects: tuple[np.ndarray, np.ndarray] | None = None  # label images of the source and the target
    slack: float = 0.0  # the truth's own error, in pixels: a pair within it is not lost
    spacing: np.ndarray | None = None  # if the pixels are not square

    @property
    def ndim(self):
        return self.target_points.shape[1]

    @property
    def shape(self):
        """The target's, without channels."""
        return self.target.shape[: self.ndim]

    def greys(self):
        """The source and the target, each as the mean of its channels."""
        return [
            image.reshape(*image.shape[: self.ndim], -1).mean(-1, np.float32)
            for image in (self.source, self.target)
        ]


class Answer(NamedTuple):
    """What a contender makes of a case."""

    mapping: np.ndarray
    radii: np.ndarray | None = None  # the uncertainty, in source pixels
    trusted: bool = True


def darkened(image):
    """Invert an image whose border is bright and even."""
    border = np.concatenate([image.take([0, -1], axis).ravel() for axis in range(image.ndim)])
    glass = np.median(border)
    even = np.median(np.abs(border - glass)) < 0.25 * image.std()
    return np.maximum(glass - image, 0) if even and glass > image.mean() else image


def random_mapping(shape, seed, rms, scale, linear=None):
    """Shifts of about `rms` pixels that stay alike over `scale` pixels, then `linear` about the centre."""
    pixels, shifts = np.indices(shape), waves(shape, seed, rms, scale) / 16
    for _ in range(4):  # sixteen small steps cannot fold, where one large step might
        shifts = shifts + [through(pixels + shifts, axis) for axis in shifts]
    if linear is None:
        return pixels + shifts
    centre = (np.array(shape) - 1) / 2
    return np.moveaxis((np.moveaxis(pixels + shifts, 0, -1) - centre) @ linear.T + centre, -1, 0)


def through(mapping, image, order=1):
    """An image of the source's grid, as the target's grid sees it. Labels take order 0."""
    return ndi.map_coordinates(image, mapping, None if order == 0 else np.float32, order, mode="nearest")


def mapped_case(name, source, target, mapping, where=True, objects=None):
    """Scored on every 11th pixel of `where` that is 4 pixels or more inside both images."""
    pixels, ndim = np.indices(mapping.shape[1:]), len(mapping)
    for indices, image in ((pixels, target), (mapping, source)):
        for axis in range(ndim):
            where = where & (indices[axis] >= 4) & (indices[axis] <= image.shape[axis] - 5)
    source_points, target_points = (each[:, where].T[::11].astype(float) for each in (mapping, pixels))
    if objects is not None:
        objects = objects, through(mapping, objects, 0)
    return Case(name, source, target, source_points, target_points, objects)


def tiny_case(ndim):
    """For warming up. On a smaller pair the default would skip the turbo HMM, and not compile it."""
    pair = known_pair((256, 256) if ndim == 2 else (80, 80, 80), rms=1, scale=8)
    return mapped_case("tiny", pair.source, pair.target, pair.truth)
