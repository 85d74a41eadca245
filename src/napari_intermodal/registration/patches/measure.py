"""The bending energy, which the quality measure (eq. 6) holds against the mutual information."""

from __future__ import annotations

import numpy as np


def bending_products(maps: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The (n, n) inner products of (n, height, width) maps whose squares are their bending energies.

    The trace is the energy of a field whose components are the maps, in the unit of `spacing`.
    """
    down, across = np.diff(maps, axis=1), np.diff(maps, axis=2)
    (dy, dx), products = spacing, np.zeros((len(maps), len(maps)))
    for slopes, axis, weight in ((down, 1, dy**-4), (down, 2, 2 / (dy * dx) ** 2), (across, 2, dx**-4)):
        curvatures = np.diff(slopes, axis=axis).reshape(len(maps), -1)
        products += weight * dy * dx * (curvatures @ curvatures.T)
    return products
