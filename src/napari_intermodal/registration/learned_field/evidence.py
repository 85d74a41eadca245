"""What two overlaid images say about the remaining shift, block by block (eq. 6)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...geometry.filters import block_sums, blur
from ...runtime.lanes import WIDTH, Lanes, lanes_of, load, order, store, where
from ...runtime.threads import lean_kernel, map_chunks, subkernel

_WINDOW = 5.0  # pixels over which contrast and correlation are measured
_LOCAL = 0.45  # the say of that local correlation, against the whole image's
_OUTLIER = 14.0  # a pull this many times the usual one counts half
# The neighbours' share in a node's firmness, and their reach in nodes; or an empty node would be an outlier
_AROUND, _AROUND_REACH = 0.3, 2.0
_LEAST_WINDOW = 0.5  # nodes, so that even large blocks hear their neighbours
_LEAN = 0.3  # blocks' worth of the whole image's moments, which are added to the local ones
_MOST_ALIKE = 0.9  # of the square correlation in eq. 6; it bounds a perfect match's weight at 10
_FLOOR = 0.7  # of the usual correlation: the least that the curvature assumes
_DAMPING, _DAMPING_LIMITS = 1.1, (0.6, 2)  # too little curvature overshoots, and too much crawls

# The order of a block's sums. The force has one an axis. After it, each entry of a symmetric matrix has two:
# that of the slopes which f and g share, and that of all slopes.
_COUNT, _FF, _GG, _FG, _FORCE = range(5)
# For each row and column of a symmetric matrix, which of those entries it is
_TRIANGLE = {2: np.array([[0, 1], [1, 2]]), 3: np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])}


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
        pull = (self.force**2).sum(0) / (firmness + _AROUND * blur(firmness, [_AROUND_REACH] * firmness.ndim))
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
    window, lean = [max(_WINDOW / block.max(), _LEAST_WINDOW)] * ndim, np.float32(_LEAN * block.prod())
    ff, gg, fg = np.moveaxis((blur(moments, window) + lean * overall) / (blur(count, window) + lean), 1, 0)
    usual, local = overall[:, 2] / np.sqrt(overall[:, 0] * overall[:, 1]), fg / np.sqrt(ff * gg)
    correlation = np.maximum(_LOCAL * local + (1 - _LOCAL) * usual, 0)
    weights = correlation / (np.sqrt(ff * gg) * (1 - _MOST_ALIKE * correlation**2))
    force = np.einsum("k...,ka...->a...", weights, sums[:, _FORCE : _FORCE + ndim])
    # Only the slopes that f and g share are curvature. All slopes give its shape, which keeps it positive,
    # and a floor keeps steps short while the images are still far apart.
    likeness = weights * np.maximum(local, _FLOOR * usual)
    entries, slopes = _TRIANGLE[ndim], sums[:, _FORCE + ndim :]
    curvature = np.einsum("k...,ke...->e...", likeness, slopes[:, 1::2])[entries]
    shared = np.einsum("k...,ke...->e...", weights, slopes[:, ::2])[entries]
    share = np.trace(shared).sum() / (np.trace(curvature).sum() + 1e-20)
    curvature = curvature * np.float32(np.clip(_DAMPING * share, *_DAMPING_LIMITS))
    return Evidence(force, shared if strict else curvature)


def _block_sums(target: np.ndarray, source: np.ndarray, valid: np.ndarray, block: np.ndarray) -> np.ndarray:
    """(n_pairs, n_sums, *nodes). Each strip of blocks is added up down its columns, and then across."""
    ndim, (*strips, n_across) = valid.ndim, (-(-np.array(valid.shape) // block)).tolist()
    sums = np.empty((len(target), _FORCE + ndim * (ndim + 2), math.prod(strips), n_across), np.float32)
    (nz, ny, nx), (depth, height, width) = (1, *valid.shape)[-3:], (1, *block.tolist())[-3:]
    images = target.ravel(), source.ravel(), valid.ravel().view(np.int8), ndim, nz, ny, nx

    def fill(start: int, stop: int) -> None:
        columns = np.empty((len(target), sums.shape[1], stop - start, valid.shape[-1]), np.float32)
        _sum_columns(*images, depth, height, start, np.empty(sums.shape[1] * WIDTH, np.float32), columns)
        sums[:, :, start:stop] = block_sums(columns, [width])

    map_chunks(fill, sums.shape[2], valid.size // sums.shape[2])
    return sums.reshape(*sums.shape[:2], *strips, n_across)


@lean_kernel
def _sum_columns(
    target: np.ndarray,
    source: np.ndarray,
    valid: np.ndarray,
    ndim: int,
    nz: int,
    ny: int,
    nx: int,
    depth: int,
    height: int,
    first: int,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill (n_pairs, n_sums, n_strips, nx) `out` for the strips from the `first` on."""
    n_pairs, n_sums, n_strips, _ = out.shape
    for task in range(n_pairs * n_strips):
        pair, strip = divmod(task, n_strips)
        k, j = divmod(first + strip, (ny + height - 1) // height)
        for x in range(0, nx, WIDTH):
            # Central differences are 0 across the border, where one side is unknown.
            half = where((order() > -x) & (order() < nx - 1 - x), lanes_of(0.5, np.float32), 0)
            for z in range(k * depth, min((k + 1) * depth, nz)):
                for y in range(j * height, min((j + 1) * height, ny)):
                    pixel, dz, dy = (z * ny + y) * nx + x, ny * nx * (0 < z < nz - 1), nx * (0 < y < ny - 1)
                    f = _with_slopes(target, pair * len(valid) + pixel, dz, dy, half)
                    g = _with_slopes(source, pair * len(valid) + pixel, dz, dy, half)
                    keep = z > k * depth or y > j * height
                    _add_pixels(sums, keep, lanes_of(load(valid, pixel), np.float32), f, g, ndim)
            for s in range(n_sums):
                store(out, ((pair * n_sums + s) * n_strips + strip) * nx + x, load(sums, s * WIDTH), nx - x)


@subkernel
def _with_slopes(flat: np.ndarray, at: int, dz: int, dy: int, half: Lanes) -> tuple[Lanes, ...]:
    """The slopes along z, y and x, and the values."""
    return (
        0.5 * (load(flat, at + dz) - load(flat, at - dz)),
        0.5 * (load(flat, at + dy) - load(flat, at - dy)),
        half * (load(flat, at + 1) - load(flat, at - 1)),
        load(flat, at),
    )


@subkernel
def _add_pixels(
    sums: np.ndarray, keep: bool, w: Lanes, f: tuple[Lanes, ...], g: tuple[Lanes, ...], ndim: int
) -> None:
    _add(sums, keep, _COUNT, w)
    _add(sums, keep, _FF, w * f[3] * f[3])
    _add(sums, keep, _GG, w * g[3] * g[3])
    _add(sums, keep, _FG, w * f[3] * g[3])
    entry = _FORCE + ndim
    for a in range(3):
        if a >= 3 - ndim:
            fa, ga = 0.5 * w * f[a], 0.5 * w * g[a]
            _add(sums, keep, _FORCE + a - 3 + ndim, f[3] * ga - g[3] * fa)
            for b in range(a, 3):
                _add(sums, keep, entry, fa * g[b] + ga * f[b])
                _add(sums, keep, entry + 1, fa * f[b] + ga * g[b])
                entry += 2


@subkernel
def _add(sums: np.ndarray, keep: bool, which: int, term: Lanes) -> None:
    store(sums, which * WIDTH, term + load(sums, which * WIDTH) if keep else term, WIDTH)
