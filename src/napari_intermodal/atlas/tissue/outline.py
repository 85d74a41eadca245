"""Tell the tissue from its ground, whether that is bright or dark."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from ...geometry.filters import blur
from ...geometry.pixels import Pixels

_DUST = 0.04  # of the largest piece
_BOXY = 0.95  # an outline that fills this much of a rectangle is the edge of a picture
_SPARSE = 0.7  # a stain that fills less of its own outline leaves that in doubt


def find_tissue(pixels: Pixels) -> np.ndarray:
    """The pixels that differ from the image's rim, as whole pieces without holes or dust.

    The pixels should be about as long as wide, and a few hundred across.
    """
    smooth = blur(pixels.values, [1.0] * pixels.grid.ndim)
    tissue = _pieces(_unlike_rim(smooth, pixels.valid))
    if tissue.ndim == 2 and _is_boxy(tissue):  # a picture on a larger canvas
        picture = ndimage.binary_erosion(tissue, iterations=4)
        tissue = _pieces(_unlike_rim(smooth, picture)) if picture.any() else tissue
    return tissue & pixels.valid if (tissue & pixels.valid).any() else pixels.valid


def _unlike_rim(values: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Colours are compared in units of the ground's own variation, so grey dirt counts less than a tint."""
    rim = values[:, field & ~ndimage.binary_erosion(field, iterations=3)]
    ground = np.median(rim, axis=1)
    apart = np.linalg.norm(rim.T - ground, axis=1)
    usual = rim[:, apart <= np.quantile(apart, 0.8)].T - ground  # the tissue may touch the rim
    scatter = usual.T @ usual / len(usual) + 0.004**2 * np.eye(len(ground))
    whiten = np.linalg.inv(np.linalg.cholesky(scatter))
    distance = np.linalg.norm(np.tensordot(whiten, (values.T - ground).T, 1), axis=0)
    if not np.ptp(distance[field]):
        return field
    # On a logarithmic scale, pale tissue is nearer to dense tissue than to the ground.
    floor = max(3.0, 0.05 * np.quantile(distance[field], 0.9))
    levels = np.log(distance + floor)
    return field & (levels > threshold_otsu(levels[field]))


def _pieces(stained: np.ndarray) -> np.ndarray:
    size = max(stained.shape)
    solid = _without_dust(
        ndimage.binary_opening(_filled(stained, size / 150), iterations=max(size // 100, 1))
    )
    loose = _without_dust(ndimage.binary_opening(_filled(stained, size / 12), iterations=max(size // 50, 1)))
    return loose if solid.sum() < _SPARSE * loose.sum() and _is_speckled(stained, loose) else solid


def _is_speckled(stained: np.ndarray, outline: np.ndarray) -> bool:
    """Whether the stain comes in many specks, and not in a few pieces that lie apart."""
    return ndimage.label(stained & outline)[1] > 20


def _filled(mask: np.ndarray, radius: float) -> np.ndarray:
    """Close the gaps that a ball cannot enter, and fill the holes."""
    if not mask.any():
        return mask
    margin = int(radius) + 2
    grown = ndimage.distance_transform_edt(~np.pad(mask, margin)) <= radius
    closed = ndimage.distance_transform_edt(ndimage.binary_fill_holes(grown)) > radius
    return closed[(slice(margin, -margin),) * mask.ndim]


def _without_dust(mask: np.ndarray) -> np.ndarray:
    pieces, _ = ndimage.label(mask)
    sizes = np.bincount(pieces[mask], minlength=1)
    return mask & (sizes >= _DUST * sizes.max())[pieces]


def _is_boxy(mask: np.ndarray) -> bool:
    if not mask.any():
        return False
    at = np.argwhere(mask & ~ndimage.binary_erosion(mask)) @ [1, 1j]
    turned = at[:, None] * np.exp(1j * np.radians(np.arange(90)))
    return mask.sum() > _BOXY * ((np.ptp(turned.real, 0) + 1) * (np.ptp(turned.imag, 0) + 1)).min()
