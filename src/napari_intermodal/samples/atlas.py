"""A small generated brain atlas, and stained sections of any atlas whose plane and regions are known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..atlas.reference.atlas import Atlas
from ..atlas.reference.ontology import Ontology, Region
from ..atlas.reference.plane import Plane, View
from ..geometry.field import Field
from ..geometry.filters import blur
from ..geometry.grid import Grid, homogeneous, rotation
from ..geometry.image import Image
from ..geometry.transform import Transform

_REGIONS = (  # each with its brightness in the reference
    (Region(1, "Brain", "root", None, "#ffffff"), 0),
    (Region(2, "Cortex", "CTX", 1, "#70c070"), 0),
    (Region(3, "Deep nuclei", "DN", 1, "#f08090"), 0),
    (Region(10, "Cortex, outer layer", "CTXo", 2, "#2fa850"), 150),
    (Region(11, "Cortex, inner layer", "CTXi", 2, "#90d860"), 190),
    (Region(20, "White matter", "wm", 1, "#cccccc"), 60),
    (Region(30, "Brain stem", "BS", 1, "#ff9b50"), 115),
    (Region(40, "Striatum", "STR", 3, "#80b0f0"), 170),
    (Region(41, "Thalamus", "TH", 3, "#ff7080"), 160),
    (Region(42, "Red nucleus", "RN", 3, "#e040a0"), 215),
    (Region(43, "Colliculus", "COL", 3, "#c080ff"), 200),
    (Region(44, "Amygdala", "AMY", 3, "#e0d040"), 225),
    (Region(50, "Fibre tract", "ft", 1, "#909090"), 45),
    (Region(60, "Ventricle", "V", 1, "#5060a0"), 20),
    (Region(614454277, "Hippocampus", "HIP", 2, "#00c0c0"), 235),
)
# Ellipsoids, as an id, a centre and radii: from front to back, from top to bottom, and out from the midline.
_NUCLEI = (
    (40, (-0.45, -0.05, 0.32), (0.36, 0.3, 0.17)),
    (41, (0.1, 0.05, 0.17), (0.36, 0.24, 0.2)),
    (614454277, (0.2, -0.3, 0.3), (0.4, 0.11, 0.22)),
    (44, (-0.02, 0.38, 0.47), (0.26, 0.12, 0.11)),
    (43, (0.6, -0.1, 0.13), (0.22, 0.17, 0.14)),
    (42, (0.42, 0.33, 0.24), (0.24, 0.1, 0.08)),
    (60, (-0.3, -0.2, 0.1), (0.35, 0.14, 0.05)),
)
# Oblique rods, as where they cross the middle plate and how they drift: they tell neighbouring plates apart.
_TRACTS = (
    ((0.3, 0.2), (0.5, -0.2)),
    ((0.1, 0.5), (-0.3, 0.5)),
    ((-0.3, 0.25), (0.9, 0.3)),
    ((0.5, 0.1), (-0.8, 0.3)),
    ((-0.5, 0.12), (-0.5, -0.5)),
)


class Section(NamedTuple):
    """A generated section, with the true id of each pixel and the (n, 2) world coordinates of its cells."""

    image: Image
    labels: Image
    cells: np.ndarray


def toy_atlas(shape: tuple[int, int, int] = (72, 104, 136)) -> Atlas:
    """A brain-like body of 12 by 8 by 10 mm, with two layers of cortex around nuclei and tracts."""
    z, y, x = np.meshgrid(
        *(np.linspace(-1, 1, n, dtype=np.float32) for n in shape), indexing="ij", sparse=True
    )
    x = np.abs(x)
    notch = 0.14 * np.exp(-((x / 0.08) ** 2)) * (y < 0)
    radius = np.sqrt(np.abs(z / 0.97) ** 3 + (y / 0.84) ** 2 + (x / (0.84 + 0.1 * z + 0.12 * y)) ** 2) + notch
    ids = np.select([radius > 1, radius > 0.9, radius > 0.79, radius > 0.73], [0, 10, 11, 20], 30)
    ids[(ids > 0) & (y > 0.3) & (x < 0.25 + 0.2 * z)] = 30
    for id_, centre, radii in _NUCLEI:
        inside = sum(((axis - c) / r) ** 2 for axis, c, r in zip((z, y, x), centre, radii, strict=True)) < 1
        ids[inside & (radius < 0.8)] = id_
    for start, drift in _TRACTS:
        off = np.hypot(y - start[0] - drift[0] * z, x - start[1] - drift[1] * z)
        ids[(off < 0.055) & (radius < 0.75)] = 50
    brightness = np.select([ids == region.id for region, _ in _REGIONS], [value for _, value in _REGIONS])
    reference = np.rint(blur(brightness, (0.5, 0.7, 0.7))).astype(np.uint8)
    return Atlas(
        Image(reference, spacing=np.divide((12_000, 8000, 10_000), shape), unit="um"),
        ids.astype(np.uint32),
        ontology=Ontology(region for region, _ in _REGIONS),
    )


def brain_section(
    atlas: Atlas,
    plane: Plane | float,
    *,
    cut: str = "coronal",
    angle: float = 0.0,
    size: int = 420,
    seed: int = 0,
) -> Section:
    """Cut a plate, bend and turn it, and stain it: dark cells at a density that differs by region.

    Parameters
    ----------
    atlas : Atlas
    plane : Plane or float
        Its depth is that of the image's centre.
    cut : str
    angle : float
        How far the section is turned, in degrees.
    size : int
        The side of the square RGB image, which states no pixel size.
    seed : int

    Returns
    -------
    image : Image
    labels : Image
        The true id of each pixel.
    cells : (n, 2) ndarray
        The cells' world coordinates.
    """
    rng = np.random.default_rng(seed)
    reference, ids = View(atlas, cut).cut(plane if isinstance(plane, Plane) else Plane(plane))
    transform = _mounting(ids.grid, size, angle, rng)
    labels = transform.warp_labels(ids)
    found, regions = np.unique(labels.data, return_inverse=True)
    density = np.where(found > 0, 0.1 + rng.beta(1, 2, len(found)), 0)[regions]
    tissue = blur(labels.data > 0, (1, 1)) * (0.5 + transform.warp(reference).data / reference.data.max())
    counts = rng.poisson(2 * density)
    stain = 0.25 * blur(counts, (0.7, 0.7)) + 0.2 * tissue
    colours = 238 * np.exp(-stain[..., None] * [1.1, 1.5, 0.6]) + rng.normal(0, 4, (size, size, 3))
    cells = np.argwhere(counts > 4).astype(float)
    return Section(Image(colours.clip(0, 255).astype(np.uint8)), labels, cells)


def _mounting(plate: Grid, size: int, angle: float, rng: np.random.Generator) -> Transform:
    """A turn, a few percent of stretch, and a smooth bend of about 1% of the side."""
    grid = Grid((size, size), np.eye(3))
    linear = rotation(np.radians(angle)) @ (np.eye(2) + rng.normal(0, 0.025, (2, 2)))
    linear *= 1.1 * plate.extent.max() / size
    bends = blur(rng.standard_normal((2, 96, 96)), (6, 6))[:, 24:-24, 24:-24]
    field = Field(0.4 * (bends - bends[:, 24:25, 24:25]) / bends.std(), grid.resized((48, 48)))
    return Transform(plate, grid, homogeneous(linear, plate.centre - linear @ grid.centre), field)
