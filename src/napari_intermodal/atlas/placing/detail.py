"""Filters that look at the tissue alone, so that its outline does not pass for detail."""

from __future__ import annotations

import numpy as np

from ...geometry.filters import blur


def local_mean(values: np.ndarray, share: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian average over `sigma` pixels, in which each counts by its `share` of tissue."""
    widths = [sigma] * share.ndim
    return blur(values * share, widths) / (blur(share, widths) + 1e-3)


def unit_detail(values: np.ndarray, share: np.ndarray, fine: float = 0.8) -> np.ndarray:
    """The tissue's structure between `fine` and 4 pixels, as a flat vector of length 1."""
    detail = ((local_mean(values, share, fine) - local_mean(values, share, 4)) * share).ravel()
    return detail / (np.linalg.norm(detail) + 1e-9)
