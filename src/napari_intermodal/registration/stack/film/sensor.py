"""What stays put on the sensor, and how it is fitted together with the poses of some frames.

Each frame is taken for the scene at its pose, plus one fixed pattern, plus noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....runtime.progress import SILENT, Progress
from ....runtime.threads import parallel_map
from .band import Band, View, average
from .footage import Pairing
from .layers import pattern_step
from .motion import shifted
from .polish import polish
from .tile import laid, lifted

STEP = "Looking for what stays put"

_PRESENT = 0.5  # times the energy that noise leaves in the mean of the residuals
_RESTLESS = 6.0  # times the median variance, at which a place counts half
_FLAWS = 1e-3  # of a pattern's energy is taken to remain, since dust also dims the scene
_MOST_DOUBT = 0.1  # the precision of the prior on a pattern of which nothing is known yet
_INSIDE = 0.8  # of the full weight; nearer to a border, variances are too low to judge by
_HEAD_START = 3  # rounds for the pattern alone, before it may move the poses
_ROUNDS = 10  # of poses and pattern in turn, at most
_MEMORY = 4  # earlier rounds that are mixed into the next
_SETTLED = 0.01  # grains; they end once no two frames move further against each other
_CALMEST = 1e-3  # of the mean variance; where most of a film is free of noise, the median is 0


@dataclass(frozen=True, eq=False)
class Sensor:
    """The fixed pattern within a band, if there is one, and how far each pixel can be relied on."""

    band: Band
    pattern: np.ndarray | None = None
    weight: np.ndarray | None = None

    def __call__(self, frame: View) -> View:
        """The scene's detail in a frame."""
        return self.cleaned(self.band(frame))

    def cleaned(self, detail: View) -> View:
        """The pattern's strength is fitted to each frame, since the shadow of dust follows the lamp."""
        weight = detail.weight if self.weight is None else detail.weight * self.weight
        if self.pattern is None:
            return View(detail.values, weight)
        return View(detail.values - _gain(detail.values, self.pattern, weight) * self.pattern, weight)


@dataclass(frozen=True, eq=False)
class Account:
    """Some frames' detail, their (n, ndim) shifts, the sensor, and the local variance that is left."""

    details: Sequence[View]
    shifts: np.ndarray
    sensor: Sensor
    variance: np.ndarray


def account_for(
    details: Sequence[View], shifts: np.ndarray, sensor: Sensor, ways: np.ndarray, progress: Progress
) -> Account:
    """From a first guess, fit the poses and the pattern in turn. A pattern is added only if one shows."""
    band, n, poses = sensor.band, len(details), shifted(shifts)
    centre = (np.array(band.grid.shape) - 1) / 2
    for _ in range(0 if sensor.pattern is None else _HEAD_START):
        assert sensor.pattern is not None
        frames = [replace(sensor.cleaned(each), values=each.values - sensor.pattern) for each in details]
        mean, squares, _ = _residuals(frames, poses, details)
        sensor = replace(sensor, pattern=sensor.pattern + _step(sensor.pattern, mean, squares, shifts))
    history: list[tuple[np.ndarray, np.ndarray]] = []
    for turn in progress.count(STEP, _ROUNDS):
        frames, before = [sensor.cleaned(detail) for detail in details], shifts
        poses = polish(frames.__getitem__, poses, Pairing(n, range(n)), band, ways, SILENT).poses
        shifts = (poses @ [*centre, 1])[:, :-1] - centre
        mean, squares, lasting = _residuals(frames, poses, details)
        pattern = np.zeros_like(mean) if sensor.pattern is None else sensor.pattern
        weight = calm(band.around(squares + _FLAWS * pattern**2), details)
        present = any(n * np.sum(each * lasting) > _PRESENT * np.sum(each * squares) for each in (1, weight))
        if sensor.pattern is None and not present:
            return Account(details, shifts, Sensor(band, weight=weight), band.around(squares) / (n - 1))
        if turn > 1 and np.ptp(shifts - before, axis=0).max() < _SETTLED * band.grain:
            break
        history = [*history[-_MEMORY:], (pattern, _step(pattern, mean, squares, shifts))]
        sensor = Sensor(band, _extrapolated(history), weight)
    return Account(details, shifts, sensor, band.around(squares) / (n - 2))


def calm(variance: np.ndarray, details: Sequence[View]) -> np.ndarray:
    """Weights from 0 to 1 that are low at restless places, such as a burnt-in clock."""
    counted = variance[inside(details)]
    usual = max(np.median(counted), _CALMEST * counted.mean(), 1e-30)
    return 1 / (1 + variance / np.float32(_RESTLESS * usual))


def inside(details: Sequence[View]) -> np.ndarray:
    """The pixels that count almost fully."""
    weight = average([detail.weight for detail in details])
    return weight >= _INSIDE * weight.max()


def _gain(values: np.ndarray, model: np.ndarray, weight: np.ndarray) -> np.float32:
    weighted = weight * model
    return np.float32(np.vdot(weighted, values) / max(np.vdot(weighted, model), 1e-30))


def _residuals(frames: Sequence[View], poses: np.ndarray, details: Sequence[View]) -> tuple[np.ndarray, ...]:
    """On the sensor, how the frames differ from the scene that all show.

    Returns the mean, the mean square, and the product of the means over each half of the film: the energy
    of what lasts, which a scene that changes does not raise.
    """
    tiles = parallel_map(lambda i: laid(frames[i], poses[i]), range(len(frames)))
    weighted = [tile.values * tile.weight for tile in tiles]

    def residual(index: int) -> np.ndarray:
        tile = tiles[index]
        total, count = np.zeros_like(tile.values), np.full_like(tile.values, 1e-9)
        for other, values in zip(tiles, weighted, strict=True):
            if shared := tile.overlap(other):
                total[shared[0]] += values[shared[1]]
                count[shared[0]] += other.weight[shared[1]]
        scene = total / count
        left = lifted(tile.values - _gain(tile.values, scene, tile.weight) * scene, tile.corner, poses[index])
        # The full weight would make the pattern slow to reach the border.
        return left * np.sqrt(np.sqrt(details[index].weight))

    found = parallel_map(residual, range(len(tiles)))
    half = len(found) // 2
    return average(found), average([each**2 for each in found]), average(found[:half]) * average(found[half:])


def _step(pattern: np.ndarray, mean: np.ndarray, squares: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The pattern's prior has the variance of the pattern so far."""
    doubt = float(squares.mean()) / (len(shifts) * float(np.square(pattern).mean()) + 1e-30)
    doubt = min(doubt, _MOST_DOUBT)
    return pattern_step(mean - doubt * pattern, shifts, doubt)


def _extrapolated(history: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Anderson's mixing of the latest patterns and their steps, which taken one by one only creep."""
    products = np.array([[np.vdot(a, b) for _, b in history] for _, a in history], float)
    products = products / (products.trace() or 1) + 1e-6 * np.eye(len(history))
    shares = np.linalg.solve(products, np.ones(len(history)))
    return np.tensordot((shares / shares.sum()).astype(np.float32), [a + b for a, b in history], 1)
