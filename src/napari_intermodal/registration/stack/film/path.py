"""Let a noisy frame lean on its neighbours in time, as far as the stage has proved steady."""

from __future__ import annotations

import numpy as np
from scipy import ndimage as ndi

_LEAST_FRAMES = 10  # from fewer, the stage's steadiness cannot be learned
_REACHES = (3, 6, 12, 24)  # frames to either side, from which one is predicted
_TAILS = 8  # Student's degrees of freedom: a frame far from its prediction is a jump, and stays
_CAP = 9.0  # times the median square, at which a jump stops counting towards the jitter
_CHANCE = 4.0  # mean square, in variances; still films reach 3, since the variances are estimated low
_SLIGHT = 0.1  # pixels; a larger movement is followed even if it may be noise


def stands_still(positions: np.ndarray, variances: np.ndarray) -> bool:
    """Whether (n, ndim) positions differ by no more than their errors, so that warping would only blur."""
    off = positions - positions.mean(0)
    return bool(np.abs(off).max() < _SLIGHT and np.mean(off**2) < _CHANCE * variances.mean() + 1e-12)


def steadied(positions: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The posterior mean of (n, ndim) measured positions, given the variances of their errors.

    A line through its neighbours predicts each frame. What the prediction misses beyond the errors is the
    stage's own jitter, and the frame moves towards it by the errors' share (Tweedie's formula). So a precise
    measurement stays as it is, and so does a shaky film. A frame with NaN for a variance takes no part.
    """
    known = np.isfinite(variances).all(1)
    if known.sum() < _LEAST_FRAMES:
        return positions
    found, steady = positions.copy(), []
    for reach in _REACHES:
        predicted, leverage = _from_neighbours(positions, known, reach)
        squares = (positions - predicted)[known] ** 2 / (1 + leverage[known])
        spread = np.minimum(squares, _CAP * np.median(squares, axis=0)).mean(0)
        steady.append((spread, predicted[known], leverage[known]))
    spread, predicted, leverage = min(steady, key=lambda each: each[0].sum() * (1 + np.median(each[2])))
    errors, off = variances[known], positions[known] - predicted
    usual = np.median(errors, axis=0)
    jitter = np.maximum(spread - usual, 0)
    expected = errors + jitter + leverage * (jitter + usual) + 1e-12
    found[known] -= off * np.minimum(errors * (_TAILS + 1) / (_TAILS * expected + off**2), 1)
    return found


def _from_neighbours(positions: np.ndarray, known: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The value at each frame of the line through the others near it, and its variance if theirs is 1."""
    lags = np.arange(-reach, reach + 1.0)

    def summed(values: np.ndarray, power: int) -> np.ndarray:
        return ndi.correlate1d(values * known[:, None], (lags != 0) * lags**power, axis=0, mode="constant")

    s0, s1, s2 = (summed(np.ones((len(known), 1)), power) for power in range(3))
    determinant = s0 * s2 - s1**2
    fitted = determinant > 0.5  # there are two neighbours or more
    determinant = np.where(fitted, determinant, 1)
    line = (s2 * summed(positions, 0) - s1 * summed(positions, 1)) / determinant
    return np.where(fitted, line, positions), np.where(fitted, s2 / determinant, 0)
