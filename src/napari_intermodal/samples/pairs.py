"""Pairs of images in two modalities, with the transform that truly lines them up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from skimage import color, data, draw

from ..geometry.field import Field
from ..geometry.filters import blur
from ..geometry.grid import Grid, homogeneous, rotation
from ..geometry.image import Image
from ..geometry.transform import Transform


class KnownPair(NamedTuple):
    """A source, a target, and the true transform between them."""

    source: Image
    target: Image
    truth: Transform

    def error(self, transform: Transform) -> float:
        """The mean distance from where a transform puts the source's points to where they belong."""
        points = self.source.grid.resized((24, 24)).points()[2:-2, 2:-2].reshape(-1, 2)
        misses = transform.source_to_target(points) - self.truth.source_to_target(points)
        return float(np.linalg.norm(misses, axis=1).mean())


def stained_section(*, seed: int = 0) -> KnownPair:
    """A fluorescence-like rendering of a stained section, turned and bent, and the section itself.

    The target is scikit-image's ``immunohistochemistry``: colonic glands, from the Center for Microscopy And
    Molecular Imaging. In the source, its haematoxylin glows blue and its DAB green.

    Returns
    -------
    source, target : Image
    truth : Transform
    """
    rng = np.random.default_rng(seed)
    target = Image(data.immunohistochemistry())
    haematoxylin, _, dab = np.moveaxis(color.rgb2hed(target.data), -1, 0)
    nuclei, marker = ((stain / np.percentile(stain, 99.7)).clip(0, 1) ** 1.5 for stain in (haematoxylin, dab))
    glow = blur(np.stack([0.1 * nuclei, 0.75 * marker + 0.25 * nuclei, nuclei]), (0.8, 0.8))
    truth = _known_warp(Grid((400, 400), np.eye(3)), target.grid, rng, degrees=12, bend=7)
    light = truth.inverse().warp(np.moveaxis(glow, 0, -1)).data
    photons = rng.poisson(80 * light + 1)
    return KnownPair(Image((3 * photons).clip(0, 255).astype(np.uint8)), target, truth)


def ellipses(*, seed: int = 0, side: int = 256) -> KnownPair:
    """The turbo HMM paper's synthetic data: elliptical cells of three kinds, in two modalities.

    Returns
    -------
    source, target : Image
        `side` pixels across.
    truth : Transform
    """
    rng = np.random.default_rng(seed)
    kinds = np.zeros((side, side), np.uint8)
    for _ in range(round(100 * (side / 256) ** 2)):
        (y, x), (a, b) = rng.uniform(0, side, 2), rng.uniform(5, 14, 2)
        kinds[draw.ellipse(y, x, a, b, kinds.shape, rng.uniform(0, np.pi))] = rng.integers(1, 4)
    grid = Image(kinds).grid
    truth = _known_warp(grid, grid, rng, degrees=0, bend=5)

    def imaged(cells: np.ndarray, means: tuple[float, ...]) -> Image:
        return Image(rng.normal(np.take(means, cells), 0.06).astype(np.float32))

    moved = truth.warp_labels(kinds).data
    return KnownPair(imaged(kinds, (0.1, 0.4, 0.65, 0.9)), imaged(moved, (0.45, 0.9, 0.15, 0.68)), truth)


def _known_warp(
    source: Grid, target: Grid, rng: np.random.Generator, degrees: float, bend: float
) -> Transform:
    """A turn about the centres, after a smooth random field whose shifts are about `bend` pixels long."""
    turn = rotation(np.radians(degrees))
    coarse = target.resized((64, 64))
    shifts = blur(rng.standard_normal((2, 128, 128), np.float32), (8, 8))[:, 32:-32, 32:-32]
    shifts = shifts * np.float32(bend / coarse.spacing[0] / np.linalg.norm(shifts, axis=0).mean())
    matrix = homogeneous(turn, source.centre - turn @ target.centre)
    return Transform(source, target, matrix, Field(shifts, coarse))
