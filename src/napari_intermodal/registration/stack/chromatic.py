"""Measure the shift and magnification between two channels, which show partly different things."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...geometry.grid import Grid
from ...runtime.progress import SILENT, Progress
from .film.band import Band, View
from .film.blocks import Blocks, blocks_of
from .film.footage import Pairing
from .film.motion import moved, shifted, velocities, with_shifts
from .film.search import search
from .film.tile import Tile, laid

_GRAINS = (8.0, 4.0, 2.0, 1.0)  # pixels
_GRAINS_ACROSS = 64  # the shorter side holds at least so many of the coarsest
_BLOCK = 12  # grains
_MOST_ALIKE = 0.98  # a higher correlation earns a block no more weight
_STRAY = 0.5  # grains; a block that asks for such a shift of its own shows other things, and counts half
_SHOWN = 3.0  # standard errors at which a magnification or a turn is taken for real
_FEW = 5  # blocks; so few that carry the match cannot show more than a shift, and may match by chance
_ALIKE = 0.5  # the correlation of the whole channels that rules such chance out
_SETTLED = 0.003  # grains
_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class _Fit:
    """A pose, the way to it along each generator and its error, and the blocks that carry it, in effect."""

    pose: np.ndarray
    way: np.ndarray
    error: np.ndarray
    support: float
    correlation: float


def channel_pose(fixed: View, moving: View, grid: Grid, progress: Progress) -> np.ndarray | None:
    """The matrix from the indices of one channel to another's, unless they have nothing in common."""
    ways = _generators(grid)
    grains = [grain for grain in _GRAINS if grain * _GRAINS_ACROSS <= min(grid.shape[-2:])] or _GRAINS[-1:]
    best: tuple[_Fit, Band, Tile, View] | None = None
    for level in progress.count("Comparing the channels", len(grains)):
        band = Band(grid, grains[level])
        details = band(fixed), band(moving)
        shifts, labels = search(details.__getitem__, Pairing(2, range(2)), band, SILENT)
        starts = [best[0].way] if best else []
        shift = shifts[1] - shifts[0]
        if labels[0] == labels[1] and all(
            np.abs(shift - way[: grid.ndim]).max() > band.grain for way in starts
        ):
            starts.append(np.pad(shift, (0, len(ways) - grid.ndim)))
        still = laid(details[0], np.eye(grid.ndim + 1))
        for fit in filter(None, (_refined(still, details[1], start, ways, band) for start in starts)):
            credible = fit.support > _FEW or fit.correlation > _ALIKE
            if credible and (best is None or _doubt(fit) < _doubt(best[0])):
                best = fit, band, still, details[1]
    if best is None:
        return None
    fit, band, still, detail = best
    shown = (np.abs(fit.way) > _SHOWN * fit.error) & (fit.support > _FEW)
    shown[: grid.ndim] = True
    return (_refined(still, detail, fit.way[shown], ways[shown], band) or fit).pose


def _generators(grid: Grid) -> np.ndarray:
    """Shifts; a magnification in the plane; a turn in it, as between two cameras; a magnification in depth."""
    axes = (grid.affine[:-1, :-1] / grid.spacing).T
    y, x = axes[-2:]
    linear = [np.outer(y, y) + np.outer(x, x), np.outer(y, x) - np.outer(x, y)]
    return with_shifts(grid, linear + [np.outer(z, z) for z in axes[:-2]])


def _doubt(fit: _Fit) -> float:
    """The error of the shift in the plane. From few blocks, its estimate is itself too low."""
    ndim = len(fit.pose) - 1
    return float(np.linalg.norm(fit.error[ndim - 2 : ndim]) * (1 + _FEW / fit.support))


def _refined(still: Tile, moving: View, way: np.ndarray, ways: np.ndarray, band: Band) -> _Fit | None:
    """Gauss-Newton steps on the sum of -log(1 - correlation²) over the blocks, so each has its own gain."""
    sides = np.maximum(np.rint(_BLOCK * band.sigma), 4).astype(int)
    for _ in range(_ROUNDS):
        if (blocks := blocks_of(still, laid(moving, _pose(ways, way)), sides)) is None:
            return None
        weights, evidence = _weights(blocks, band)
        along = velocities(ways, blocks.centres)
        weighted = weights[:, None, None] * along
        normal = np.tensordot(weighted, blocks.stiffness @ along, ((0, 1), (0, 1)))
        if not normal.trace() > 0:
            return None
        inverse = np.linalg.pinv(normal, 1e-6, hermitian=True)
        scores = (weighted * blocks.pull[..., None]).sum(1) @ inverse
        step = scores.sum(0)
        way = way + step / max(np.abs(step).max() / band.grain, 1)
        if np.abs(step).max() < _SETTLED * band.grain:
            break
    support = evidence.sum() ** 2 / np.square(evidence).sum()
    correlation = blocks.ab.sum() / np.sqrt(blocks.aa.sum() * blocks.bb.sum())
    return _Fit(_pose(ways, way), way, np.linalg.norm(scores, axis=0), support, correlation)


def _pose(ways: np.ndarray, way: np.ndarray) -> np.ndarray:
    """The centre moves by the shift alone, so the rest can be dropped without moving it."""
    ndim = ways.shape[1] - 1
    return moved(shifted(way[None, :ndim])[0], ways[ndim:], way[ndim:])


def _weights(blocks: Blocks, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Each block's weight, and its evidence. Empty ground correlates too, if it is free of noise."""
    norm = np.sqrt(blocks.aa * blocks.bb)
    norm = norm + 1e-3 * norm.mean()
    alike = (blocks.ab / norm).clip(0, _MOST_ALIKE)
    stiffness = np.trace(blocks.stiffness, axis1=1, axis2=2).clip(1e-30)
    own_shift = blocks.pull.shape[1] * np.linalg.norm(blocks.pull, axis=1) / stiffness
    trust = blocks.count / (1 + (own_shift / (_STRAY * band.grain)).clip(0, 1e6) ** 2)
    return trust * alike / (1 - alike**2) / norm, trust * alike**2 / (1 - alike**2)
