"""Many small steps, composed: they reach deformations that no one Gaussian field finds plausible."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.field import Field, derivatives
from ...geometry.filters import blur
from ...geometry.interpolate import resample
from ...geometry.pixels import Pixels
from ...geometry.transform import Transform
from ...runtime.progress import Progress
from ..pair.features import Smoother
from ..pair.fields import per_axis, pulled, shifts_on
from ..pair.pyramid import fineness

STEP_NAME = "Following local motion"
# Widths are those of Gaussians, in the level's pixels.
_CONTRAST_WIDTH = 3.0
_FAINT = 0.5  # of the mean square contrast: fainter parts are not raised to full contrast
_STEP_WIDTH = 1.5  # about the fewest pixels that settle every direction of a shift
_FIELD_WIDTH = 0.5  # lets the steps' noise die away
_GAIN, _MOMENTUM = 1.3, 0.5  # a step of eq. 12 is short on purpose; twice this gain overshoots
_BLANK = 0.01  # keeps the steps at 0 where nothing shows


class Flow:
    """Two images whose values are equal where they match, with their local contrast evened out."""

    def __init__(self, source: Pixels, target: Pixels) -> None:
        self._source, self._target, self.grid = _evened(source), _evened(target), target.grid
        self._fineness = fineness(self.grid)

    def misfit(self, transform: Transform, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The local means of ``|f - g|²`` and of ``|f|² + |g|²``, whose ratio is eq. 9."""
        f, (g, covered) = self._target.values, pulled(self._source, transform, self.grid)
        squares = np.stack([((f - g) ** 2).sum(0), (f**2 + g**2).sum(0)])
        misses, power = blur(squares * (covered & self._target.valid), width * self._fineness)
        return misses, power

    def followed(self, transform: Transform, steps: int, progress: Progress) -> Field:
        """The whole field after so many steps of eqs. 12 and 13. It may fold."""
        grid, f, scale = self.grid, self._target.values, per_axis(self._fineness)
        shifts, same = shifts_on(grid, transform.field), np.eye(grid.ndim + 1)
        step = np.zeros_like(shifts)
        for _ in progress.count(STEP_NAME, steps):
            g, covered = pulled(self._source, replace(transform, field=Field(shifts, grid)), grid)
            seen = covered & self._target.valid
            misses, slopes = (f - g) * seen, derivatives(f + g) * (scale[:, None] / 2 * seen)
            force = blur(np.einsum("c...,ac...->a...", misses, slopes), _STEP_WIDTH * self._fineness)
            firmness = np.einsum("ac...,ac...->...", slopes, slopes) / grid.ndim + (misses**2).sum(0)
            force *= _GAIN / (blur(firmness, _STEP_WIDTH * self._fineness) + _BLANK)
            step = force * scale + _MOMENTUM * step
            before, _ = resample(shifts, same, grid.shape, shifts=step)
            shifts = blur(step + before, _FIELD_WIDTH * self._fineness)
        return Field(shifts, grid)


def _evened(pixels: Pixels) -> Pixels:
    squares = (pixels.values**2).sum(0)
    local = Smoother(pixels.valid, _CONTRAST_WIDTH * fineness(pixels.grid))(squares)
    floor = _FAINT * squares.mean(where=pixels.valid) + np.float32(1e-12)
    return replace(pixels, values=pixels.values * (pixels.valid / np.sqrt(local + floor)))
