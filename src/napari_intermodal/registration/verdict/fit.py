"""How much information two overlaid images share."""

from __future__ import annotations

import numpy as np
from scipy.special import entr

from ...geometry.pixels import pitch_for
from ...geometry.sampling import draw
from ...geometry.transform import Transform
from ...mixture import kmeans, nearest_centre
from ..pair.fields import pulled
from ..pair.pair import Pair
from ..pair.pyramid import magnification

_CLASSES = 8  # of each image; more would show information by chance
_PIXELS = 128**2  # on which the fit is measured, some 250 for each cell of the histogram
_THINNING, _ROUNDS = 11, 3  # of K-means; few pixels and rounds, since the centres only have to spread


def overlay_fit(pair: Pair, transform: Transform) -> float:
    """The mutual information of both images' classes where they overlap, over their mean entropy."""
    pitch = pitch_for(pair.target.grid, _PIXELS)
    target = pair.target.signal.at(pitch)
    source, covered = pulled(
        pair.source.signal.at(pitch * magnification(transform.matrix)), transform, target.grid
    )
    both = covered & target.valid
    if both.sum() < _CLASSES**2:
        return 0.0
    a, b = (
        nearest_centre(v, kmeans(v[:, ::_THINNING], _CLASSES, iterations=_ROUNDS))
        for v in (draw(source, both, both.size), draw(target.values, both, both.size))
    )
    joint = np.bincount(a * _CLASSES + b, minlength=_CLASSES**2).reshape(_CLASSES, -1) / len(a)
    apart = entr(joint.sum(0)).sum() + entr(joint.sum(1)).sum()
    return float(2 * (apart - entr(joint).sum()) / max(apart, 1e-9))
