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
    inputs = as_volumes(target), as_volumes(source), as_volumes(valid[None].astype(np.float32))[0]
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
    columns = np.zeros((_N_SUMS, nx), np.float32)
    df, dg = np.zeros((3, nx), np.float32), np.zeros((3, nx), np.float32)
    for strip in strips:
        k, j = divmod(strip, out.shape[3])
        for v in range(n_pairs):
            for z in range(k * block[0], min((k + 1) * block[0], nz)):
                for y in range(j * block[1], min((j + 1) * block[1], ny)):
                    _slopes(target[v], z, y, df)
                    _slopes(source[v], z, y, dg)
                    _add_row(valid[z, y], target[v, z, y], source[v, z, y], df, dg, int(nz == 1), columns)
            for c in range(_N_SUMS):
                column, sums = columns[c], out[v, c, k, j]
                for offset in range(min(block[2], nx)):
                    for i in range((nx - offset + block[2] - 1) // block[2]):
                        sums[i] += column[np.uintp(i * block[2] + offset)]
                for x in range(nx):
                    column[x] = 0


@kernel
def _add_row(
    w: np.ndarray,
    f: np.ndarray,
    g: np.ndarray,
    df: np.ndarray,
    dg: np.ndarray,
    first_axis: int,
    out: np.ndarray,
) -> None:
    half = np.float32(0.5)
    _add_product(w, w, w, out[_COUNT])
    _add_product(w, f, f, out[_FF])
    _add_product(w, g, g, out[_GG])
    _add_product(w, f, g, out[_FG])
    for a in range(first_axis, 3):
        fa, ga, force = df[a], dg[a], out[_FORCE + a]
        for x in range(len(w)):
            force[x] += half * w[x] * (f[x] * ga[x] - g[x] * fa[x])
        for b in range(a, 3):
            fb, gb, entry = df[b], dg[b], _TRIANGLE[a, b]
            shared, slopes = out[_SHARED_SLOPES + entry], out[_SLOPES + entry]
            for x in range(len(w)):
                shared[x] += half * w[x] * (fa[x] * gb[x] + ga[x] * fb[x])
            for x in range(len(w)):
                slopes[x] += half * w[x] * (fa[x] * fb[x] + ga[x] * gb[x])


@kernel
def _add_product(w: np.ndarray, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for x in range(len(out)):
        out[x] += w[x] * a[x] * b[x]


@kernel
def _slopes(volume: np.ndarray, z: int, y: int, out: np.ndarray) -> None:
    """Central differences along one row; 0 across the border, where one side is unknown."""
    nz, ny, nx = volume.shape
    dz, dy = int(0 < z < nz - 1), int(0 < y < ny - 1)
    _half_difference(volume[z + dz, y], volume[z - dz, y], out[0])
    _half_difference(volume[z, y + dy], volume[z, y - dy], out[1])
    _half_difference(volume[z, y, 2:], volume[z, y], out[2, 1 : nx - 1])


@kernel
def _half_difference(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for x in range(len(out)):
        out[x] = np.float32(0.5) * (a[x] - b[x])
