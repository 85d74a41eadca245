"""An image's detail on one level: held whole, or made anew tile by tile where that would fill the memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...geometry.filters import mixed
from ...geometry.interpolate import interpolate
from ...geometry.lazy import Box, boxes
from ...geometry.pixels import Pixels
from ...runtime.threads import parallel_map
from .features import REACH, class_centres, detail, with_classes

_TILE = {2: (512, 512), 3: (96, 128, 128)}  # their rims add little, and each thread holds one


class HeldDetail:
    """The (n_features, *grid.shape) result of `detail`."""

    def __init__(self, pixels: Pixels) -> None:
        self._pixels, self.grid, self.valid = pixels, pixels.grid, pixels.valid
        self.n_features = len(pixels.values)

    def sampled(self, at: np.ndarray, mix: np.ndarray | None = None) -> np.ndarray:
        """All features at (ndim, n_points) indices, or else their (n, n_features) combinations."""
        values = interpolate(self._pixels.values, at)
        return values if mix is None else mixed(mix, values)

    def combined(self, mix: np.ndarray) -> Pixels:
        """The image of (n, n_features) combinations."""
        return replace(self._pixels, values=mixed(mix, self._pixels.values))


class TiledDetail:
    """Answers as the `HeldDetail` of a signal does, but holds only that signal."""

    def __init__(self, signal: Pixels) -> None:
        self._signal, self.grid, self.valid = signal, signal.grid, signal.valid
        self._centres = class_centres(signal)
        self.n_features = len(signal.values) + len(self._centres)

    def sampled(self, at: np.ndarray, mix: np.ndarray | None = None) -> np.ndarray:
        """All features at (ndim, n_points) indices, or else their (n, n_features) combinations."""
        at = at.clip(0, np.array(self.grid.shape, at.dtype)[:, None] - 1)
        out = np.zeros((self.n_features if mix is None else len(mix), at.shape[1]), np.float32)

        def fill(box: Box, corner: np.ndarray, values: np.ndarray) -> None:
            own = np.all([(i >= part.start) & (i < part.stop) for i, part in zip(at, box, strict=True)], 0)
            out[:, own] = interpolate(values, at[:, own] - corner[:, None].astype(at.dtype))

        self._each_tile(fill, mix)
        return out

    def combined(self, mix: np.ndarray) -> Pixels:
        """The image of (n, n_features) combinations."""
        out = np.empty((len(mix), *self.grid.shape), np.float32)

        def fill(box: Box, corner: np.ndarray, values: np.ndarray) -> None:
            inner = [slice(part.start - i, part.stop - i) for part, i in zip(box, corner, strict=True)]
            out[:, *box] = values[:, *inner]

        self._each_tile(fill, mix)
        return replace(self._signal, values=out)

    def _each_tile(self, use: Callable[[Box, np.ndarray, np.ndarray], None], mix: np.ndarray | None) -> None:
        """Call ``use(box, corner, values)`` with the detail in a box and a rim, which starts at `corner`."""

        def visit(box: Box) -> None:
            wide = [slice(max(part.start - REACH, 0), part.stop + REACH + 1) for part in box]
            values = detail(with_classes(self._signal.cropped(wide), self._centres), mix).values
            use(box, np.array([part.start for part in wide]), values)

        parallel_map(visit, boxes(self.grid.shape, _TILE[self.grid.ndim]))
