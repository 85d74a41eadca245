"""What two overlaid images say about the remaining shift, block by block (eq. 6)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...geometry.filters import blur
from ...runtime.lanes import (
    WIDTH,
    Lanes,
    added,
    item,
    lanes_of,
    load,
    order,
    sqrt,
    store,
    store_all,
    where,
    zeros,
)
from ...runtime.products import room_for_runs, sum_runs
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

# Where a block's sums stand. What only a volume has comes last.
_MOMENTS = slice(0, 4)  # its pixels, and the sums of f f, g g and f g
_FORCE = {2: np.array([4, 5]), 3: np.array([12, 4, 5])}  # twice the force
# Twice the curvature of the slopes which f and g share; each entry is followed by that of all slopes
_SHARED = {2: np.array([[6, 8], [8, 10]]), 3: np.array([[13, 15, 17], [15, 6, 8], [17, 8, 10]])}
_FLAT, _DEEP = 12, 7  # sums of an image, and further ones of a volume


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
        usual = np.vdot(pull, firmness) / firmness.sum()
        return self.scaled(1 / (1 + pull / (_OUTLIER * usual + 1e-20)))


def weigh(
    target: np.ndarray, source: np.ndarray, valid: np.ndarray, block: np.ndarray
) -> tuple[Evidence, Evidence]:
    """Compare (n_pairs, *shape) combinations f of the target with g of the warped source; shifts in pixels.

    Around each node, f and g are taken for correlated Gaussians. The force is their difference in phase,
    ``(f grad g - g grad f) / 2``, which local contrast does not bias. The first evidence is for stepping
    towards the answer. The second is for judging it: its curvature is unbiased, but not always positive.
    """
    ndim, sums = valid.ndim, _block_sums(target, source, valid, block)
    totals = sums[_MOMENTS].reshape(4, len(target), -1).sum(-1)
    overall = totals / max(totals[0, 0], 1) + np.float32(1e-12)
    nearby = blur(sums[_MOMENTS], [max(_WINDOW / block.max(), _LEAST_WINDOW)] * ndim)
    entries = np.concatenate([_FORCE[ndim], _SHARED[ndim].ravel(), _SHARED[ndim].ravel() + 1])
    out = np.zeros((len(entries), *sums.shape[2:]), np.float32)
    _pool(sums.ravel(), nearby.ravel(), overall, _LEAN * float(block.prod()), entries, ndim**2, out.ravel())
    # Only the slopes that f and g share are curvature. All slopes give its shape, which keeps it positive.
    force, (shared, curvature) = out[:ndim], out[ndim:].reshape(2, ndim, *out[:ndim].shape)
    share = np.trace(shared).sum() / (np.trace(curvature).sum() + 1e-20)
    curvature *= min(max(_DAMPING * float(share), _DAMPING_LIMITS[0]), _DAMPING_LIMITS[1])
    return Evidence(force, curvature), Evidence(force, shared)


def _block_sums(target: np.ndarray, source: np.ndarray, valid: np.ndarray, block: np.ndarray) -> np.ndarray:
    """(n_sums, n_pairs, *nodes). Each strip of blocks is added up down its columns, and then across."""
    sides, nodes = tuple(block.tolist()), (-(-np.array(valid.shape) // block)).tolist()
    sums = np.empty((_FLAT + _DEEP * (valid.ndim == 3), len(target), *nodes), np.float32)
    n_strips = math.prod(nodes[:-1])
    images = target.ravel(), source.ravel(), valid.ravel().view(np.int8), valid.shape, sides

    def fill(start: int, stop: int) -> None:
        columns = room_for_runs(len(sums), valid.shape[-1], sides[-1])
        _sum_strips(*images, columns, sums.ravel(), math.prod(nodes), start, stop)

    map_chunks(fill, n_strips, valid.size // n_strips)
    return sums


@lean_kernel
def _pool(
    sums: np.ndarray,
    nearby: np.ndarray,
    overall: np.ndarray,
    lean: float,
    entries: np.ndarray,
    n_floored: int,
    out: np.ndarray,
) -> None:
    """Add up some `entries` of the pairs' sums, each pair weighted by how alike it is around a node.

    The last `n_floored` count by the correlation once more, with a floor that keeps steps short while the
    images are still far apart.
    """
    n_pairs, n = overall.shape[1], len(out) // len(entries)
    for pair in range(n_pairs):
        whole = overall[1, pair], overall[2, pair], overall[3, pair]
        usual = whole[2] / math.sqrt(whole[0] * whole[1])
        for x in range(0, n, WIDTH):
            # Local moments lean on the whole image's, so that a few pixels cannot fake a perfect match.
            at, count = pair * n + x, load(nearby, x) + lean
            ff = (load(nearby, n_pairs * n + at) + lean * whole[0]) / count
            gg = (load(nearby, 2 * n_pairs * n + at) + lean * whole[1]) / count
            fg = (load(nearby, 3 * n_pairs * n + at) + lean * whole[2]) / count
            contrast = sqrt(ff * gg)
            local = fg / contrast
            correlation = _LOCAL * local + (1 - _LOCAL) * usual
            unexplained = 1 - _MOST_ALIKE * correlation * correlation
            weight = where(correlation > 0, correlation / (2 * contrast * unexplained), 0)
            floored = weight * where(local > _FLOOR * usual, local, _FLOOR * usual)
            for row in range(len(entries)):
                term = load(sums, item(entries, row) * n_pairs * n + at)
                term *= weight if row < len(entries) - n_floored else floored
                store(out, row * n + x, load(out, row * n + x) + term, n - x)


@lean_kernel
def _sum_strips(
    target: np.ndarray,
    source: np.ndarray,
    valid: np.ndarray,
    shape: tuple[int, ...],
    block: tuple[int, ...],
    columns: np.ndarray,
    out: np.ndarray,
    n_nodes: int,
    start: int,
    stop: int,
) -> None:
    """The tuples' length is known when this is compiled, so an image pays nothing for a volume's terms."""
    ny, nx, height, width, n_sums = shape[-2], shape[-1], block[-2], block[-1], len(columns)
    nz, depth = (shape[0], block[0]) if len(shape) == 3 else (1, 1)
    n_pairs, n_across = len(target) // len(valid), (nx + width - 1) // width
    for task in range(start * n_pairs, stop * n_pairs):
        strip, pair = divmod(task, n_pairs)
        k, j = divmod(strip, (ny + height - 1) // height)
        for x in range(0, nx, WIDTH):
            # Central differences are 0 across the border, where one side is unknown.
            half = where((order() > -x) & (order() < nx - 1 - x), lanes_of(0.5, np.float32), 0)
            flat, deep = zeros(_FLAT), zeros(_DEEP)
            for z in range(k * depth, min((k + 1) * depth, nz)):
                for y in range(j * height, min((j + 1) * height, ny)):
                    pixel, dz, dy = (z * ny + y) * nx + x, ny * nx * (0 < z < nz - 1), nx * (0 < y < ny - 1)
                    at = pair * len(valid) + pixel
                    w = where(order() < nx - x, lanes_of(load(valid, pixel), np.float32), 0)
                    f, fy, fx = load(target, at), 0.5 * _rise(target, at, dy), half * _rise(target, at, 1)
                    g, gy, gx = load(source, at), 0.5 * _rise(source, at, dy), half * _rise(source, at, 1)
                    moments, forces = (w, f * f, g * g, f * g), (f * gy - g * fy, f * gx - g * fx)
                    bends = _both(fy, gy, fy, gy) + _both(fy, gy, fx, gx) + _both(fx, gx, fx, gx)
                    flat = added(flat, moments + forces + bends, w)
                    if len(shape) == 3:
                        fz, gz = 0.5 * _rise(target, at, dz), 0.5 * _rise(source, at, dz)
                        bends = _both(fz, gz, fz, gz) + _both(fz, gz, fy, gy) + _both(fz, gz, fx, gx)
                        deep = added(deep, (f * gz - g * fz,) + bends, w)  # noqa: RUF005, for numba
            store_all(columns, x, columns.shape[1], flat)
            if len(shape) == 3:
                store_all(columns, _FLAT * columns.shape[1] + x, columns.shape[1], deep)
        for s in range(n_sums):
            sum_runs(columns, s, nx, width, out, (s * n_pairs + pair) * n_nodes + strip * n_across, 1)


@subkernel
def _rise(flat: np.ndarray, at: int, step: int) -> Lanes:
    return load(flat, at + step) - load(flat, at - step)


@subkernel
def _both(fa: Lanes, ga: Lanes, fb: Lanes, gb: Lanes) -> tuple[Lanes, Lanes]:
    """Of the slopes along two axes: the products that f and g share, and all products."""
    return fa * gb + ga * fb, fa * fb + ga * gb
