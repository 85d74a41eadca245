"""Two overlaid views, compared block by block, at each shift nearby.

A block is judged against its own other shifts, so blocks give independent evidence, and one bright spot or
long edge cannot outvote the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...geometry.grid import Grid
from ...geometry.interpolate import as_volumes
from ...runtime.threads import kernel
from .cues import N_DIRECTIONS
from .pyramid import fineness

_SIDE = {2: 8, 3: 6}  # pixels
_RADIUS = {2: 4, 3: 3}  # pixels
_LEAST_WEIGHT = 0.3  # of the directions, which need no learning: they agree in every modality
_DIRECTIONS = 1.5  # their correlation counts this much more, as neighbouring pixels share less of their noise
_EMPTY = 0.25  # of the mean block's variance; a block with much less says nothing
_SHARPNESS = 2.0  # standard deviations by which a block's true shift stands out
_APART = 2.5  # pixels from which another shift is a rival, and not the same peak
_RIVAL = 0.5  # a shift counts by its lead over this many times its rival: an edge that slides, for nothing
_SHARES = np.array([0.05, 0.15, 0.4, 0.7, 0.9])  # of the blocks, which may be all that can match
_SPREADS = (0.7, 1.4)  # pixels by which the blocks of a rigid and of a deformed specimen miss


class Votes(NamedTuple):
    """For each block: how many times likelier than chance some shifts make it, and what it adds to them."""

    ratios: np.ndarray
    pulls: np.ndarray  # (n_blocks, ndim): how far it moves their mean, in pixels
    firmness: np.ndarray  # the share of their variance that it removes


@dataclass(frozen=True, eq=False)
class Blocks:
    """A view cut into blocks, and the shifts that each tries. Thick planes get fewer of both."""

    grid: Grid

    @cached_property
    def sides(self) -> np.ndarray:
        """Of a block, in pixels."""
        sides = np.rint(_SIDE[self.grid.ndim] * fineness(self.grid) + 1e-6).astype(np.intp)
        return sides.clip(1, self.grid.shape)

    @cached_property
    def radii(self) -> np.ndarray:
        """The largest shift along each axis, in pixels."""
        radii = np.ceil(_RADIUS[self.grid.ndim] * fineness(self.grid) - 0.25).astype(np.intp)
        return np.minimum(radii.clip(1), np.array(self.grid.shape) // 2)

    @cached_property
    def nodes(self) -> Grid:
        """The blocks' centres."""
        return self.grid.coarsened(self.sides)

    @cached_property
    def padded(self) -> Grid:
        """The view's grid, with a rim for the shifts."""
        affine = self.grid.affine.copy()
        affine[:-1, -1] = self.grid.to_world(-self.radii)
        return Grid(tuple((self.grid.shape + 2 * self.radii).tolist()), affine)

    def likelihoods(self, fixed: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """Of each shift of each block, as (n_blocks, n_shifts), up to a factor for each block.

        `fixed` holds cues on the grid, and `moved` the other image's on the `padded` one.
        """
        sides, radii = _in_3d(self.sides, 1), _in_3d(self.radii, 0)
        nodes, n_directions = tuple(_in_3d(np.array(self.nodes.shape), 1)), N_DIRECTIONS[self.grid.ndim]
        fixed, moved = as_volumes(fixed), as_volumes(moved)
        own = np.zeros((*nodes, len(fixed), len(moved)), np.float32)
        _cross_products(fixed, moved, sides, radii, n_directions, own)
        expected = np.zeros_like(moved)
        _predict(fixed, _weights(own, n_directions, int(np.count_nonzero(fixed[0]))), sides, expected)
        scores = np.zeros((*nodes, (2 * radii + 1).prod()), np.float32)
        _correlate(expected, moved, sides, radii, scores)
        scores = scores.reshape(-1, scores.shape[-1])
        scores -= scores.mean(1, keepdims=True)
        variances = np.einsum("bs,bs->b", scores, scores)[:, None] / scores.shape[1]
        usual = variances.sum() / max(np.count_nonzero(variances), 1)
        scores *= (_SHARPNESS / np.sqrt(variances + _EMPTY * usual + 1e-20)).astype(np.float32)
        return np.exp(scores, out=scores)

    def odds(self, likelihoods: np.ndarray, *, strict: bool = False) -> np.ndarray:
        """How many times likelier each shift makes each block than chance does.

        A shift counts by its lead over the best one elsewhere. So a block that could slide along an edge,
        as all its neighbours could, counts for little; and if `strict`, for nothing.
        """
        odds = np.empty_like(likelihoods)
        _odds(likelihoods, _apart(tuple(self.radii.tolist())), strict, odds)
        return odds

    def vote(self, odds: np.ndarray, centres: np.ndarray, spread: float) -> Votes:
        """What the blocks say to shifts that lie within `spread` pixels of (n_blocks, ndim) `centres`."""
        ndim = self.grid.ndim
        at, out = np.zeros((len(odds), 3)), np.empty((5, len(odds)))
        at[:, -ndim:] = centres
        _vote(odds, at, _in_3d(self.radii, 0), spread, out)
        return Votes(out[0], out[4 - ndim : 4].T, out[4])

    def evidence(self, odds: np.ndarray, centres: np.ndarray) -> float:
        """The log odds, in nats, that the blocks have the (n, ndim) shifts `centres`, against chance.

        How many blocks can match, and how closely, is taken from whatever makes it largest. It is at least 0,
        since a level may be too fine to show any match.
        """
        ratios = np.array([self.vote(odds, centres, spread).ratios for spread in _SPREADS])
        return max(float(np.log1p(_SHARES[:, None, None] * (ratios - 1)).sum(-1).max()), 0.0)


@cache
def _apart(radii: tuple[int, ...]) -> np.ndarray:
    """1 for the pairs of shifts that are rivals."""
    shifts = np.argwhere(np.ones(2 * np.array(radii) + 1))
    return (np.linalg.norm(shifts[:, None] - shifts, axis=-1) > _APART).astype(np.float32)


def _in_3d(values: np.ndarray, fill: int) -> np.ndarray:
    return np.array([fill] * (3 - len(values)) + values.tolist(), np.intp)


def _weights(own: np.ndarray, n_directions: int, n_pixels: int) -> np.ndarray:
    """For each block, how the two images' cues go together in all the other blocks.

    Without its own pixels, a block cannot confirm what it has taught.
    """
    weights = (own.sum((0, 1, 2)) - own) / np.float32(max(n_pixels, 1))
    terms = np.arange(n_directions)
    alike = np.maximum(weights[..., terms, terms].sum(-1, keepdims=True), _LEAST_WEIGHT)
    weights[..., terms, terms] = _DIRECTIONS * alike
    return weights


@kernel
def _cross_products(
    fixed: np.ndarray,
    moved: np.ndarray,
    sides: np.ndarray,
    radii: np.ndarray,
    n_directions: int,
    out: np.ndarray,
) -> None:
    """Each block's sums of products at no shift. A direction's term meets only its like."""
    n_fixed, nz, ny, nx = fixed.shape
    columns = np.zeros(nx, np.float32)
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            for a in range(n_fixed):
                for b in range(min(a, n_directions), a + 1 if a < n_directions else len(moved)):
                    for z in range(k * sides[0], min((k + 1) * sides[0], nz)):
                        for y in range(j * sides[1], min((j + 1) * sides[1], ny)):
                            f, g = fixed[a, z, y], moved[b, z + radii[0], y + radii[1], radii[2] :]
                            for x in range(nx):
                                columns[x] += f[x] * g[x]
                    _collect(columns, sides[2], out[k, j, :, a, b])


@kernel
def _predict(fixed: np.ndarray, weights: np.ndarray, sides: np.ndarray, out: np.ndarray) -> None:
    """What the fixed cues lead one to expect of the moved ones; `out` has their layout, and starts as 0."""
    n_fixed, nz, ny, nx = fixed.shape
    spread = np.empty(nx, np.float32)
    for k in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            for a in range(n_fixed):
                for b in range(len(out)):
                    if weights[k, j, 0, a, b] == 0:
                        continue
                    for i in range(weights.shape[2]):
                        for x in range(i * sides[2], min((i + 1) * sides[2], nx)):
                            spread[x] = weights[k, j, i, a, b]
                    for z in range(k * sides[0], min((k + 1) * sides[0], nz)):
                        for y in range(j * sides[1], min((j + 1) * sides[1], ny)):
                            f, row = fixed[a, z, y], out[b, z, y]
                            for x in range(nx):
                                row[x] += spread[x] * f[x]


@kernel
def _correlate(
    expected: np.ndarray, moved: np.ndarray, sides: np.ndarray, radii: np.ndarray, out: np.ndarray
) -> None:
    """Both arrays have one layout, so the rows of a strip of blocks are one long run, which vectorises."""
    n_cues, depth, height, width = moved.shape
    nz, ny, nx = depth - 2 * radii[0], height - 2 * radii[1], width - 2 * radii[2]
    wide, high = 2 * radii[2] + 1, 2 * radii[1] + 1
    first, second = expected.reshape(n_cues, -1), moved.reshape(n_cues, -1)
    sums = np.zeros(sides[1] * width, np.float32)
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            n_rows = min(sides[1], ny - j * sides[1])
            run = sums[: (n_rows - 1) * width + nx]
            for shift in range(out.shape[3]):
                offset = (shift // (wide * high) * height + shift // wide % high) * width + shift % wide
                for z in range(k * sides[0], min((k + 1) * sides[0], nz)):
                    start = (z * height + j * sides[1]) * width
                    for c in range(n_cues):
                        f, g = first[c, start:], second[c, start + offset :]
                        for p in range(len(run)):
                            run[p] += f[p] * g[p]
                columns = sums[:nx]
                for y in range(1, n_rows):
                    row = sums[y * width :]
                    for x in range(nx):
                        columns[x] += row[x]
                _collect(columns, sides[2], out[k, j, :, shift])
                for p in range(len(run)):
                    run[p] = 0


@kernel
def _collect(columns: np.ndarray, side: int, out: np.ndarray) -> None:
    """Add up the columns block by block, and clear them."""
    for i in range(len(out)):
        total = np.float32(0)
        for x in range(i * side, min((i + 1) * side, len(columns))):
            total += columns[np.uintp(x)]
            columns[np.uintp(x)] = 0
        out[i] = total


@kernel
def _odds(likelihoods: np.ndarray, apart: np.ndarray, strict: bool, out: np.ndarray) -> None:
    for b in range(len(out)):
        own, odds, best, rival, total = likelihoods[b], out[b], 0, np.float32(0), np.float32(0)
        for s in range(len(own)):
            best = s if own[s] > own[best] else best
        for s in range(len(own)):
            rival = max(rival, own[s] * apart[best, s])
        for s in range(len(own)):
            odds[s] = max(own[s], rival) if strict else own[s] + np.float32(_RIVAL) * rival
            total += odds[s]
        for s in range(len(own)):
            odds[s] *= len(own) / total


@kernel
def _vote(odds: np.ndarray, centres: np.ndarray, radii: np.ndarray, spread: float, out: np.ndarray) -> None:
    """Moments of the shifts under a Gaussian around each centre, before and after weighting by the odds."""
    depth, height, width = 2 * radii[0] + 1, 2 * radii[1] + 1, 2 * radii[2] + 1
    bells, means = np.empty((3, max(depth, height, width))), np.empty(3)
    for b in range(len(odds)):
        before = 0.0
        for axis in range(3):
            centre = min(max(centres[b, axis], -radii[axis] - 1.0), radii[axis] + 1.0) + radii[axis]
            total = first = second = 0.0
            for i in range(2 * radii[axis] + 1):
                bells[axis, i] = weight = np.exp(-0.5 * ((i - centre) / spread) ** 2)
                total, first, second = total + weight, first + weight * i, second + weight * i * i
            for i in range(2 * radii[axis] + 1):
                bells[axis, i] /= total
            means[axis] = first / total
            before += second / total - means[axis] ** 2
        ratio = mean_z = mean_y = mean_x = square = 0.0
        for z in range(depth):
            for y in range(height):
                row, scale = odds[b, (z * height + y) * width :], bells[0, z] * bells[1, y]
                total = first = second = 0.0
                for x in range(width):
                    weight = scale * bells[2, x] * row[x]
                    total, first, second = total + weight, first + weight * x, second + weight * x * x
                ratio, square = ratio + total, square + second + total * (z * z + y * y)
                mean_z, mean_y, mean_x = mean_z + total * z, mean_y + total * y, mean_x + first
        mean_z, mean_y, mean_x = mean_z / ratio, mean_y / ratio, mean_x / ratio
        out[0, b], out[1, b], out[2, b], out[3, b] = (
            ratio,
            mean_z - means[0],
            mean_y - means[1],
            mean_x - means[2],
        )
        out[4, b] = 1 - (square / ratio - mean_z**2 - mean_y**2 - mean_x**2) / (before + 1e-9)
