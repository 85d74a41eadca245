"""Keep the simplest motion that the evidence supports: each parameter must be earned."""

from __future__ import annotations

import numpy as np

from ...geometry.grid import apply_affine, homogeneous
from ...runtime.threads import parallel_map
from ..pair.pair import Pair
from ..pair.pyramid import magnification
from .verify import verified

_PARAMETER = 2.5  # nats: what a parameter can gain by chance, on all levels together
_UNMOVED = 1.5  # times its evidence, since none of that was won by fitting or by choosing
_WITHIN_REACH = 0.3  # of the scale: a simpler motion that differs more cannot fit


def plainest(motion: str) -> str:
    """As much of a kind of motion as needs no earning."""
    return "translation" if motion == "translation" else "rigid"


def simplest(pair: Pair, found: np.ndarray, own: np.ndarray, motion: str) -> tuple[np.ndarray, str]:
    """The matrix, which may be the user's `own`, and the kind of motion that may refine it further."""
    ndim = pair.target.grid.ndim
    turns = ndim * (ndim - 1) // 2
    counts = {None: 0, "translation": ndim, "rigid": ndim + turns, "similarity": ndim + turns + 1}
    counts["affine"] = ndim * (ndim + 1)
    starts: dict[str | None, np.ndarray] = {
        kind: simpler
        for kind in ("translation", "rigid", "similarity")
        if counts[kind] < counts[motion] and (simpler := reduced(pair, found, own, kind)) is not None
    }
    starts = {None: own} | starts | {motion: found}
    places = dict(
        zip(starts, parallel_map(lambda kind: verified(pair, starts[kind], kind), starts), strict=True)
    )
    best = max(
        places, key=lambda kind: places[kind].evidence * (1 if kind else _UNMOVED) - _PARAMETER * counts[kind]
    )
    return places[best].matrix, best if best in ("similarity", "affine") else plainest(motion)


def reduced(pair: Pair, found: np.ndarray, own: np.ndarray, kind: str) -> np.ndarray | None:
    """The motion of a simpler kind from `own` that is nearest to a matrix, unless it is far."""
    change = found[:-1, :-1] @ np.linalg.inv(own[:-1, :-1])
    left, _, right = np.linalg.svd(change)
    scale = magnification(found) / magnification(own)
    simpler = (
        np.eye(len(change)) if kind == "translation" else left @ right * (1 if kind == "rigid" else scale)
    )
    if np.abs(simpler - change).max() > _WITHIN_REACH * scale:
        return None
    centre = pair.target.cues.grid.centre
    if not pair.target_is_smaller(magnification(found)):
        centre = apply_affine(np.linalg.inv(found), pair.source.cues.grid.centre)
    linear = simpler @ own[:-1, :-1]
    return homogeneous(linear, apply_affine(found, centre) - linear @ centre)
