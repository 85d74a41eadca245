"""Two overlaid views, compared block by block, at each shift nearby.

A block is judged against its own other shifts, so blocks give independent evidence, and one bright spot or
long edge cannot outvote the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ...geometry.grid import Grid
from .cues import N_DIRECTIONS
from .pyramid import fineness
from .strips import Strips
from .votes import Votes, consensus, vote

_SIDE = {2: 8, 3: 6}  # pixels
_RADIUS = {2: 4, 3: 3}  # pixels
_SHORTFALL = 0.25  # pixels by which a coarse axis's radius may fall short before it is rounded up
_LEAST_WEIGHT = 0.3  # of the directions, which need no learning: they agree in every modality
_DIRECTIONS = 1.5  # their correlation counts this much more, as neighbouring pixels share less of their noise
_EMPTY = 0.25  # of the mean block's variance; a block with much less says nothing
_SHARPNESS = 2.0  # standard deviations by which a block's true shift stands out
_APART = 2.5  # pixels from which another shift is a rival, and not the same peak
_RIVAL = 0.5  # a shift counts by its lead over this many times its rival: an edge that slides, for nothing
_SHARES = np.array([0.05, 0.15, 0.4, 0.7, 0.9])  # of the blocks, which may be all that can match
_SPREADS = (0.7, 1.4)  # pixels by which the blocks of a rigid and of a deformed specimen miss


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
        radii = np.ceil(_RADIUS[self.grid.ndim] * fineness(self.grid) - _SHORTFALL).astype(np.intp)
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

    @cached_property
    def _strips(self) -> Strips:
        return Strips(self.grid.shape, self.sides, self.radii)

    def likelihoods(self, fixed: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """Of each shift of each block, as (n_blocks, n_shifts), up to a factor for each block.

        `fixed` holds cues on the grid, and `moved` the other image's on the `padded` one.
        """
        strips, n_directions = self._strips, N_DIRECTIONS[self.grid.ndim]
        weights = _weights(strips.cross_products(fixed, moved), n_directions, int(np.count_nonzero(fixed[0])))
        scores = strips.correlations(strips.mixed(weights, fixed), moved)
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
        elsewhere = _apart(tuple(self.radii.tolist()))[likelihoods.argmax(1)]
        rival = np.multiply(likelihoods, elsewhere, out=elsewhere).max(1, keepdims=True)
        odds = np.maximum(likelihoods, rival) if strict else likelihoods + _RIVAL * rival
        odds *= odds.shape[1] / odds.sum(1, keepdims=True)
        return odds

    def vote(self, odds: np.ndarray, centres: np.ndarray, spread: float) -> Votes:
        """What the blocks say to shifts that lie within `spread` pixels of (n_blocks, ndim) `centres`."""
        return vote(odds, centres, self._strips.radii, spread)

    def consensus(self, odds: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The likeliest parameters of a motion, which shift the blocks by (n_blocks, ndim, n) `slopes`."""
        return consensus(odds, slopes, self._strips.radii)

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


def _weights(own: np.ndarray, n_directions: int, n_pixels: int) -> np.ndarray:
    """From each block's (n_fixed, n_moved) products: how the cues go together in all other blocks.

    Without its own pixels, a block cannot confirm what it has taught. A direction's term meets only its like.
    """
    weights = (own.sum((0, 1)) - own) / np.float32(max(n_pixels, 1))
    directions = np.einsum("...aa->...a", weights[..., :n_directions, :n_directions])
    alike = np.maximum(directions.sum(-1, keepdims=True), _LEAST_WEIGHT)
    weights[..., :n_directions, :] = weights[..., :n_directions] = 0
    directions[:] = _DIRECTIONS * alike
    return weights
