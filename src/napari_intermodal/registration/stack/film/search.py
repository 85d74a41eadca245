"""Find each frame's shift to about a pixel, however far it jumped, by correlating pairs of frames."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import fft

from ....mixture import MAD_TO_SIGMA
from ....runtime.progress import Progress
from .band import Band, View
from .footage import Pairing
from .graph import groups, misfits, solved

_LARGE = 300**2  # pixels; a larger frame has enough of them to spare every second one
_PADDING = 1.25  # a shift of up to half the padded side is told from its opposite
_CLEAR_PEAK = 5.5  # standard deviations of the correlation; chance reaches about 4.5
_ALIKE = 0.7  # a correlation that counts even in a frame too small for a clear peak
_SURE_PEAK = 20.0  # a higher one is no more likely to be the right one
_PARTLY = 0.4  # of a frame's best correlation; round cells reach less by matching other cells
_SLACK = 2.0  # grains by which a pair may disagree with all others
_ROUNDS = 12  # of voting at most, half under each loss; they end once all pairs agree
_LEAST_OVERLAP = 0.3  # along an axis; a peak is made up for no smaller one, or slivers would win by chance
_CHANCE_SIDE = 128  # pixels; along a longer side, every few shifts suffice to measure chance


def search(
    frame: Callable[[int], View | None], pairing: Pairing, band: Band, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The (n, ndim) shifts in pixels, and a label for each group of frames within which they hold."""
    steps = np.maximum(band.sigma * (2 if band.grid.size > _LARGE else 1), 1).astype(int)
    sides = np.ceil(band.grid.shape / steps)
    shape = [fft.next_fast_len(int(np.ceil(_PADDING * n)), real=True) for n in sides]

    def spectrum(index: int) -> np.ndarray | None:
        if (view := frame(index)) is None:
            return None
        values = (view.values * view.weight)[tuple(slice(None, None, step) for step in steps)]
        norm = np.linalg.norm(values)
        return fft.rfftn(values / norm, shape) if norm > 0 else None

    peaks = pairing.measure(
        spectrum, lambda a, b: _peak(fft.irfftn(a.conj() * b, shape)), "Finding", progress
    )
    if not peaks:
        return np.zeros((pairing.n, band.grid.ndim)), np.arange(pairing.n)
    pairs = np.array(list(peaks))
    shifts, tops, heights = (np.array(each) for each in zip(*peaks.values(), strict=True))
    overlaps = np.maximum(1 - np.abs(shifts) / sides, _LEAST_OVERLAP).prod(1)
    likeness, best = tops / overlaps, np.zeros(pairing.n)
    np.maximum.at(best, pairs, tops[:, None])
    kept = likeness >= _PARTLY * best[pairs].max(1)
    return _agreed(pairing.n, pairs[kept], shifts[kept] * steps, heights[kept], _SLACK * band.grain)


def _peak(correlation: np.ndarray) -> tuple[np.ndarray, float, float] | None:
    """A peak's shift, its value, and that in standard deviations; unless it may be chance."""
    shape = np.array(correlation.shape)
    at = np.array(np.unravel_index(correlation.argmax(), correlation.shape))
    top = float(correlation[tuple(at)])
    # Chance is measured where the frames overlap well, since it is highest there.
    near = correlation[np.ix_(*(np.arange(-(n // 4), n // 4 + 1, 1 + n // _CHANCE_SIDE) for n in shape))]
    height = top / max(MAD_TO_SIGMA * float(np.median(np.abs(near))), 1e-9)
    if height < _CLEAR_PEAK and top < _ALIKE:
        return None
    before, after = (correlation[tuple(((at + s * np.eye(len(at), dtype=int)) % shape).T)] for s in (-1, 1))
    within = (after - before) / (2 * np.maximum(2 * top - before - after, 1e-9))
    return (at + shape // 2) % shape - shape // 2 + within, top, min(height, _SURE_PEAK)


def _agreed(
    n: int, pairs: np.ndarray, shifts: np.ndarray, heights: np.ndarray, slack: float
) -> tuple[np.ndarray, np.ndarray]:
    """Outvote the false peaks: least absolute deviations at first, and then Cauchy's loss."""
    # Frames far apart in time are the likelier to match falsely, as by one period of a grid.
    votes = heights**2 / np.diff(pairs)[:, 0]
    trust = np.ones(len(pairs))
    for turn in range(_ROUNDS):
        found = solved(n, pairs, shifts, (votes * trust)[:, None, None] * np.eye(shifts.shape[1]))
        off = np.linalg.norm(misfits(found, pairs, shifts), axis=1) / slack
        if off.max() < 1:
            break
        trust = (1 + (2 * off) ** 2) ** (-0.5 if turn < _ROUNDS / 2 else -1)
    kept = off < 1
    if kept.any():
        found = solved(n, pairs[kept], shifts[kept], heights[kept, None, None] ** 2 * np.eye(shifts.shape[1]))
    return found, groups(n, pairs[kept])
