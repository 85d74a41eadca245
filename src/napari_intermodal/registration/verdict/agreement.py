"""How well the images confirm a result, place by place."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage as ndi
from scipy.special import expit

from ...geometry.filters import blur
from ...geometry.grid import Grid
from ...geometry.interpolate import nearest
from ...geometry.pixels import Pixels
from ...geometry.transform import Transform, sampling_points
from ...runtime.threads import parallel_map
from ..pair.blocks import Blocks
from ..pair.cues import N_DIRECTIONS
from ..pair.fields import carried
from ..pair.pair import Pair
from ..pair.views import CHANCE, LEVELS, overlaid, views
from ..start.start import Start

MISFIT = 0.1
"""The share of a specimen from which a part that does not fit is worth a warning."""

_SPREAD = 0.8  # pixels by which a block of a right result misses
_REACH = 1.1  # blocks: the width of the Gaussian over which their evidence is added up
_CLEAR = 1.4  # nats, from a block that matches beyond question
_BEST_PART = 0.9  # the quantile of the clarity that shows what a right place looks like in this pair
_SHARES = (0.05, 0.95)  # of the blocks, that are expected to match there
_PRESUMED = 0.5  # nats: a part of a verified result is likelier right than not
_WAVERING = 4.0  # nats of support over which belief in the start rises from 50% to 73%
_FAINT = 0.25  # of the mean square contrast: less shows nothing
_SHOWN_REACH = 3.0  # pixels over which that is measured
_REFUTED = 0.35  # a probability
_STRAY = 0.25  # of the clarity of the best piece of specimen: a piece with less has found no partner
_MATCHED = 0.1  # the clarity that the best piece needs, to be compared with


@dataclass(frozen=True, eq=False)
class Agreement:
    """What the blocks say of a result, on a coarse `grid` of the target.

    Attributes
    ----------
    values : ndarray
        The probability that the result is right there; NaN where neither image shows anything.
    clarity : ndarray
        From 0 where the blocks see no match to 1 where each sees it clearly.
    grid : Grid
    pitch : float
        Of the level on which they match best, in the target's world units.
    belief : float
        The probability that the start is right at all.
    misfit : float
        The share of the specimen in its largest part that does not fit.
    """

    values: np.ndarray
    clarity: np.ndarray
    grid: Grid
    pitch: float
    belief: float
    misfit: float


def agreement(pair: Pair, transform: Transform, start: Start) -> Agreement:
    """Judge a result on the level where it has the most evidence.

    A field can bend even unrelated images into some agreement, so all of it rests on the start's support.
    """
    ndim = pair.target.grid.ndim
    levels = {d: both for d in range(len(LEVELS[ndim])) if (both := views(pair, transform.matrix, d))}
    overlays = parallel_map(partial(overlaid, pair, transform), list(levels)[:-3:-1])
    judged = [_ratios(*overlay) for overlay in overlays if overlay]
    ratios, blocks = max(judged, key=lambda each: np.log1p((each[0] - 1) / 2).sum())

    source, target = levels[max(levels) if ndim == 2 else 0]
    at = sampling_points(transform, target.grid, source.grid.from_world, exact=False).astype(np.float32)
    own, in_target = _shown(source), _shown(target)
    covered, in_source = nearest(np.stack([source.valid, own]), at, outside=False)
    both = in_source & in_target

    def around(values: np.ndarray) -> np.ndarray:
        return carried(blur(values, [_REACH] * ndim), blocks.nodes, target.grid)

    clarity = around((np.log(ratios) / _CLEAR).clip(0, 1)) * covered
    share = np.clip(np.quantile(clarity[both], _BEST_PART) if both.any() else 0, *_SHARES)
    nats = around(np.log1p(share * (ratios - 1))) * (2 * np.pi * _REACH**2) ** (ndim / 2)
    confirmed = expit(nats + _PRESUMED) * covered

    # A piece may lie on another and not match it, or it may lie on bare glass, as its partner then does too.
    parts = np.bincount(ndi.label(both & (confirmed < _REFUTED))[0].ravel())[1:]
    lent = np.zeros(own.shape, np.float32)
    lent.put(
        np.ravel_multi_index([np.rint(i[both]).astype(int) for i in at], own.shape, "clip"), clarity[both]
    )
    strays, stray_share = _strays(in_target, clarity * both)
    partners, partner_share = _strays(own, lent)
    if (astray := min(stray_share, partner_share)) > MISFIT:
        confirmed[strays | (nearest(partners[None], at, outside=False)[0] & ~in_target)] = 0
    misfit = max(parts.max(initial=0) / max(both.sum(), 1), astray)

    belief = float(expit((start.support - CHANCE) / _WAVERING))
    values = np.where(target.valid & (in_source | in_target), belief * confirmed, np.nan)
    pitch = float(blocks.grid.spacing.min())
    return Agreement(values.astype(np.float32), clarity, target.grid, pitch, belief, float(misfit))


def _strays(shown: np.ndarray, clarity: np.ndarray) -> tuple[np.ndarray, float]:
    """The separate pieces that match far less than another, and the largest one's share of all shown."""
    pieces, n = ndi.label(shown)
    if n < 2:
        return np.zeros_like(shown), 0.0
    sizes = np.bincount(pieces[shown], minlength=n + 1)
    means = np.bincount(pieces[shown], clarity[shown], n + 1) / sizes.clip(1)
    shares = sizes / max(sizes.sum(), 1)
    best = means.max(initial=0, where=shares > MISFIT)
    stray = (means < _STRAY * best) & (sizes > 0) & (best > _MATCHED)
    return stray.take(pieces), float(shares.max(initial=0, where=stray))


def _ratios(blocks: Blocks, likelihoods: np.ndarray) -> tuple[np.ndarray, Blocks]:
    """How many times likelier than chance each of the target's blocks near the source is, unshifted."""
    # An outline that slides confirms nothing, as the field may have been bent to it. It can still refute.
    both = blocks.odds(likelihoods, strict=True), likelihoods / likelihoods.mean(1, keepdims=True)
    ratios = np.minimum(*(blocks.vote(odds, np.zeros(blocks.grid.ndim), _SPREAD).ratios for odds in both))
    return ratios.reshape(blocks.nodes.shape), blocks


def _shown(view: Pixels) -> np.ndarray:
    contrast = view.values[N_DIRECTIONS[view.grid.ndim] + 1 :]
    return view.valid & (blur((contrast**2).sum(0), [_SHOWN_REACH] * view.grid.ndim) > _FAINT)
