"""Two images of one kind show the same values, so that every pixel can be followed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.field import derivatives
from ...geometry.filters import blur
from ...geometry.pixels import Pixels
from ...geometry.transform import Transform
from ...runtime.progress import Progress
from ..pair.features import Smoother
from ..pair.fields import per_axis, pulled, with_shifts
from ..pair.pair import Pair
from ..pair.pyramid import fineness
from .flow import Flow
from .level import Level

# Lengths are in a level's pixels.
_ALIKE = 0.6  # the least correlation of the images' own detail; two people's brains have 0.7
_LINEAR = 4.0  # times as much of it may be unexplained as by the best combination of features
_RIGID = 150.0  # a stiffness: what does not deform on a large scale does not on a small one
_LOOSE = 0.2  # the shift of eq. 14 under which the Gaussian field is the more exact
_ON_EDGES = 2.0  # times what is left off them: that is no noise, even if the still majority makes it small
_EDGES = 0.75  # the quantile of the slopes above which a pixel lies on an edge
_SHADING = 5.0  # the width of the Gaussian mean that is taken off
_STEPS = (20, 20, 10, 6)  # on the finest levels
_WINDOW = 4.0  # over which the misfit is measured
_MATCHED = 0.12  # the misfit that is left at most, if the images are of one kind
_MENDED = 0.6  # of the misfit before; steps that fit only noise or a difference in focus leave more


def likeness(last: Level) -> int:
    """1 if the images may be of one kind and deform, -1 if one is then the other's negative, and else 0."""
    if last.prior.stiffness > _RIGID:
        return 0
    correlation = last.comparison.plain_correlation(last.transform)
    if abs(correlation) < _ALIKE or 1 - correlation**2 > _LINEAR * (1 - last.correlation**2):
        return 0
    return 1 if correlation > 0 else -1


def followed_densely(
    pair: Pair, levels: list[Level], sign: int, progress: Progress, *, uneven: bool
) -> Transform | None:
    """The finest level's transform with a shift for every pixel, if the images call for and bear that.

    The `sign` is their `likeness`. The transform is `uneven` if some part fits far worse than the rest.
    """
    last = levels[-1]
    if not sign or not _leaves_shifts(last, sign, uneven):
        return None

    transform = last.transform
    pitches = [level.comparison.pitch for level in levels[-len(_STEPS) :]]
    shares = progress.split([pitch**-2 for pitch in pitches])
    for pitch, steps, share in zip(pitches, _STEPS[-len(pitches) :], shares, strict=True):
        source = pair.source.signal.at(pitch * pair.scale(transform.matrix))
        flow = Flow(_unshaded(source, sign), _unshaded(pair.target.signal.at(pitch), 1))
        transform = replace(transform, field=(field := flow.followed(transform, steps, share)))
        if (left := _misfit(flow, transform)) > _MATCHED:
            return None
    if left > _MENDED * _misfit(flow, last.transform):
        return None
    return with_shifts(transform, field.shifts, field.grid)


def _misfit(flow: Flow, transform: Transform) -> float:
    misses, power = flow.misfit(transform, _WINDOW)
    shown = power >= power.mean()
    return float(misses[shown].sum() / (power[shown].sum() + 1e-12))


def _leaves_shifts(level: Level, sign: float, uneven: bool) -> bool:
    """Eq. 14. Noise is as strong off the edges as on them; what a wrong shift leaves is not."""
    source, target = level.comparison.plain()
    g, covered = pulled(source, level.transform, target.grid)
    seen, sharp = covered & target.valid, fineness(target.grid)
    f, g = (values / values[0][seen].std() for values in (target.values, sign * g))
    mean = (f + g) / 2
    # A difference in focus shows on the edges too, but follows their bend and not their slope.
    bends = [np.diff(mean, 2, axis, mean.take([0], axis), mean.take([-1], axis)) for axis in range(1, f.ndim)]
    focus, misses = np.array([each[0][seen] for each in (mean, *bends)]), (f - g)[0][seen]
    misses -= np.linalg.lstsq(focus @ focus.T, focus @ misses)[0] @ focus
    slopes = blur(((derivatives(mean)[:, 0] * per_axis(sharp)) ** 2).sum(0), sharp)[seen]
    edges = slopes > np.quantile(slopes, _EDGES)
    if not edges.any():
        return False
    squares, steeper = misses**2, slopes[edges].mean() - slopes[~edges].mean()
    if squares[edges].mean() - squares[~edges].mean() > _LOOSE**2 * steeper:
        return True
    return uneven and bool(np.median(squares[edges]) > _ON_EDGES * np.median(squares[~edges]))


def _unshaded(signal: Pixels, sign: float) -> Pixels:
    values = signal.values[:1] * np.float32(sign)
    return replace(signal, values=Smoother(signal.valid, _SHADING * fineness(signal.grid)).rest(values))
