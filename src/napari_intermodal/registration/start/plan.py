"""What the search tries, and in which order: the likely and cheap first."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..pair.pair import Pair
from ..pair.pyramid import magnification
from ..settings import AffineSettings
from .motion import THIN
from .search import Sweep
from .turns import turns

SCALE_STEP = 1.15  # half of it moves the rim of a search's view by under 2 pixels
_MAX_ZOOM = 4.0  # by which pixel sizes may differ unstated
_MAX_SIZE_RATIO = 6.6  # of the images' widths, at a scale that no one stated
_VIEW = {2: 40**2, 3: 18**3}  # pixels of the smaller image
_CLOSE_VIEW = {2: 64**2, 3: 24**3}  # for the second round, where vessels and nuclei must show
_MAX_ANGLE = {2: 180, 3: 20}  # degrees
_VERIFIED = {2: (6, 12), 3: (3, 4)}  # places of a sweep, and of the close one; a volume's take longer
_STEPS_AN_OCTAVE = 5  # of `SCALE_STEP`
_MORE_AN_OCTAVE = 3  # further places to verify, since they are spread over its scales


def sweeps(pair: Pair, placed: np.ndarray, settings: AffineSettings) -> Iterator[list[tuple[Sweep, int]]]:
    """The rounds of a search. Each has some sweeps, and for each the number of its places to verify."""
    grid, stated = pair.target.grid, magnification(placed)
    ndim, thick = grid.ndim, max(sum(side >= THIN for side in grid.shape), 2)
    max_angle = _MAX_ANGLE[thick] if settings.max_angle is None else settings.max_angle
    shift_only = settings.motion == "translation"
    mirror = not shift_only if settings.mirror is None else settings.mirror
    rotations = turns(grid, 0 if shift_only else max_angle, mirror)

    def sweep(cue: str, view: dict[int, int], steps: Iterable[int]) -> Sweep:
        return Sweep(cue, view[ndim], [stated * SCALE_STEP**step for step in steps], rotations)

    near, others = _scale_steps(pair, stated) if settings.motion in ("affine", "similarity") else ([0], [])
    few, many = _VERIFIED[ndim]
    yield [(sweep("directions", _VIEW, [0]), few)]
    yield [(sweep("directions", _VIEW, filter(None, near)), few)]
    yield [
        (sweep("directions", _CLOSE_VIEW, near), many),
        (sweep("busyness", _CLOSE_VIEW, near), few),
        (sweep("regions", _VIEW, near), few),
    ]
    # An octave at a time, or the scales that offer the most places would crowd out the rest.
    octaves = np.array_split(others, math.ceil(len(others) / _STEPS_AN_OCTAVE)) if others else []
    if octaves:
        yield [(sweep("directions", _VIEW, steps), few + _MORE_AN_OCTAVE) for steps in octaves]


def _scale_steps(pair: Pair, stated: float) -> tuple[list[int], list[int]]:
    """The powers of the step around the stated scale, and all others.

    Those include the scale at which both images are equally large, however far off the stated one is.
    """
    ratio = pair.source.grid.extent.max() / pair.target.grid.extent.max() / stated
    equal = round(math.log(ratio, SCALE_STEP))
    if pair.target.grid.ndim == 3:
        return [0], [equal] if equal else []
    reach, room = (round(math.log(each, SCALE_STEP)) for each in (_MAX_ZOOM, _MAX_SIZE_RATIO))
    steps = {step for step in range(-reach, reach + 1) if abs(step - equal) < room} | {
        equal - 1,
        equal,
        equal + 1,
    }
    return [-1, 0, 1], sorted(steps - {-1, 0, 1})
