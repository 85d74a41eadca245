"""The verdict: reasons not to trust a result, and mere notes on it. Each is a sentence for the user."""

from __future__ import annotations

import numpy as np

from ...geometry.grid import Grid, is_length, unit_ratio
from ...geometry.pixels import pitch_for
from ...geometry.transform import Transform
from ..pair.fields import pulled
from ..pair.pair import Pair
from ..pair.pyramid import magnification
from ..start.start import Start
from .agreement import MISFIT, Agreement

_RIVALLED = 0.7  # of the start's support
_MIN_OVERLAP = 0.4  # of the smaller image; the search covers only about a half and more
_OVERLAP_PIXELS = 32**2  # for each axis, on which the overlap is counted; a rough share will do
_MAX_EXTENT_RATIO = 3.0  # beyond it, a wrong pixel size is named as a likely cause
_MAX_ZOOM = 1.5  # against the stated pixel sizes; fixing and embedding shrink tissue less
_MAX_STRETCH = 2.0  # one way over another; more is a wrong spacing or a wrong place

UNRELATED = (
    "The images seem unrelated: no more of their detail matches than by chance. "
    "Check that they show the same place; if they do, add landmarks, or mask what differs."
)
_UNCONFIRMED = (
    "The images do not confirm this result, so it rests on the landmarks. "
    "Check the overlay, and add landmarks where it is off."
)


def doubts(start: Start, agreement: Agreement, transform: Transform, *, clicked: bool) -> list[str]:
    """Why the result is not to be trusted, the likeliest cause first; `clicked` if it has landmarks."""
    if not start.verified and clicked:
        return [_UNCONFIRMED]
    if not start.verified:
        return [*_unlike_extents(transform.source, transform.target), UNRELATED]
    found = []
    if agreement.misfit > MISFIT:
        found.append(
            f"Part of the specimen does not fit: the images do not confirm {agreement.misfit:.0%} of it. "
            "Look at the agreement; then add landmarks there, or mask each piece and register it alone."
        )
    if start.rivalry > _RIVALLED:
        found.append(
            "A quite different placement fits about as well. "
            "Check the overlay; two or three landmarks settle it."
        )
    lengths = np.linalg.svd(transform.matrix[:-1, :-1], compute_uv=False)
    if lengths[0] > _MAX_STRETCH * lengths[-1]:
        found.append(
            f"The source was stretched {lengths[0] / lengths[-1]:.1f} times more one way than another. "
            "Check the spacing of each axis, or set the motion to similarity."
        )
    return found


def notes(pair: Pair, start: Start, transform: Transform) -> list[str]:
    """What the user should know, although it is no reason for doubt."""
    source, target, found = transform.source, transform.target, []
    zoom = magnification(transform.matrix) * unit_ratio(source.unit, target.unit)
    stated = any(is_length(grid.unit) or not np.allclose(grid.spacing, 1) for grid in (source, target))
    if start.verified and stated and not 1 / _MAX_ZOOM < zoom < _MAX_ZOOM:
        found.append(
            f"{_extents(source, target)} To fit, the source was scaled by {1 / zoom:.3g}. "
            "Unless the specimen grew or shrank so, a pixel size is wrong: check the spacing of both."
        )
    if (overlap := _overlap(pair, transform)) < _MIN_OVERLAP:
        found.append(
            f"The images overlap in only {overlap:.0%} of the smaller one. "
            "Check the overlay; if it is wrong, drag the source into place or add landmarks."
        )
    if np.linalg.det(transform.matrix) < 0:
        found.append(
            "The source was mirrored to fit, so left and right are exchanged. Check that this is right."
        )
    return found


def wrong_landmarks(errors: np.ndarray, wrong: np.ndarray, unit: str | None, *, used: bool) -> list[str]:
    """A note for each pair that is plainly wrong, which is counted from 1."""
    fate = "the result passes through it" if used else "it was left out"
    return [
        f"Landmark {row + 1} is {errors[row]:.3g} {unit or 'units'} from what the images and the other pairs "
        f"say, and {fate}. Move or delete it; if that part really lies there, add another pair beside it."
        for row in np.flatnonzero(wrong)
    ]


def _unlike_extents(source: Grid, target: Grid) -> list[str]:
    ratio = source.extent.max() * unit_ratio(source.unit, target.unit) / target.extent.max()
    if 1 / _MAX_EXTENT_RATIO < ratio < _MAX_EXTENT_RATIO:
        return []
    return [
        f"{_extents(source, target)} "
        "Unless one shows just a part of the other, a pixel size is wrong: check the spacing of both."
    ]


def _extents(source: Grid, target: Grid) -> str:
    sizes = [
        " x ".join(f"{side:.6g}" for side in grid.extent) + f" {grid.unit or 'units'}"
        for grid in (source, target)
    ]
    return f"The source's extent is {sizes[0]} and the target's is {sizes[1]}."


def _overlap(pair: Pair, transform: Transform) -> float:
    """The share of the smaller image that lies on the other."""
    shares = []
    for one, other, matrix in (
        (pair.target, pair.source, transform.matrix),
        (pair.source, pair.target, np.linalg.inv(transform.matrix)),
    ):
        pitch = pitch_for(one.grid, _OVERLAP_PIXELS * one.grid.ndim)
        pixels = one.signal.at(pitch)
        _, covered = pulled(
            other.signal.at(pitch * magnification(matrix)),
            Transform(other.grid, one.grid, matrix),
            pixels.grid,
        )
        shares.append(covered[pixels.valid].mean())
    return float(max(shares))
