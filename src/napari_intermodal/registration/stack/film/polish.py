"""Refine the poses of all frames together, by Gauss-Newton steps on many pairs of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....runtime.progress import Progress
from .band import Band, View
from .blocks import blocks_of
from .footage import Pairing
from .graph import misfits, solved
from .motion import moved, velocities
from .tile import Tile, laid

_BLOCKS_ACROSS = {2: 20, 3: 8}  # a frame; what moves by itself spoils only the blocks that it is in
_BLOCK_GRAINS = 6  # a block's least side; smaller ones share their noise, and the errors would seem too low
_LEAST_BLOCK = 4  # pixels, which matters across the planes of a volume
_LEAST_RESIDUAL = 1e-3  # of the mean energy; interpolation leaves about as much
_QUIET = 0.25  # the quantile of the blocks' residuals that stands for noise alone
_RELATED = 3.0  # standard deviations by which a pair's correlation must exceed none
_REACH = 1.5  # grains; the linear model holds no further
_OUTLIER = 3.0  # times the median misfit of the pairs
_SHOWN = 4.5  # standard errors at which a pair shows a turn
_LEAST_TURN = 0.1  # pixels at a corner; less is not worth the blur of resampling it
_SHOWING = 0.1  # the share of all pairs that must show it, unless most of one frame's do
_SETTLED = 0.15  # grains; such a step leaves an error of a few hundredths of itself
_PASSES = 10  # at most; each reads the whole film again
_REWEIGHINGS = 2  # of a pair's blocks: the first finds those that change, and the second leaves them out
_CAUCHY_ROUNDS = 3  # of the pairs' weights; each solves for all frames anew
_ALIKE = 0.5  # a correlation that counts even in frames too small to tell it from chance
_UNMEASURED = 1e-4  # of the best way's precision; noise, or stripes, may leave another way none


@dataclass(frozen=True, eq=False, slots=True)
class Step:
    """What is left to move between two frames, along each generator."""

    size: np.ndarray
    precision: np.ndarray
    error: np.ndarray
    correlation: float


@dataclass(frozen=True, eq=False)
class Polished:
    """The poses of a film's frames.

    Attributes
    ----------
    poses : (n, ndim + 1, ndim + 1) ndarray
    variances : (n, ndim) ndarray
        Of the error of each frame's shift; NaN for a frame that matched no other.
    correlations : dict
        Of each pair of frames that matched.
    """

    poses: np.ndarray
    variances: np.ndarray
    correlations: dict[tuple[int, int], float]


def polish(
    frame: Callable[[int], View | None],
    poses: np.ndarray,
    pairing: Pairing,
    band: Band,
    ways: np.ndarray,
    progress: Progress,
) -> Polished:
    """Go through the film until the poses settle. The `ways` beyond shifts are taken only if they show."""
    ndim = band.grid.ndim
    least = np.maximum(_BLOCK_GRAINS * band.sigma, _LEAST_BLOCK).astype(int)
    sides = np.maximum(np.array(band.grid.shape) // _BLOCKS_ACROSS[ndim], least)
    turning = not np.allclose(poses[:, :-1, :-1], np.eye(ndim))

    def tile(index: int) -> Tile | None:
        view = frame(index)
        return laid(view, poses[index]) if view else None

    for turn in range(_PASSES):
        share = progress.span(1 - 0.4**turn, 1 - 0.4 ** (turn + 1))
        steps = pairing.measure(tile, lambda a, b: _step(a, b, sides, ways, band), "Refining", share)
        if not steps:
            return Polished(poses, np.full((pairing.n, ndim), np.nan), {})
        pairs = np.array(list(steps))
        sizes, precisions, errors = (
            np.array([getattr(step, name) for step in steps.values()])
            for name in ("size", "precision", "error")
        )
        correlations = {pair: step.correlation for pair, step in steps.items()}
        del steps  # a long film has many
        turning = turning or _shows_turn(pairs, sizes[:, ndim:], errors[:, ndim:])
        if not turning:  # the best shift without a turn is not the shift that went with one
            pulls = (precisions @ sizes[..., None])[:, :ndim]
            precisions = precisions[:, :ndim, :ndim]
            sizes = np.linalg.solve(precisions, pulls)[..., 0]
        if pairing.chosen is not None:  # it counts as much as a frame's other partners together
            precisions[(pairs == pairing.chosen).any(1)] *= 2 * len(pairs) / pairing.n
        found, trust = _robustly(pairing.n, pairs, sizes, precisions)
        poses = moved(poses, ways[: found.shape[1]], found)
        change = np.linalg.norm(found[pairs[:, 1]] - found[pairs[:, 0]], axis=1)
        if np.max(change * trust) < _SETTLED * band.grain:
            break
    variances = _variances(pairing.n, pairs, errors[:, :ndim], misfits(found, pairs, sizes)[:, :ndim])
    return Polished(poses, variances, correlations)


def _variances(n: int, pairs: np.ndarray, errors: np.ndarray, left: np.ndarray) -> np.ndarray:
    """A pair's error has a part from each frame, which stays, and one of its own, which shows as misfit."""
    ends, variances = pairs.ravel(), np.full((n, errors.shape[1]), np.nan)
    order = np.argsort(ends, kind="stable")
    frames, starts = np.unique(ends[order], return_index=True)
    for frame, own in zip(frames, np.split(order // 2, starts[1:]), strict=True):
        whole, misfit = np.median(errors[own], axis=0) ** 2, np.mean(left[own] ** 2, axis=0)
        variances[frame] = np.maximum(whole - misfit, 0) / 2 + np.minimum(misfit, whole) / len(own)
    return variances


def _step(a: Tile, b: Tile, sides: np.ndarray, ways: np.ndarray, band: Band) -> Step | None:
    """Each block counts by the inverse of its residual, so what changes or moves by itself counts little."""
    if (blocks := blocks_of(a, b, sides)) is None:
        return None
    weights = np.ones(len(blocks.count))
    for _ in range(_REWEIGHINGS):
        aa, bb = weights @ blocks.aa, weights @ blocks.bb
        norm = np.sqrt(aa * bb)
        residuals = (blocks.aa / aa + blocks.bb / bb - 2 * blocks.ab / norm) * norm / blocks.count
        floor = max(
            np.quantile(residuals, _QUIET), _LEAST_RESIDUAL * blocks.ab.clip(0).sum() / blocks.count.sum()
        )
        weights = 1 / (residuals.clip(0) + floor + 1e-12 * norm)
    correlation = weights @ blocks.ab / np.sqrt((weights @ blocks.aa) * (weights @ blocks.bb))
    if correlation < _ALIKE and correlation * np.sqrt(blocks.count.sum() * band.noise_gain) < _RELATED:
        return None
    along = velocities(ways, blocks.centres)
    weighted = (correlation * weights)[:, None, None] * along
    values, vectors = np.linalg.eigh(np.tensordot(weighted, blocks.stiffness @ along, ((0, 1), (0, 1))))
    if values[-1] <= 0:
        return None
    values = np.maximum(np.abs(values), _UNMEASURED * values[-1])
    inverse = vectors / values @ vectors.T
    size = inverse @ np.tensordot(weighted, blocks.pull, ((0, 1), (0, 1)))
    # The sandwich estimate: the error follows from how much the blocks disagree.
    left = blocks.pull - (blocks.stiffness @ (along @ size)[..., None])[..., 0]
    error = np.linalg.norm((weighted * left[..., None]).sum(1) @ inverse, axis=0)
    reach = np.linalg.norm(along @ size, axis=1).mean() / (_REACH * band.grain)
    return Step(size / max(reach, 1), vectors * values @ vectors.T / max(reach, 1) ** 2, error, correlation)


def _shows_turn(pairs: np.ndarray, turns: np.ndarray, errors: np.ndarray) -> bool:
    shown = (np.abs(turns) > np.maximum(_SHOWN * errors, _LEAST_TURN)).any(1)
    showing, all_pairs = np.bincount(pairs.ravel(), shown.repeat(2)), np.bincount(pairs.ravel())
    return bool(shown.mean() > _SHOWING or (showing > np.maximum(all_pairs / 2, 1)).any())


def _robustly(
    n: int, pairs: np.ndarray, sizes: np.ndarray, precisions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Every frame's step under Cauchy's loss, and how far each pair was trusted."""
    trust = np.ones(len(pairs))
    for _ in range(_CAUCHY_ROUNDS):
        found = solved(n, pairs, sizes, trust[:, None, None] * precisions)
        left = misfits(found, pairs, sizes)
        squares = np.einsum("mi,mij,mj->m", left, precisions, left)
        trust = 1 / (1 + squares / max(_OUTLIER**2 * np.median(squares), 1e-12))
    return found, trust
