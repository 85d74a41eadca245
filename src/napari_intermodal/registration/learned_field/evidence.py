"""What two overlaid images say about the remaining shift, block by block (eq. 6)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...geometry.filters import blur
from ...geometry.interpolate import as_volumes
from ...runtime.threads import kernel, parallel_map

_WINDOW = 5.0  # pixels over which contrast and correlation are measured
_LOCAL = 0.45  # the say of that local correlation, against the whole image's
_OUTLIER = 14.0  # a pull this many times the usual one counts half

# Where each block's sums start. The force has 3 entries, and the slopes the upper triangle of 3 x 3.
_COUNT, _FF, _GG, _FG, _FORCE, _SHARED_SLOPES, _SLOPES, _N_SUMS = 0, 1, 2, 3, 4, 7, 13, 19
_TRIANGLE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])

# The kernel's scratch holds rows of one fixed length, so that the compiler sees that none overlaps another.
# After the sums come a pixel's weight, and for f and for g the value and its three slopes.
_ROW, _WEIGHT, _F, _G, _N_ROWS = 272, 19, 20, 24, 28


@dataclass(frozen=True, eq=False)
class Evidence:
    """The log likelihood of a further shift ``d`` at a node: ``force @ d - d @ curvature @ d / 2``.

    Attributes
    ----------
    force : (ndim, *nodes) ndarray
    curvature : (ndim, ndim, *nodes) ndarray
    """

    force: np.ndarray
    curvature: np.ndarray

    def scaled(self, weight: np.ndarray | np.float32) -> Evidence:
        """The same evidence, counted `weight` times."""
        return Evidence(self.force * weight, self.curvature * weight)

    def in_terms_of(self, change: np.ndarray) -> Evidence:
        """The same evidence about ``e``, where ``d = change @ e`` with a (ndim, ndim, *nodes) `change`."""
        half = np.einsum("ij...,jk...->ik...", self.curvature, change)
        return Evidence(
            np.einsum("ji...,j...->i...", change, self.force), np.einsum("ji...,jk...->ik...", change, half)
        )

    def without_outliers(self) -> Evidence:
        """Give less say to nodes that pull much harder than their structure explains, as at a tear."""
        firmness = np.trace(self.curvature) + np.float32(1e-12)
        pull = (self.force**2).sum(0) / (firmness + 0.3 * blur(firmness, [2.0] * firmness.ndim))
        return self.scaled(1 / (1 + pull / (_OUTLIER * np.average(pull, weights=firmness) + 1e-20)))


def weigh(
    target: np.ndarray, source: np.ndarray, valid: np.ndarray, block: np.ndarray, *, strict: bool
) -> Evidence:
    """Compare (n_pairs, *shape) combinations f of the target with g of the warped source; shifts in pixels.

    Around each node, f and g are taken for correlated Gaussians. The force is their difference in phase,
    ``(f grad g - g grad f) / 2``, which local contrast does not bias. The `strict` curvature is unbiased,
    but noisy and not always positive: it is for judging the answer, not for stepping towards it.
    """
    ndim, sums = valid.ndim, _block_sums(target, source, valid, block)
    moments, count = sums[:, _FF : _FG + 1], sums[0, _COUNT]
    overall = moments.sum(tuple(range(-ndim, 0)), keepdims=True) / max(count.sum(), 1) + np.float32(1e-12)
    # Local moments lean on the whole image's, so that a few pixels cannot fake a perfect match.
    window, lean = [max(_WINDOW / block.max(), 0.5)] * ndim, np.float32(0.3 * block.prod())
    ff, gg, fg = np.moveaxis((blur(moments, window) + lean * overall) / (blur(count, window) + lean), 1, 0)
    usual, local = overall[:, 2] / np.sqrt(overall[:, 0] * overall[:, 1]), fg / np.sqrt(ff * gg)
    correlation = np.maximum(_LOCAL * local + (1 - _LOCAL) * usual, 0)
    weights = correlation / (np.sqrt(ff * gg) * (1 - 0.9 * correlation**2))
    force = np.einsum("k...,ka...->a...", weights, sums[:, _FORCE + 3 - ndim : _FORCE + 3])
    # Only the slopes that f and g share are curvature. All slopes give its shape, which keeps it positive,
    # and a floor keeps steps short while the images are still far apart.
    likeness = weights * np.maximum(local, 0.7 * usual)
    entries = _TRIANGLE[-ndim:, -ndim:]
    curvature = np.einsum("k...,kab...->ab...", likeness, sums[:, _SLOPES + entries])
    shared = np.einsum("k...,kab...->ab...", weights, sums[:, _SHARED_SLOPES + entries])
    share = np.trace(shared).sum() / (np.trace(curvature).sum() + 1e-20)
    curvature = curvature * np.float32(np.clip(1.1 * share, 0.6, 2))
    return Evidence(force, shared if strict else curvature)


def _block_sums(target: np.ndarray, source: np.ndarray, valid: np.ndarray, block: np.ndarray) -> np.ndarray:
    nodes = tuple((-(-np.array(valid.shape) // block)).tolist())
    sums = np.zeros((len(target), _N_SUMS, *nodes), np.float32)
    inputs = as_volumes(target), as_volumes(source), as_volumes(valid[None])[0]
    sides = np.r_[[1] * (3 - valid.ndim), block].astype(np.intp)
    out = sums.reshape(len(target), _N_SUMS, -1, *nodes[-2:])
    strips = np.array_split(np.arange(math.prod(nodes[:-1])), min(valid.size // 20_000 + 1, 16))
    parallel_map(lambda part: _sum_strips(*inputs, sides, out, part), strips)
    return sums


@kernel
def _sum_strips(
    target: np.ndarray,
    source: np.ndarray,
    valid: np.ndarray,
    block: np.ndarray,
    out: np.ndarray,
    strips: np.ndarray,
) -> None:
    """Add up each strip of blocks down its columns first, which vectorises, and then across."""
    n_pairs, nz, ny, nx = target.shape
    scratch, side = np.zeros(_N_ROWS * _ROW, np.float32), block[2]
    width = _ROW // side * side
    for strip in strips:
        k, j = divmod(strip, out.shape[3])
        for v in range(n_pairs):
            for first in range(0, nx, width):
                n = min(width, nx - first)
                for z in range(k * block[0], min((k + 1) * block[0], nz)):
                    for y in range(j * block[1], min((j + 1) * block[1], ny)):
                        for x in range(n):
                            scratch[_WEIGHT * _ROW + x] = valid[z, y, np.uintp(first + x)]
                        _load(target, v, z, y, first, n, scratch, np.intp(_F * _ROW))
                        _load(source, v, z, y, first, n, scratch, np.intp(_G * _ROW))
                        _add_row(scratch, n)
                for c in range(_N_SUMS):
                    _collect(scratch, c * _ROW, n, side, out[v, c, k, j, first // side :])
                for x in range(_N_SUMS * _ROW):
                    scratch[x] = 0


@kernel
def _collect(s: np.ndarray, start: int, n: int, side: int, out: np.ndarray) -> None:
    for i in range((n + side - 1) // side):
        total, x = np.float32(0), i * side
        while x < min((i + 1) * side, n):
            total, x = total + s[np.uintp(start + x)], x + 1
        out[i] = total


@kernel
def _load(images: np.ndarray, v: int, z: int, y: int, first: int, n: int, s: np.ndarray, to: np.intp) -> None:
    """Part of a row, and its central differences; 0 across the border, where one side is unknown."""
    _, nz, ny, nx = images.shape
    flat, at, half = images.reshape(-1), ((v * nz + z) * ny + y) * nx + first, np.float32(0.5)
    for x in range(n):
        s[np.uintp(to + x)] = flat[np.uintp(at + x)]
    for axis, step in enumerate((ny * nx * (0 < z < nz - 1), nx * (0 < y < ny - 1), 1)):
        row, start, stop = (
            to + (1 + axis) * _ROW,
            int(axis == 2 and not first),
            n - (axis == 2 and first + n == nx),
        )
        s[row] = s[row + n - 1] = 0
        for x in range(start, stop):
            s[np.uintp(row + x)] = half * (flat[np.uintp(at + x + step)] - flat[np.uintp(at + x - step)])


@kernel
def _add_row(s: np.ndarray, n: int) -> None:
    half = np.float32(0.5)
    for x in range(min(n, _ROW)):
        w, f, g = s[_WEIGHT * _ROW + x], s[_F * _ROW + x], s[_G * _ROW + x]
        s[_COUNT * _ROW + x] += w
        s[_FF * _ROW + x] += w * f * f
        s[_GG * _ROW + x] += w * g * g
        s[_FG * _ROW + x] += w * f * g
        for a in range(3):
            fa, ga = s[(_F + 1 + a) * _ROW + x], s[(_G + 1 + a) * _ROW + x]
            s[(_FORCE + a) * _ROW + x] += half * w * (f * ga - g * fa)
            for b in range(3):
                if b >= a:
                    fb, gb, entry = s[(_F + 1 + b) * _ROW + x], s[(_G + 1 + b) * _ROW + x], a + b + (a > 0)
                    s[(_SHARED_SLOPES + entry) * _ROW + x] += half * w * (fa * gb + ga * fb)
                    s[(_SLOPES + entry) * _ROW + x] += half * w * (fa * fb + ga * gb)
