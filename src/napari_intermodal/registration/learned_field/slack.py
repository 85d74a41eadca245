"""Where the prior gives way: parts that move far more than the rest of the specimen."""

from __future__ import annotations

import numpy as np
from scipy import ndimage as ndi

from ...geometry.grid import Grid
from ...geometry.transform import Transform
from ...runtime.progress import Progress
from ..pair.fields import blended
from ..pair.pyramid import fineness
from .flow import Flow
from .level import Level, Slack

# Lengths are in pixels of the level that judges.
_WINDOW = 2.5  # over which the misfit is measured
_FAINT = 0.3  # of the mean power: it counts as a match, so that noise is no misfit
_UNUSUAL, _PLAIN_MISFIT = 8.0, 0.3  # a part that does not fit has so many times the usual misfit, and this
_MIN_PART = 14.0  # across; in a smaller one, the images may merely look different
_MARGIN = 5.0  # by which the slack reaches beyond it
_MENDED = 0.6  # of its misfit is left at most, if that was one of place; of a hidden part, 0.7 or more
_FLOW_STEPS = (10, 60)  # a far part falls into place from its rim inwards, which takes many
_FLOW_WORK = 1e6  # pixels times steps, so that the cheap coarse levels get the most
_REFITTED = 2  # the finest levels


class Misfits:
    """The parts where a transform fits far worse than is usual in its pair; false if there are none."""

    def __init__(self, levels: list[Level]) -> None:
        self._judge = Flow(*levels[-2:][0].images)
        self.grid = self._judge.grid
        self._misses, power = self._judge.misfit(levels[-1].transform, _WINDOW)
        self.parts = _misfitting(self._misses, power, self.grid)

    def __bool__(self) -> bool:
        return bool(self.parts.any())

    def mended_by(self, transform: Transform) -> np.ndarray:
        """Where those parts lie that another transform makes fit."""
        each, left = np.arange(1, self.parts.max() + 1), self._judge.misfit(transform, _WINDOW)[0]
        after, before = (ndi.sum_labels(misses, self.parts, each) for misses in (left, self._misses))
        return np.r_[False, after < _MENDED * before][self.parts]


def with_slack(levels: list[Level], misfits: Misfits, progress: Progress) -> Transform | None:
    """The finest level's transform, fitted again with slack around its `misfits`, if that mends one."""
    first = levels[-1].transform
    slack, transform = _around(misfits.parts > 0, misfits.grid), first
    shares = iter(progress.split([1] * (len(levels) - 1 + _REFITTED)))
    for level in levels[:-1]:
        flow = Flow(*level.images)
        steps = int(np.clip(_FLOW_WORK / flow.grid.size, *_FLOW_STEPS))
        transform = blended(transform, flow.followed(transform, steps, next(shares)), slack.on(flow.grid))
    for level in levels[-_REFITTED:]:
        transform = level.refitted(transform, next(shares), slack=slack).transform

    # The Gaussian field has too few nodes to fit noise, so a misfit that it removes was real.
    mended = misfits.mended_by(transform)
    if not mended.any() or transform.field is None:
        return None
    return blended(first, transform.field, _around(mended, misfits.grid).hold(transform.field.grid))


def _misfitting(misses: np.ndarray, power: np.ndarray, grid: Grid) -> np.ndarray:
    """The parts that fit far worse than is usual in this pair, numbered from 1."""
    shown = power >= power.mean(dtype=float)
    if not shown.any():
        return np.zeros(grid.shape, int)
    misfit = misses / np.maximum(power, _FAINT * power[shown].mean() + 1e-12)
    poor = misfit > max(_UNUSUAL * np.median(misfit[shown]), _PLAIN_MISFIT)
    if np.count_nonzero(poor) <= (least := np.clip(_MIN_PART * fineness(grid), 1, grid.shape).prod()):
        return np.zeros(grid.shape, int)
    parts, _ = ndi.label(poor)
    large = np.bincount(parts[poor]) > least
    return (large * large.cumsum()).take(parts)


def _around(parts: np.ndarray, grid: Grid) -> Slack:
    distance = ndi.distance_transform_edt(~parts, 1 / fineness(grid)).astype(np.float32) / _MARGIN
    return Slack(np.exp(-(distance**2) / 2) * (distance < 3), grid)
