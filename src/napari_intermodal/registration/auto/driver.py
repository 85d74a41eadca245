"""Coarse to fine: learn what the images share, fit the field to that, and learn how stiff it is."""

from __future__ import annotations

import math

from ...geometry.pixels import pitch_for
from ...geometry.transform import Transform
from ...runtime.progress import Progress
from ..comparison import Comparison
from ..features import Shared
from ..pair import Deformation, Pair, Preview
from ..pyramid import magnification
from ..settings import AutoSettings
from .leap import leap
from .level import Level

_COARSEST = {2: 56**2, 3: 24**3}  # pixels
_STEP_NAME, _STEPS = "Fitting the deformation", 4
_MIN_CORRELATION = 0.3  # below this, a finer level adds noise and no more
TWICE = 0
_LEAPS = (1, 2)  # on these levels, counted from the coarsest
_CAUTION = (0.7, 9.0, 4)


def deform(
    pair: Pair, start: Transform, settings: AutoSettings, progress: Progress, preview: Preview
) -> Deformation:
    """Register one pair from its start."""
    unit, pitches = pair.target.signal.pitch, _pitches(pair, start, settings)
    levels: list[Level] = []
    for index, share in enumerate(progress.split([pitch**-1.5 for pitch in pitches])):
        share(_STEP_NAME)
        transform, prior = (levels[-1].transform, levels[-1].prior) if levels else (start, None)
        comparison, finer = Comparison(pair, start.matrix, unit * pitches[index]), len(pitches) - 1 - index
        shared = comparison.shared(transform)
        if index in _LEAPS and finer:
            transform = leap(*comparison.combined(shared), shared.correlations, transform)
            shared = comparison.shared(transform)
        elif index > 1 and not settings.detail and shared.correlations[0] < _MIN_CORRELATION:
            break
        levels.append(level := Level(comparison.target.grid, unit, transform, prior, settings))
        # The coarsest level is too far from its answer to learn from, unless it is the only one.
        caution = _caution(shared, finer) if index or not finer else None
        for turn in share.count(_STEP_NAME, _STEPS):
            if turn % 2 == 0:
                if turn and TWICE and index in _LEAPS and finer: level.transform = leap(*combined, latest.correlations, level.transform)
                latest = comparison.shared(level.transform) if turn else shared
                combined = comparison.combined(latest)
            level.step(*combined, caution if turn < _STEPS - 1 else None)
        preview(level.transform)
    progress("Measuring the uncertainty", 1)
    found = {key: getattr(levels[-1].prior, key) for key in ("stiffness", "reach", "smoothness")}
    settings = settings.replace(**found, detail=min(pitches[len(levels) - 1], 256))
    return Deformation(level.transform, settings, level.uncertainty(*combined, float(latest.correlations[0])))


def _caution(shared: Shared, finer: int) -> float:
    """How many times less the evidence counts than its noise allows.

    Coarse levels follow every hint, to stay in reach of the answer. On the finest two, an edge that shows
    half a pixel off in one modality looks like a sure shift, and the more so the clearer the images are.
    """
    return _CAUTION[0] + (_CAUTION[1] * float(shared.correlations[0]) ** _CAUTION[2] if finer < 2 else 0)


def _pitches(pair: Pair, start: Transform, settings: AutoSettings) -> list[float]:
    """Each level's pitch, in the target's pixels; none is much finer than the source can show."""
    target = pair.target.signal
    source_pitch = pair.source.signal.pitch / magnification(start.matrix) / target.pitch
    finest = settings.detail or 2 ** max(math.floor(math.log2(source_pitch) + 0.4), 0)
    coarsest = pitch_for(target.grid, _COARSEST[target.grid.ndim]) / target.pitch
    return [finest * 2**depth for depth in range(max(round(math.log2(coarsest / finest) + 0.01), 0), -1, -1)]
