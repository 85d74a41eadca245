"""What a region looks like: its colour, its texture and its surroundings.

All is measured within planes, so that what one plane teaches holds for a volume, and the other way round.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...runtime.progress import Progress
from ...runtime.threads import kernel, map_chunks
from ..lattice import Lattice
from ..regions import Graph

# Widths are a Gaussian's standard deviation, in pixels. Wider ones than these gained nothing.
FINE = 0.7  # takes the edge off the noise, and keeps the borders
_SURROUNDINGS = (2.0, 4.0, 8.0)  # at which the mean colour around a region is measured
_STRUCTURES = (1.0, 2.0, 4.0)  # at which its slope, two curvatures and grain are
_MAX_COMPONENTS = 3  # of many channels, only so many principal components have surroundings measured
_TEXTURED = 0.1  # the share of the variance from which a component's texture is measured too
# In shares of the intensity range. Weaker texture counts as none, and stronger counts by its logarithm.
_FAINT_SLOPE, _FAINT_CURVATURE = 0.002, 0.01


@dataclass(frozen=True, eq=False)
class Basis:
    """The (m, n_channels) principal `axes` of an image's colours; the first `n_textured` show texture."""

    axes: np.ndarray
    n_textured: int

    @property
    def n_features(self) -> int:
        """How many features `describe` gives."""
        n_components, n_channels = self.axes.shape
        return n_channels + n_components * len(_SURROUNDINGS) + self.n_textured * 4 * len(_STRUCTURES)

    def components(self, values: np.ndarray) -> np.ndarray:
        """(n_channels, n) values along the axes, (m, n)."""
        return self.axes.astype(np.float32) @ values


def principal_basis(samples: np.ndarray) -> Basis:
    """The basis of (n_channels, n) samples."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(samples, bias=True)))
    variances, axes = variances[::-1][:_MAX_COMPONENTS], axes.T[::-1][:_MAX_COMPONENTS]
    return Basis(axes, max(int(np.sum(variances > _TEXTURED * variances.sum())), 1))


def describe(
    lattice: Lattice, values: np.ndarray, graph: Graph, basis: Basis, progress: Progress
) -> np.ndarray:
    """The (n_features, n_regions) features. The first are the channels; one map at a time is in memory."""
    features = np.empty((basis.n_features, len(graph.sizes)), np.float32)
    rows = _rows(lattice.in_planes(), values, graph, basis)
    for index in progress.count("Measuring texture", len(features)):
        features[index] = next(rows)
    return features


def _rows(lattice: Lattice, values: np.ndarray, graph: Graph, basis: Basis) -> Iterator[np.ndarray]:
    smooth = _smoother(lattice)
    for channel in values:
        yield graph.means(smooth(channel, FINE))
    for index, component in enumerate(basis.components(values)):
        blurred = {width: smooth(component, width) for width in {*_SURROUNDINGS, *_STRUCTURES}}
        yield from (graph.means(blurred[width]) for width in _SURROUNDINGS)
        if index < basis.n_textured:
            grain = np.abs(component - blurred[_STRUCTURES[0]])
            for width in _STRUCTURES:
                slope, *curvatures = _derivatives(lattice, blurred[width])
                yield from (np.arcsinh(graph.means(x) * width**2 / _FAINT_CURVATURE) for x in curvatures)
                yield np.log(graph.means(smooth(slope, 2 * width)) * width + _FAINT_SLOPE)
                yield np.log(graph.means(smooth(grain, 2 * width)) + _FAINT_SLOPE)


def _smoother(lattice: Lattice) -> Callable[[np.ndarray, float], np.ndarray]:
    """A mean over the valid voxels that carries on beyond them, so that the mask's rim is no edge."""
    weight = cache(lambda width: np.maximum(lattice.blur(lattice.valid, width), np.float32(1e-20)))
    return lambda values, width: lattice.blur(values * lattice.valid, width) / weight(width)


def _derivatives(lattice: Lattice, values: np.ndarray) -> np.ndarray:
    """The gradient's length and the Hessian's two eigenvalues, (3, size)."""
    axes = np.argsort(lattice.spacing, kind="stable")[[0, min(1, len(lattice.shape) - 1)]]
    strides, scales = lattice.strides[axes], (1 / lattice.spacing[axes]).astype(np.float32)
    scales[1] *= axes[0] != axes[1]  # a single row has no second axis
    strides[1] *= axes[0] != axes[1]
    out = np.zeros((3, lattice.size), np.float32)
    map_chunks(lambda a, b: _differentiate(values, lattice.valid, strides, scales, out, a, b), lattice.size)
    return out


@kernel
def _differentiate(
    f: np.ndarray,
    valid: np.ndarray,
    strides: np.ndarray,
    scales: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    y, x = strides[0], strides[1]
    for v in range(start, stop):
        if valid[v]:
            fy, fx = (f[v + y] - f[v - y]) * scales[0] / 2, (f[v + x] - f[v - x]) * scales[1] / 2
            fyy = (f[v + y] - 2 * f[v] + f[v - y]) * scales[0] ** 2
            fxx = (f[v + x] - 2 * f[v] + f[v - x]) * scales[1] ** 2
            fxy = (f[v + y + x] - f[v + y - x] - f[v - y + x] + f[v - y - x]) * scales[0] * scales[1] / 4
            mean, half_gap = (fyy + fxx) / 2, np.sqrt((fyy - fxx) ** 2 / 4 + fxy**2)
            out[0, v], out[1, v], out[2, v] = np.sqrt(fy**2 + fx**2), mean + half_gap, mean - half_gap
