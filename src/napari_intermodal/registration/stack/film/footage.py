"""A film's frames in grey, read as they are needed, and the pairs of them that are compared."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ....geometry.pixels import Pixels
from ....geometry.reading import reduction
from ....runtime.errors import BlankError
from ....runtime.progress import Progress
from ....runtime.threads import parallel_map
from ..frames import Frame
from .band import View, average

Prepared = TypeVar("Prepared")
Measured = TypeVar("Measured")

_KEYS = 16  # frames that stay in memory; their mean has a quarter of a frame's noise
_LAGS = (1, 2, 4)  # a frame is compared with those so far before it, which bridges three bad ones
_KEY_STEPS = (0, 1, 3, 8)  # and with the key frames so far on from its own, so that errors cannot add up
_BATCH = 8  # frames that are read at once; more keep more threads busy, and take more memory


class Footage:
    """Frames on one grid, with their channels merged and on one scale of grey.

    Attributes
    ----------
    grid : Grid
        Of at most about `budget` pixels.
    keys : dict of int and View
        Frames from all over the film that are not blank, `chosen` among them.
    """

    def __init__(
        self, frames: Sequence[Frame], budget: float, chosen: int | None, progress: Progress
    ) -> None:
        self._frames, self._budget = frames, budget
        level, factors = reduction(frames[0].whole, budget)
        self.grid = level.grid.coarsened(factors)
        self.keys: dict[int, View] = {}
        self._mix = np.zeros(frames[0].image.n_channels)
        parts = np.array_split(np.arange(len(frames)), min(_KEYS, len(frames)))
        for part in progress.count("Reading the film", len(parts)):
            for index in [chosen] if chosen is not None and chosen in parts[part] else parts[part].tolist():
                if pixels := self._pixels(index):
                    self._mix = np.where(self._mix, self._mix, _mixture(pixels))
                    self.keys[index] = self._grey(pixels)
                    break

    @cached_property
    def mean(self) -> np.ndarray:
        """Of the key frames, as they lie on the sensor."""
        return average([key.values for key in self.keys.values()])

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, index: int) -> View | None:
        """A frame, unless it is blank."""
        if index in self.keys:
            return self.keys[index]
        pixels = self._pixels(index)
        return self._grey(pixels) if pixels else None

    def _pixels(self, index: int) -> Pixels | None:
        try:
            return self._frames[index].pixels(self._budget)
        except BlankError:
            return None

    def _grey(self, pixels: Pixels) -> View:
        values = np.tensordot((self._mix * pixels.gain).astype(np.float32), pixels.values, 1)
        return View(values, pixels.valid.astype(np.float32))


def _mixture(pixels: Pixels) -> np.ndarray:
    """Each channel's factor. All get the same spread, and a sign such that they do not cancel."""
    values = pixels.values[:, pixels.valid]
    covariance = np.atleast_2d(np.cov(values, bias=True))
    factors = np.zeros(len(values))
    for channel in np.flatnonzero(np.diag(covariance) > 0):
        factors[channel] = np.copysign(covariance[channel, channel] ** -0.5, factors @ covariance[channel])
    return factors / pixels.gain


@dataclass(frozen=True)
class Pairing:
    """Which of `n` frames are compared: each with a few before it, a few `keys`, and the `chosen` key."""

    n: int
    keys: Sequence[int]
    chosen: int | None = None

    def partners(self, index: int) -> list[int]:
        """The frames that one is compared with, when its turn comes."""
        own = int(np.searchsorted(self.keys, index))
        far = {self.keys[(own + step) % len(self.keys)] for step in _KEY_STEPS}
        near = {index - lag for lag in _LAGS if lag <= index}
        chosen = set() if self.chosen is None else {self.chosen}
        return sorted((far | near | chosen) - {index})

    def measure(
        self,
        prepare: Callable[[int], Prepared | None],
        compare: Callable[[Prepared, Prepared], Measured | None],
        step: str,
        progress: Progress,
    ) -> dict[tuple[int, int], Measured]:
        """Go through the film once, with only the keys and the latest frames in memory.

        Returns what ``compare(earlier, later)`` found for each pair of indices.
        """
        held = dict(zip(self.keys, parallel_map(prepare, self.keys), strict=True))
        found: dict[tuple[int, int], Measured | None] = {}

        def compared(pair: tuple[int, int]) -> Measured | None:
            earlier, later = held[pair[0]], held[pair[1]]
            return None if earlier is None or later is None else compare(earlier, later)

        for start in range(0, self.n, _BATCH):
            progress(f"{step} frame {start + 1} of {self.n}", start / self.n)
            batch = range(start, min(start + _BATCH, self.n))
            for index in [i for i in held if i < start - max(_LAGS) and i not in self.keys]:
                del held[index]
            new = [index for index in batch if index not in held]
            held.update(zip(new, parallel_map(prepare, new), strict=True))
            pairs = {(min(i, j), max(i, j)) for i in batch for j in self.partners(i)}
            waiting = sorted(pair for pair in pairs if pair not in found)
            found.update(zip(waiting, parallel_map(compared, waiting), strict=True))
        return {pair: each for pair, each in found.items() if each is not None}
