"""The ground that the tissue lies on, whether that is bright or dark, and any padding around it."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from .shapes import CRACK, THREAD, closed

_RIM = 3  # pixels along a field's edge that sample the ground; thin, to stay off the tissue
_ON_GROUND = 0.8  # of the rim; the tissue may touch the rest
_LEAST_NOISE = 0.004  # of the image's range: a grey level of 8 bits
_CLEAR, _PALEST = 3.0, 0.05  # of the ground's noise, and of a dense stain: anything nearer is ground
_BOXY, _ROUND = 0.95, 0.97  # of the least rectangle or circle that holds a picture
_STEPPED = 0.7  # of an outline that runs along rows and columns, as that of a scan's tiles does
_RUN = 9  # pixels of such a run, longer than a curved outline has
_DENSE = 0.9  # the quantile of a dense stain, since the tissue may fill little of the field
_BLACK, _USUAL = 0.005, 0.75  # quantiles of the brightness: past stray dark pixels, and past any padding


def unlikeness(values: np.ndarray, field: np.ndarray) -> np.ndarray:
    """How far (n_channels, ...) values are from those at the rim of a `field`, in units of their noise.

    So grey dirt counts less than a tint.
    """
    rim = values[:, field & ~ndimage.binary_erosion(field, iterations=_RIM)]
    ground = np.median(rim, axis=1)
    apart = np.linalg.norm(rim.T - ground, axis=1)
    usual = rim[:, apart <= np.quantile(apart, _ON_GROUND)].T - ground
    scatter = usual.T @ usual / len(usual) + _LEAST_NOISE**2 * np.eye(len(ground))
    whiten = np.linalg.inv(np.linalg.cholesky(scatter))
    return np.linalg.norm(np.tensordot(whiten, (values.T - ground).T, 1), axis=0)


def stained(values: np.ndarray, field: np.ndarray) -> np.ndarray:
    """The pixels of a `field` that differ from its rim."""
    distance = unlikeness(values, field)
    if not np.ptp(distance[field]):
        return field
    # On a logarithmic scale, pale tissue is nearer to dense tissue than to the ground.
    levels = np.log(distance + max(_CLEAR, _PALEST * np.quantile(distance[field], _DENSE)))
    return field & (levels > threshold_otsu(levels[field]))


def picture(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The valid pixels, less any padding: what lies outside a rectangle, a circle or a scan's tiles."""
    if valid.ndim != 2:
        return valid
    size = max(valid.shape)
    for outer in (stained(values, valid), _lit(values, valid)):
        inner = ndimage.binary_opening(
            closed(outer, CRACK * size, fill=True), iterations=max(int(THREAD * size), 1)
        )
        if inner.any() and not inner.all() and _is_drawn(inner):
            inside = ndimage.binary_erosion(inner, iterations=_RIM + 1, border_value=1) & valid
            return inside if inside.any() else valid
    return valid


def _lit(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """All but the black, which may pad only the corners, and so be the lesser part of the rim."""
    brightness = values.max(0)
    darkest, usual = np.quantile(brightness[valid], [_BLACK, _USUAL])
    return valid & (brightness > darkest + _PALEST * (usual - darkest))


def _is_drawn(mask: np.ndarray) -> bool:
    """Whether an outline has a shape that instruments give, and specimens do not."""
    edge = mask & ~ndimage.binary_erosion(mask, border_value=1)
    at = np.argwhere(edge)
    runs = [ndimage.binary_opening(edge, np.ones(shape)) for shape in ((1, _RUN), (_RUN, 1))]
    if (runs[0] | runs[1]).sum() > _STEPPED * len(at):
        return True
    rim = np.argwhere(mask & ~ndimage.binary_erosion(mask)) @ [1, 1j]
    turned = rim[:, None] * np.exp(1j * np.radians(np.arange(90)))
    if mask.sum() > _BOXY * ((np.ptp(turned.real, 0) + 1) * (np.ptp(turned.imag, 0) + 1)).min():
        return True
    centre = np.linalg.lstsq(np.c_[2 * at, np.ones(len(at))], (at**2).sum(1))[0][:2]
    reach = np.hypot(*(np.indices(mask.shape) - centre[:, None, None]))
    return mask.sum() > _ROUND * (reach <= reach[mask].max()).sum()
