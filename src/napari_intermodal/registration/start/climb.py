"""Climb the mutual information from a place, by NEWUOA."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..pair.pair import Pair
from .information import Information
from .motion import Motion, newuoa


class Round(NamedTuple):
    """How closely a climb looks."""

    pixels: tuple[int, int]  # of the overlap, in 2D and in 3D
    n_classes: int
    n_samples: int
    tolerance: float  # pixels


# Fine rounds have more pixels, classes and samples, and end at a shorter step
COARSE = Round((56**2, 24**3), 6, 2000, 0.1)
MIDDLE = Round((112**2, 40**3), 8, 4000, 0.1)  # between the two
# The polish of an affine result
FINE = Round((224**2, 64**3), 12, 15_000, 0.02), Round((900**2, 128**3), 16, 60_000, 0.01)
_EVALUATIONS = 20  # a parameter


def climbed(pair: Pair, matrix: np.ndarray, kind: str, round_: Round, *, on_detail: bool) -> np.ndarray:
    """The nearby matrix with the most information, in the grey levels or in the detail alone."""
    scale = pair.scale(matrix)
    pitch = pair.pitch(scale, round_.pixels)
    if on_detail:
        source, target = pair.source.detail(pitch * scale), pair.target.detail(pitch)
    else:  # the grey levels of bare glass say nothing
        occupied, n = (pair.source.cues, pair.target.cues), round_.pixels[len(matrix) - 3]
        pitch = min(pitch, max(occupied[0].pitch_for(n) / scale, occupied[1].pitch_for(n)))
        source, target = occupied[0].signal.at(pitch * scale), occupied[1].signal.at(pitch)
    information = Information(source, target, round_.n_classes, round_.n_samples)
    motion, tolerance = Motion(kind, target.grid, pitch), round_.tolerance
    identity, n = np.eye(len(matrix) - 1), motion.n_parameters

    def objective(parameters: np.ndarray) -> float:
        change = motion(parameters)
        linear = change[:-1, :-1]
        nats, covered = information(matrix @ change)
        # The overlap's root keeps the images from sliding apart, and stretching must earn its keep.
        return nats * np.sqrt(covered) / (1 + ((linear.T @ linear - identity) ** 2).sum())

    return matrix @ motion(newuoa(objective, n, step=1.0, tolerance=tolerance, evaluations=_EVALUATIONS * n))
