"""How well a transform fits, and reasons to doubt it."""

from __future__ import annotations

import numpy as np
from scipy.special import entr

from ...geometry.grid import Grid, unit_ratio
from ...geometry.pixels import pitch_for
from ...geometry.transform import Transform
from ...mixture import kmeans, nearest_centre
from ..pair.comparison import Comparison
from ..pair.fields import pulled
from ..pair.pair import Pair
from ..pair.pyramid import magnification
from ..start.start import Start

_CLASSES = 8
_PIXELS = 128**2
_MIN_OVERLAP = 0.4
_MAX_EXTENT_RATIO = 3.0
_MAX_STRETCH = 2.0
_RIVALLED = 1.6  # the start must fit this many times better than any other
_LUCK = {2: 28, 3: 70}  # what a search finds in noise: this correlation over the root of the pixel count

UNRELATED = (
    "The images seem unrelated: little of their fine detail matches. "
    "Check that they show the same place; if they do, add landmarks, mask what differs, or try mirror."
)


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
        nearest_centre(v, kmeans(v[:, ::11], _CLASSES, iterations=3))
        for v in (source[:, both], target.values[:, both])
    )
    joint = np.bincount(a * _CLASSES + b, minlength=_CLASSES**2).reshape(_CLASSES, -1) / len(a)
    apart = entr(joint.sum(0)).sum() + entr(joint.sum(1)).sum()
    return float(2 * (apart - entr(joint).sum()) / max(apart, 1e-9))


def doubts(pair: Pair, start: Start, transform: Transform) -> list[str]:
    """Sentences for the user, the likeliest cause first."""
    found = [_wrong_pixel_size(transform.source, transform.target)]
    if _seem_unrelated(pair, start, transform):
        found.append(UNRELATED)
    elif start.margin is not None and start.margin < _RIVALLED:
        found.append(
            "A quite different placement fits about as well. "
            "Check the overlay; two or three landmarks settle it."
        )
    if (overlap := _overlap(pair, transform)) < _MIN_OVERLAP:
        found.append(
            f"The images overlap in only {overlap:.0%} of the smaller one, which is little to go by. "
            "Check the overlay; if it is wrong, drag the source into place or add landmarks."
        )
    lengths = np.linalg.svd(transform.matrix[:-1, :-1], compute_uv=False)
    if lengths[0] > _MAX_STRETCH * lengths[-1]:
        found.append(
            f"The source was stretched {lengths[0] / lengths[-1]:.1f} times more one way than another. "
            "Check the spacing of each axis, or set the motion to similarity."
        )
    if np.linalg.det(transform.matrix) < 0:
        found.append(
            "The source was mirrored to fit, so left and right are exchanged. Check that this is right."
        )
    return [sentence for sentence in found if sentence]


def _seem_unrelated(pair: Pair, start: Start, transform: Transform) -> bool:
    """Whether the fine detail is less alike than it must be; that is more if other placements did as well."""
    comparison = Comparison(pair, transform.matrix, pair.pitch(pair.scale(transform.matrix), (224**2, 64**3)))
    needed = 0.4 if start.margin is None else np.interp(start.margin, (_RIVALLED, 2.3), (0.7, 0.3))
    needed *= 0.4 if transform.field is None else 1  # any field can raise the likeness that much
    smaller = min(comparison.source.valid.sum(), comparison.target.valid.sum())
    by_luck = min(_LUCK[pair.target.grid.ndim] / np.sqrt(smaller), 0.6)
    return comparison.shared(transform).correlations[0] < max(needed, by_luck)


def _wrong_pixel_size(source: Grid, target: Grid) -> str | None:
    ratio = source.extent.max() * unit_ratio(source.unit, target.unit) / target.extent.max()
    if 1 / _MAX_EXTENT_RATIO < ratio < _MAX_EXTENT_RATIO:
        return None
    sizes = [
        " x ".join(f"{side:.6g}" for side in grid.extent) + f" {grid.unit or 'units'}"
        for grid in (source, target)
    ]
    return (
        f"The source's extent is {sizes[0]} and the target's is {sizes[1]}. "
        "Unless one shows just a part of the other, a pixel size is wrong: check the spacing of both."
    )


def _overlap(pair: Pair, transform: Transform) -> float:
    """The share of the smaller image that lies on the other."""
    shares = []
    for one, other, matrix in (
        (pair.target, pair.source, transform.matrix),
        (pair.source, pair.target, np.linalg.inv(transform.matrix)),
    ):
        pitch = pitch_for(one.grid, 32**2 * one.grid.ndim)
        pixels = one.signal.at(pitch)
        _, covered = pulled(
            other.signal.at(pitch * magnification(matrix)),
            Transform(other.grid, one.grid, matrix),
            pixels.grid,
        )
        shares.append(covered[pixels.valid].mean())
    return float(max(shares))
