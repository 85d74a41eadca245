"""Find the tissue's outline: where a solid stain ends, or around the specks of a sparse one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...geometry.filters import blur, resize
from ...geometry.pixels import Pixels
from . import ground
from .shapes import CRACK, THREAD, closed, grown, without_dust

# Lengths are shares of the image's longer side.
_WALL = 1 / 28  # the thickest rim of a bubble, and its least radius
_ROUND = 0.6  # of a bubble, the share that the widest disc in it covers
_BRIDGE = 1 / 8  # the ball that is rolled around specks
_BARE = 0.02  # of the tissue's width: the outer layer, which has few cells
_CROWD = 1 / 30  # the neighbourhood in which a speck needs company
_NEAR, _WIDER = 0.3, 2  # times that: a speck whose near density is far below the wider is a stray
_LONE = 0.015  # of the density of a well-stained part
_CLEAR = 4.0  # times the ground's noise
_POROUS = 0.12  # a stain with this share of bare pores consists of specks
_MIN_SPECKS = 60  # fewer are the pieces or the ventricles of a solid stain
_SPARSE = 0.7  # a stain that fills less of its own outline leaves that in doubt
_CUT_OFF = 0.9  # a piece that meets the image's edge over this share of its own width goes on beyond it


class Tissue(NamedTuple):
    """The tissue of an image.

    Attributes
    ----------
    inside : ndarray of bool
        Whole pieces, without holes or dust.
    shown : ndarray
        From 0 to 1: how well the stain bears that out near each pixel. It does not in a gap that was closed.
    speckled : bool
        Whether the stain consists of specks. The outline is then only an estimate.
    """

    inside: np.ndarray
    shown: np.ndarray
    speckled: bool = False


def find_tissue(fine: Pixels, n_pixels: int) -> Tissue:
    """The tissue on about `n_pixels` square pixels. A few times as many `fine` ones show a stain's grain."""
    pixels = fine.within(n_pixels)
    smooth = blur(pixels.values, [1.0] * pixels.grid.ndim)
    field = ground.picture(smooth, pixels.valid)
    stained = ground.stained(smooth, field)
    solid = _without_neighbours(_solid(stained))
    tissue = Tissue(solid, ~grown(solid & ~stained, CRACK * max(solid.shape)))
    if field.ndim == 2:
        fine_field = (resize(field, fine.grid.shape) > 0.5) & fine.valid
        if _is_speckled(ground.stained(fine.values, fine_field), stained, solid):
            tissue = _around_specks(ground.unlikeness(fine.values, fine_field) * fine_field, field)
    inside = tissue.inside & field
    return tissue._replace(inside=inside) if inside.any() else Tissue(pixels.valid, pixels.valid)


def _solid(stained: np.ndarray) -> np.ndarray:
    size = max(stained.shape)
    whole = closed(stained, CRACK * size)
    whole = closed(_without_bubbles(whole) if whole.ndim == 2 else whole, CRACK * size, fill=True)
    return without_dust(ndimage.binary_opening(whole, iterations=max(int(THREAD * size), 1)))


def _without_bubbles(mask: np.ndarray) -> np.ndarray:
    """Drop the thin walls around wide, round holes."""
    size = max(mask.shape)
    holes, n = ndimage.label(ndimage.binary_fill_holes(mask) & ~mask)
    radii = np.r_[0, ndimage.maximum(ndimage.distance_transform_edt(holes), holes, range(1, n + 1))]
    bubbles = (radii > _WALL * size) & (np.pi * radii**2 > _ROUND * np.bincount(holes.ravel()))
    thick = grown(~grown(~mask, _WALL * size / 2), _WALL * size / 2)
    return mask & (thick | ~grown(bubbles[holes], _WALL * size)) if thick.any() else mask


def _without_neighbours(mask: np.ndarray) -> np.ndarray:
    """Drop the lesser pieces that the frame cuts through."""
    pieces, _ = ndimage.label(mask)
    sizes = np.bincount(pieces[mask], minlength=1)
    on_edge = mask & ~ndimage.binary_erosion(np.ones_like(mask), iterations=2)
    contact = np.bincount(pieces[on_edge], minlength=len(sizes)) / 2
    cut = (contact > _CUT_OFF * sizes ** (1 - 1 / mask.ndim)) & (sizes < sizes.max() / 2)
    return mask & ~cut[pieces]


def _is_speckled(fine: np.ndarray, coarse: np.ndarray, solid: np.ndarray) -> bool:
    """Whether the stain comes in many specks, and not in a few pieces that lie apart."""
    patches = closed(fine, THREAD * max(fine.shape))
    pores = patches & ~fine
    if (
        pores.sum() > _POROUS * patches.sum()
        and ndimage.label(pores)[1] + ndimage.label(fine)[1] > _MIN_SPECKS
    ):
        return True
    loose = closed(coarse, _BRIDGE * max(coarse.shape), fill=True)
    return solid.sum() < _SPARSE * loose.sum() and ndimage.label(coarse)[1] > _MIN_SPECKS


def _around_specks(unlikeness: np.ndarray, field: np.ndarray) -> Tissue:
    size = max(field.shape)
    specks = resize(np.log(np.maximum(unlikeness / _CLEAR, 1)), field.shape)
    near, density, wider = (blur(specks, [share * _CROWD * size] * 2) for share in (_NEAR, 1, _WIDER))
    usual = float(np.sum(density**2) / (np.sum(density) + 1e-9))  # that around a typical speck
    crowd = (specks > 0) & (density > _LONE * usual) & (near > wider / 2)
    hull = without_dust(closed(crowd, _BRIDGE * size, fill=True))
    hull = ndimage.binary_opening(hull, iterations=max(int(2 * THREAD * size), 1))
    inside = grown(without_dust(hull), _BARE * np.sqrt(hull.sum()))
    return Tissue(inside, (density / (usual + 1e-9)).clip(0, 1), speckled=True)
