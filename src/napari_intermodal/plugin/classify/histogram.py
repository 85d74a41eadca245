"""The intensity histogram, with the fitted classes drawn on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qtpy.QtWidgets import QComboBox

from ...classification.result import Classification
from ...geometry.image import Image
from ...geometry.reading import read_box
from ...geometry.series import count_frames, take_frame
from ..panels.basics import Panel
from ..panels.plot import Curve, Plot

_SAMPLES, _FRAMES = 200_000, 4  # voxels a frame, and frames; it is counted anew after each change in Live
_BINS = 80  # a few pixels of the dock each
_RANGE = (0.05, 99.95)  # percentiles; a hot pixel would squeeze the rest into one bin
_TALLEST = 1.5  # times the third highest bar; padding and saturation make spikes
_THIN = 4  # planes; an axis that is no longer does not help to thin the sample
_CURVE = np.linspace(-3.5, 3.5, 41)  # the standard deviations at which a class's Gaussian is drawn


class Histogram(NamedTuple):
    """One channel's bins, the (n_classes, n_bins) memberships in them, and each class's Gaussian."""

    name: str
    edges: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    spreads: np.ndarray


def histograms(image: Image, result: Classification) -> list[Histogram]:
    """One for each channel, from an even sample of the voxels that were classified."""
    values, weights = _sample(image, result)
    colours = ("red", "green", "blue") if image.channel_axis == -1 and image.n_channels == 3 else None
    names = image.channel_names or colours or [f"channel {index}" for index in range(image.n_channels)]
    found = []
    for name, channel, means, spreads in zip(names, values, result.means.T, result.spreads.T, strict=True):
        edges = _edges(channel[np.isfinite(channel)], whole=image.data.dtype.kind != "f")
        counts = np.array([np.histogram(channel, edges, weights=each)[0] for each in weights])
        found.append(Histogram(name, edges, counts, means, spreads))
    return found


class HistogramPanel(Panel):
    """Each bin is split by the memberships of its voxels; a line marks each class's mean and spread."""

    def __init__(self) -> None:
        super().__init__()
        self._histograms: list[Histogram] = []
        self._colours: Sequence[str] = ()
        self.channel, self.plot = QComboBox(), Plot()
        self.channel.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.plot.setToolTip(f"<p>{self.__doc__} Heights are square roots of the counts.</p>")
        self.add(self.channel)
        self.add(self.plot)
        self.channel.activated.connect(self._draw)

    def follow(self, found: list[Histogram], colours: Sequence[str]) -> None:
        """Show these histograms in the classes' colours, staying on the chosen channel."""
        self._colours = colours
        self._histograms, index = found, min(max(self.channel.currentIndex(), 0), len(found) - 1)
        self.channel.clear()
        self.channel.addItems([each.name for each in found])
        self.channel.setCurrentIndex(index)
        self.channel.setVisible(len(found) > 1)
        self._draw(index)

    def _draw(self, index: int) -> None:
        _, edges, counts, means, spreads = self._histograms[index]
        total, x = counts.sum(0), np.repeat(edges, 2)[1:-1]
        tallest = _TALLEST * np.sqrt(np.sort(total)[-3:][0])
        heights = np.sqrt(total).clip(0, tallest or None)
        tops = heights * counts.cumsum(0) / np.maximum(total, 1e-12)  # the shares in a bin stay true
        curves = [Curve(x, np.repeat(top, 2), self._colours[k], True) for k, top in enumerate(tops)][::-1]
        for mean, spread in zip(means, spreads, strict=True):
            at, peak = mean + _CURVE * spread, np.interp(mean, (edges[1:] + edges[:-1]) / 2, heights)
            if (shown := (at >= edges[0]) & (at <= edges[-1])).any():
                curves.append(Curve(at[shown], peak * np.exp(-(_CURVE[shown] ** 2) / 4)))
        self.plot.draw(curves, "intensity", y_ticks=False)


def _sample(image: Image, result: Classification) -> tuple[np.ndarray, np.ndarray]:
    """(n_channels, n) values and their (n_classes, n) memberships."""
    grid, n_frames = result.grid, count_frames(image)
    memberships = result.memberships.reshape(len(result.memberships), n_frames, *grid.shape)
    step = math.ceil((grid.size / _SAMPLES) ** (1 / max(sum(n > _THIN for n in grid.shape), 1)))
    box, frames = (slice(None, None, step),) * grid.ndim, range(0, n_frames, -(-n_frames // _FRAMES))
    values = np.hstack([read_box(take_frame(image, t), box).reshape(image.n_channels, -1) for t in frames])
    weights = np.hstack(
        [memberships[:, t][(slice(None), *box)].reshape(len(memberships), -1) for t in frames]
    )
    inside = weights.any(0)
    return values[:, inside].astype(float), weights[:, inside]


def _edges(values: np.ndarray, whole: bool) -> np.ndarray:
    """Integers get bins of a whole width, as others would make a comb."""
    low, high = np.percentile(values, _RANGE, method="nearest") if len(values) else (0, 0)
    if not whole and high > low:
        return np.linspace(low, high, _BINS + 1)
    width = max(math.ceil((high - low) / _BINS), 1)
    return low - 0.5 + width * np.arange((high - low) // width + 2)
