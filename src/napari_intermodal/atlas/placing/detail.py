"""Filters that look at the tissue alone, so that its outline does not pass for detail."""

from __future__ import annotations

import numpy as np

from ...geometry.filters import blur

FINE, BROAD = 0.8, 4.0  # the band of detail, in pixels: finer is noise, and broader is shading
NO_TISSUE = 1e-3  # a share below which a local mean fades to 0
UNEXPLAINED_FLOOR = 1e-3  # of the detail; bounds the score of a perfect fit
DETAIL_SAY = 0.4  # of a correlation of details, beside the outlines' overlap: before a fit, they meet loosely


def local_mean(values: np.ndarray, share: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian average over `sigma` pixels, in which each counts by its `share` of tissue."""
    widths = [sigma] * share.ndim
    return blur(values * share, widths) / (blur(share, widths) + NO_TISSUE)


def unit_detail(values: np.ndarray, share: np.ndarray, fine: float = FINE) -> np.ndarray:
    """The tissue's structure between `fine` and `BROAD` pixels, as a flat vector of length 1."""
    detail = ((local_mean(values, share, fine) - local_mean(values, share, BROAD)) * share).ravel()
    return detail / (np.linalg.norm(detail) + 1e-9)
