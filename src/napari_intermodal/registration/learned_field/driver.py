"""Coarse to fine: learn what the images share, fit the field to that, and learn how stiff it is."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from ...geometry.pixels import pitch_for, shape_at_pitch
from ...geometry.transform import Transform
from ...runtime.progress import Progress
from ...runtime.stages import Once
from ...runtime.threads import beside
from ..pair.comparison import Comparison, preparations
from ..pair.features import Shared
from ..pair.fields import fingerprint
from ..pair.pair import Deformation, Pair, Preview
from ..pair.pyramid import magnification
from ..pair.views import AMPLE, SLIGHT, evidence_for
from ..settings import AutoSettings
from .leap import leap
from .level import STEP_NAME, Level
from .likeness import followed_densely, likeness
from .prior import Caution
from .slack import Misfits, with_slack

_COARSEST = {2: 56**2, 3: 24**3}  # pixels
_MIN_CORRELATION = 0.3  # below this, a finer level adds noise and no more
_COSTLY = 200_000  # pixels of a level whose features take as long as all coarser levels' work
_HUGE = 1_000_000  # pixels of a level that fills all cores itself; work beside it would only take memory
_LIKELY = 300_000  # pixels of a level; a larger one is often left out
_HELD_AHEAD = 2_000_000  # pixels of an image whose features may take memory while the search does too
_PRIOR_FIELDS = ("stiffness", "reach", "smoothness")
_DOUBTFUL_STIFFNESS = 20.0  # at least, from a start that is a mere guess: a soft field would fit chance
_LEAST_GAIN = 6.0  # nats
_DOUBTFUL_GAIN = 20.0  # from such a start; fields between unrelated images often gain that
_REFITTED = 3  # the finest levels
_MAX_DETAIL = 256  # the setting's limit
# Octaves added before rounding down, so a level is at most 1.5 times as fine as the source.
_OVERSAMPLING = 0.4
# For `_caution`, which says why; both were set on known warps.
_DISCOUNT, _CLEAR_DISCOUNT = 0.7, 9.0  # on any level, and what the finest two add for clear images
_OFFSETS, _MOST_OFFSETS = 0.7, 1.25  # pixels, where half of the detail is shared, and at most
_LEAPS = (1, 2)  # on these levels, counted from the coarsest


def prepare(pair: Pair, placed: Transform, settings: AutoSettings) -> list[Callable[[], object]]:
    """The levels that `deform` is likely to use, if the start keeps the scale at which the source lies."""
    if max(pair.source.grid.size, pair.target.grid.size) > _HELD_AHEAD:
        return []
    pitches = [pair.target.signal.pitch * pitch for pitch in _pitches(pair, placed, settings.detail)]
    likely = [pitch for pitch in pitches if _size(pair, pitch) < _LIKELY]
    return [task for pitch in likely for task in preparations(pair, placed.matrix, pitch)[::-1]]


def deform(
    pair: Pair, start: Transform, settings: AutoSettings, progress: Progress, preview: Preview
) -> Deformation:
    """Register one pair from its start.

    The user's stiffness, reach and smoothness then replace the learned ones in a short second fit, so that
    changing one answers at once.
    """
    fixed = {name: value for name in _PRIOR_FIELDS if (value := getattr(settings, name))}
    local = not fixed and pair.support >= SLIGHT if settings.local_motion is None else settings.local_motion
    learning, refitting, following = progress.split([4, bool(fixed), local])
    inputs = (fingerprint(start), settings.detail, pair.support < SLIGHT)
    levels = pair.keep("levels", inputs, lambda: _learn(pair, start, settings.detail, learning, preview))
    if fixed:
        preview(levels[-1].foreseen(**fixed))
        levels = _refitted(levels, fixed, refitting)
        preview(levels[-1].transform)
    level = levels[-1]
    if followed := _local_motion(pair, levels, following) if local else None:
        preview(followed)
    transform = followed or level.transform
    used = {name: getattr(level.prior, name) for name in _PRIOR_FIELDS}
    detail = min(_pitches(pair, start, settings.detail)[len(levels) - 1], _MAX_DETAIL)
    return Deformation(
        transform if fixed or _earned(pair, start, transform) else start,
        settings.replace(**used, detail=detail, local_motion=followed is not None),
        Once(partial(level.uncertainty, transform)),
    )


def _refitted(levels: list[Level], fixed: dict[str, float], progress: Progress) -> list[Level]:
    done, again = levels[:-_REFITTED], levels[-_REFITTED:]
    transform = again[0].transform
    for level, share in zip(again, progress.split([1] * len(again)), strict=True):
        done.append(level.refitted(transform, share, slack=None, **fixed))
        transform = done[-1].transform
    return done


def _local_motion(pair: Pair, levels: list[Level], progress: Progress) -> Transform | None:
    """What the stationary prior has missed, if anything."""
    sign = likeness(levels[-1])  # first, since it and the misfits each take much of a large pair's memory
    misfits, (densely, loosely) = Misfits(levels), progress.split([1, 1])
    followed = followed_densely(pair, levels, sign, densely, uneven=bool(misfits))
    return followed or (with_slack(levels, misfits, loosely) if misfits else None)


def _earned(pair: Pair, start: Transform, found: Transform) -> bool:
    """Whether a field adds enough evidence. One that grows a blurred image to fit a sharp one adds little."""
    needed = _DOUBTFUL_GAIN if pair.support < SLIGHT else _LEAST_GAIN
    return pair.support > AMPLE or evidence_for(pair, start) + needed < evidence_for(pair, found)


def _learn(
    pair: Pair, start: Transform, detail: float | None, progress: Progress, preview: Preview
) -> list[Level]:
    """Every level that was worth fitting, the coarsest first."""
    unit, pitches = pair.target.signal.pitch, _pitches(pair, start, detail)
    levels: list[Level] = []
    transform, correlation = start, 0.0
    for index, share in enumerate(progress.split([pitch**-1.5 for pitch in pitches])):
        share(STEP_NAME)
        comparison, finer = Comparison(pair, start.matrix, unit * pitches[index]), pitches[index + 1 :]
        shared, before = comparison.shared(transform), correlation
        if index in _LEAPS and finer:
            transform = leap(*comparison.combined(shared), shared.correlations, transform)
            shared = comparison.shared(transform)
        elif index > 1 and not detail and shared.correlations[0] < min(before, _MIN_CORRELATION):
            break
        level = Level(comparison, shared, unit, transform, levels[-1] if levels else None, pair.bend)
        # The coarsest level is too far from its answer to learn from, unless it is the only one.
        caution = _caution(shared, len(finer), pair.support < SLIGHT) if index or not finer else None
        correlation = float(shared.correlations[0])
        if (
            finer
            and index >= max(_LEAPS)
            and not detail
            and _hopeless(pair, unit * finer[0], before, correlation)
        ):
            finer = []
        early = finer and _size(pair, unit * finer[0]) < _HUGE
        ahead = preparations(pair, start.matrix, unit * finer[0]) if early else []
        # A late level starts from a good overlay, so a second look at what is shared gains little.
        again = index <= max(_LEAPS) or comparison.target.grid.size < _COSTLY
        beside(partial(level.fit, caution, share, share_again=again), *ahead)
        levels.append(level)
        preview(transform := level.transform)
        if not finer:
            break
    return levels


def _hopeless(pair: Pair, pitch: float, before: float, last: float) -> bool:
    """Whether a large level is not worth a look, if the correlation falls by the same factor once more."""
    return _size(pair, pitch) > _COSTLY and last < before and last**2 < _MIN_CORRELATION * before


def _size(pair: Pair, pitch: float) -> int:
    return math.prod(shape_at_pitch(pair.target.grid, pitch))


def _caution(shared: Shared, finer: int, doubtful: bool) -> Caution:
    """For a level with so many `finer` ones after it.

    Coarse levels follow every hint, to stay in reach of the answer. On the finest two, an edge that shows
    half a pixel off in one modality looks like a sure shift, and the more so the clearer the images are,
    until they differ so little that no edge can be off.
    """
    explained = max(float(shared.correlations[0]) ** 2, 1e-3)
    discount = _DISCOUNT + (_CLEAR_DISCOUNT * explained**2 * min(2 * (1 - explained), 1) if finer < 2 else 0)
    offsets = min(_OFFSETS * math.sqrt(1 / explained - 1), _MOST_OFFSETS)
    return Caution(discount, offsets, _DOUBTFUL_STIFFNESS if doubtful else 1)


def _pitches(pair: Pair, start: Transform, detail: float | None) -> list[float]:
    """Each level's pitch, in the target's pixels; none is much finer than the source can show."""
    target = pair.target.signal
    source_pitch = pair.source.signal.pitch / magnification(start.matrix) / target.pitch
    finest = detail or 2 ** max(math.floor(math.log2(source_pitch) + _OVERSAMPLING), 0)
    coarsest = pitch_for(target.grid, _COARSEST[target.grid.ndim]) / target.pitch
    return [finest * 2**depth for depth in range(max(round(math.log2(coarsest / finest) + 0.01), 0), -1, -1)]
