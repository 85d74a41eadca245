"""Measure an image's noise, and smooth it away by non-local means."""

from __future__ import annotations

import itertools

import numpy as np

from ..geometry.sampling import draw_indices
from ..mixture import MAD_TO_SIGMA
from ..runtime.progress import SILENT, Progress
from ..runtime.threads import kernel, map_chunks
from .lattice import Lattice

_N_SAMPLES = 30_000  # windows; enough for a median, and the cost does not grow with the image
_NEGLIGIBLE = 0.004  # of the range, about one grey level of 255; less noise is not worth smoothing
_PATCH = 0.9  # the standard deviation of a patch's Gaussian window, in voxels
_ALIKE, _FALL = 1.0, 0.6  # patches count fully up to the distance that noise gives, then fall by e in this
_SHORTEST = 5  # voxels along an axis with its border, which leaves three for a second difference
_FEW_WINDOWS = 100  # if no more are unclipped, the clipped ones count too
_TIES = 1.001  # times the median slope, so that rounding does not part equal slopes
_QUIETEST = 0.1  # of the noisiest channel's noise; a clean channel would otherwise veto every patch
_REACH, _REACH_3D = 3, 2.3  # voxels to the farthest partner; a volume has many more within reach


def measure_noise(lattice: Lattice, values: np.ndarray) -> np.ndarray:
    """The standard deviation of each channel's white noise, (n_channels,).

    Second differences along every axis in turn leave little but noise, and least where the image is flat.
    """
    offsets, weights = np.zeros(1, int), np.ones(1)
    for stride in lattice.strides[np.array(lattice.shape) >= _SHORTEST]:
        offsets = np.add.outer(offsets, [-stride, 0, stride]).ravel()
        weights = np.outer(weights, np.array([1, -2, 1]) / np.sqrt(6)).ravel()
    windows = draw_indices(lattice.valid, _N_SAMPLES)[:, None] + offsets
    windows = windows[lattice.valid[windows].all(1)]
    if len(offsets) == 1 or not len(windows):
        return np.zeros(len(values))
    return np.array([_noise(channel[windows], weights) for channel in values])


def _noise(windows: np.ndarray, weights: np.ndarray) -> float:
    centres = windows[:, len(weights) // 2]
    low, high = centres == centres.min(), centres == centres.max()
    clipped = low if low.sum() >= high.sum() else high  # padding and saturation hide the noise
    windows = windows[~clipped] if (~clipped).sum() > _FEW_WINDOWS else windows
    # The odd part of a window holds its slope, and is independent of the even part that the weights see.
    slopes = np.square(windows - windows[:, ::-1]).sum(1)
    flat = slopes <= np.median(slopes) * _TIES
    return MAD_TO_SIGMA * float(np.median(np.abs(windows[flat] @ weights)))


def scaled_noise(measured: np.ndarray, level: float | None) -> tuple[float, np.ndarray]:
    """The noise as one `level` in percent, measured if ``None``, and shared out among the channels."""
    mean = float(measured.mean())
    level = round(min(100 * mean, 100), 2) if level is None else level
    return level, level / 100 * (measured / mean if mean > 0 else np.ones_like(measured))


def denoise(
    lattice: Lattice, values: np.ndarray, noise: np.ndarray, progress: Progress = SILENT
) -> np.ndarray:
    """Average each voxel with those nearby whose surroundings differ by no more than `noise` explains."""
    if noise.max() < _NEGLIGIBLE:
        return values
    scales = (1 / (2 * len(values) * np.maximum(noise, _QUIETEST * noise.max()) ** 2)).astype(np.float32)
    sums, totals = values.copy(), np.ones(lattice.size, np.float32)
    shifts = _shifts(lattice)
    for turn in progress.count("Smoothing noise", len(shifts)):
        _add_shift(lattice, values, scales, shifts[turn], sums, totals)
    return sums / totals


def _shifts(lattice: Lattice) -> list[int]:
    """The flat offsets of one half of the search window. The border is two voxels wide between rows."""
    moves = np.array(list(itertools.product(range(-2, 3), repeat=len(lattice.shape))))
    reach = _REACH_3D if np.sum(lattice.spacing < 2) > 2 else _REACH
    near = np.linalg.norm(moves * lattice.spacing, axis=1) <= reach
    return [int(shift) for shift in moves[near] @ lattice.strides if shift > 0]


def _add_shift(
    lattice: Lattice, values: np.ndarray, scales: np.ndarray, shift: int, sums: np.ndarray, totals: np.ndarray
) -> None:
    valid, n = lattice.valid, lattice.size - shift
    distances = np.ones(lattice.size, np.float32)
    map_chunks(lambda a, b: _compare(values, valid, scales, shift, distances[a:b], a), n)
    weights = lattice.blur(distances, _PATCH)
    map_chunks(lambda a, b: _weigh(valid[a:b], valid[a + shift : b + shift], weights[a:b]), n)
    map_chunks(lambda a, b: _gather(values, weights[a:b], a + shift, sums, totals, a), n)
    map_chunks(lambda a, b: _gather(values, weights[a:b], a, sums, totals, a + shift), n)


@kernel
def _compare(
    values: np.ndarray, valid: np.ndarray, scales: np.ndarray, shift: int, out: np.ndarray, start: int
) -> None:
    """Squared differences, in units of what noise alone gives; 1 where there is nothing to compare."""
    for i in range(len(out)):
        out[i] = 0
    for c in range(len(values)):
        here, there, scale = values[c, start:], values[c, start + shift :], scales[c]
        for i in range(len(out)):
            out[i] += scale * (here[i] - there[i]) * (here[i] - there[i])
    valid_here, valid_there = valid[start:], valid[start + shift :]
    for i in range(len(out)):
        out[i] = out[i] if valid_here[i] & valid_there[i] else np.float32(1)


@kernel
def _weigh(valid_here: np.ndarray, valid_there: np.ndarray, distances: np.ndarray) -> None:
    """Turn distances into weights; (1 - x / 8) ** 8 is near exp(-x), and vectorises."""
    for i in range(len(distances)):
        excess = max(distances[i] - np.float32(_ALIKE), np.float32(0))
        root = max(np.float32(1) - excess * np.float32(1 / (8 * _FALL)), np.float32(0))
        root *= root
        root *= root
        distances[i] = root * root if valid_here[i] & valid_there[i] else np.float32(0)


@kernel
def _gather(
    values: np.ndarray, weights: np.ndarray, origin: int, sums: np.ndarray, totals: np.ndarray, start: int
) -> None:
    for c in range(len(values)):
        taken, summed = values[c, origin:], sums[c, start:]
        for i in range(len(weights)):
            summed[i] += weights[i] * taken[i]
    total = totals[start:]
    for i in range(len(weights)):
        total[i] += weights[i]
