"""The places where a classification is least certain, which are also where to paint next."""

from __future__ import annotations

import numpy as np
from scipy import ndimage as ndi

from ..geometry.filters import blur

# In pixels: doubt is averaged over this, so that a sharp border, which is only mixed, counts little.
WIDTH = 4.0
_APART = 41  # in pixels: each place is the worst in a square of this side
_PLANES_APART = 7  # and in so many planes, or one object would be visited in each
_LEAST = 0.02  # less mixedness than this is certainty


def uncertain_places(mixedness: np.ndarray, n: int) -> np.ndarray:
    """The (up to n, ndim) indices of the worst places in a map of mixedness, the worst first."""
    doubt, lead = blur(mixedness, [WIDTH] * 2), mixedness.ndim - 2
    window = [_PLANES_APART] * lead + [_APART] * 2
    # The blur repeats the outermost pixels, which would make the image's edge count most.
    rows, columns = (blur(np.pad(np.ones(side), 1), [WIDTH])[1:-1] for side in mixedness.shape[-2:])
    doubt = doubt * np.outer(rows, columns) ** 2 * (mixedness > 0)
    peaks = np.argwhere((doubt == ndi.maximum_filter(doubt, window)) & (doubt > _LEAST))
    peaks = peaks[np.argsort(-doubt[*peaks.T], kind="stable")]
    places: list[np.ndarray] = []
    while len(peaks) and len(places) < n:  # a plateau is one place
        places.append(peaks[0])
        peaks = peaks[(2 * np.abs(peaks - peaks[0]) > window).any(1)]
    return np.array(places, int).reshape(-1, mixedness.ndim)
