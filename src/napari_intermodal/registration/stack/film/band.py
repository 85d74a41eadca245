"""The band of detail in which frames are compared: above the shading, and below the noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft

from ....geometry.filters import blur
from ....geometry.grid import Grid

_WIDTH = 3.5  # the band's coarse end over its fine end: under two octaves, so that a speck's halo stays small
_GRAINS = 2 ** np.arange(0, 3.1, 0.5)  # pixels; the fine ends to choose from
_GRAINS_ACROSS = 24  # a frame's shorter side holds at least so many
_AMPLE = 0.03  # pixels of error; the finest such band is taken, since it keeps crawling cells apart
_SHADING_DEGREE = 5  # along each axis, at most; steep vignetting needs more than a parabola
_RIDGE = 1e-3  # pixels a column; it holds the polynomial where a mask leaves it free
_NOISE_FROM = 0.375  # cycles a pixel; optics pass little that is finer
_CLEAR = (0.6, 0.95)  # the valid share of a pixel's surround at which it begins to count, and counts fully
_SPOT_RADIUS = 12  # grains, which is over three standard deviations of the band's coarse end
_FADE = 2  # pixels over which a mask's edge fades out, or it would show in the spectrum


@dataclass(frozen=True, eq=False)
class View:
    """A frame's float32 values, and how much each pixel counts, from 0 to 1."""

    values: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True, eq=False)
class Band:
    """A difference of Gaussians, the finer of which is `grain` pixels wide.

    The coarser acts within each plane alone, since a volume is seldom deep enough for it.
    """

    grid: Grid
    grain: float

    @cached_property
    def sigma(self) -> np.ndarray:
        """The finer Gaussian along each axis, in pixels."""
        return self.grain * np.minimum(self.grid.spacing[-2:].min() / self.grid.spacing, 1)

    def __call__(self, frame: View) -> View:
        """A frame's detail. It fades out towards the border and the mask, which would look like edges."""
        values = unshaded(frame, self.grain)
        if frame.weight.all():
            return View(self._passed(values), self._whole)
        coarse = _WIDTH * self.sigma[-2:]
        share = blur(frame.weight, coarse)
        ground = blur(values * frame.weight, coarse) / np.maximum(share, np.float32(1e-6))
        values = self._passed(np.where(frame.weight > 0, values, ground))
        # A narrow mask has no pixel with a clear surround, and must not vanish.
        return View(values, self._whole * frame.weight * _ramp(share / share.max()))

    def around(self, values: np.ndarray) -> np.ndarray:
        """The local mean, over about the reach of the filter."""
        return blur(values, _WIDTH * self.sigma)

    @cached_property
    def noise_gain(self) -> float:
        """The share of white noise's variance that passes."""
        return float(np.square(self.spot).sum())

    @cached_property
    def spot(self) -> np.ndarray:
        """What the band makes of one bright pixel."""
        radii = np.ceil(_SPOT_RADIUS * self.sigma).astype(int)
        spot = np.zeros(np.minimum(self.grid.shape, 1 + 2 * radii), np.float32)
        spot[tuple(n // 2 for n in spot.shape)] = 1
        return self._passed(spot)

    def _passed(self, values: np.ndarray) -> np.ndarray:
        fine = blur(values, self.sigma)
        return fine - blur(fine, np.sqrt(_WIDTH**2 - 1) * self.sigma[-2:])

    @cached_property
    def _whole(self) -> np.ndarray:
        inside = np.pad(np.ones(self.grid.shape[-2:], np.float32), 1)
        share = blur(inside, _WIDTH * self.sigma[-2:])[1:-1, 1:-1]
        return np.broadcast_to(_ramp(share / share.max()), self.grid.shape).copy()


def average(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The mean of some arrays, without a copy of them all."""
    return reduce(np.add, arrays) / np.float32(len(arrays))


def unshaded(frame: View, grain: float = 1) -> np.ndarray:
    """A frame less the polynomial that fits each plane best. Steep vignetting would leak through the band."""
    rows, columns = (
        chebvander(np.linspace(-1, 1, n), min(int(n / (_GRAINS_ACROSS * grain)), _SHADING_DEGREE)).astype(
            np.float32
        )
        for n in frame.values.shape[-2:]
    )
    a, b = rows.shape[1], columns.shape[1]
    row_pairs, column_pairs = ((x[:, :, None] * x[:, None]).reshape(len(x), -1) for x in (rows, columns))
    gram = (row_pairs.T @ frame.weight @ column_pairs).reshape(-1, a, a, b, b).swapaxes(2, 3)
    gram = gram.reshape(-1, a * b, a * b) + _RIDGE * frame.weight[..., 0, :].size * np.eye(a * b)
    moments = (rows.T @ (frame.values * frame.weight) @ columns).reshape(-1, a * b, 1)
    terms = np.linalg.solve(gram, moments).astype(np.float32).reshape(*frame.values.shape[:-2], a, b)
    return frame.values - rows @ terms @ columns.T


def best_grain(frames: Sequence[View], grid: Grid) -> tuple[float, float]:
    """The grain at which a shift between such frames is measured best, and its error then, in pixels.

    The variance of a correlation's peak is that of Knapp and Carter, IEEE Trans. ASSP 24:320, 1976.
    """
    shape = grid.shape[-2:]
    window = np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in shape)).astype(np.float32)
    power = np.zeros((shape[0], shape[1] // 2 + 1))
    for frame in frames:
        fading = frame.weight * _ramp(blur(frame.weight, [_FADE, _FADE]))
        spectra = (
            np.abs(fft.rfft2(unshaded(frame) * window * (fading if fading.any() else frame.weight))) ** 2
        )
        power += spectra.reshape(-1, *power.shape).mean(0)
    cycles = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    noise, k2 = power[cycles >= min(_NOISE_FROM, cycles.max())].mean(), (2 * np.pi * cycles) ** 2
    signal, errors = power - noise, {}
    for grain in _GRAINS[: max(np.sum(min(shape) >= _GRAINS * _GRAINS_ACROSS), 1)].tolist():
        passed = (np.exp(-k2 * grain**2 / 2) - np.exp(-k2 * (_WIDTH * grain) ** 2 / 2)) ** 2
        curvature = np.sum(k2 * passed * signal)
        scatter = np.sum(k2 * passed**2 * noise * (2 * signal.clip(0) + noise))
        errors[grain] = np.sqrt(scatter * np.prod(shape) / grid.size) / curvature if curvature > 0 else np.inf
    least = min(errors.values())
    return next(grain for grain, error in errors.items() if error <= max(least, _AMPLE)), least


def noise_variance(values: np.ndarray) -> np.ndarray:
    """At each pixel, an estimate of white noise's variance from second differences along rows and columns."""
    if min(values.shape[-2:]) < 3:
        return np.zeros_like(values)
    rough = np.diff(np.diff(values, 2, -1), 2, -2)
    return np.pad(rough**2 / 36, [(0, 0)] * (values.ndim - 2) + [(1, 1)] * 2, "edge")


def _ramp(share: np.ndarray) -> np.ndarray:
    return ((share - _CLEAR[0]) / (_CLEAR[1] - _CLEAR[0])).clip(0, 1)
