"""Measure the shift and magnification between two channels, which show partly different things."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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

_GRAINS = (8.0, 4.0, 2.0, 1.0)  # pixels, coarse to fine: the coarse reach far, and the fine are exact
_GRAINS_ACROSS = 64  # the shorter side holds at least so many of the coarsest
_BLOCK = 12  # grains a side; each block has a gain of its own, and a small one correlates by chance
_MOST_ALIKE = 0.98  # a higher correlation earns a block no more weight
_STRAY = 0.5  # grains; a block that asks for such a shift of its own shows other things, and counts half
_SHOWN = 3.0  # standard errors at which a magnification or a turn is taken for real
_FEW = 5  # blocks; so few that carry the match cannot show more than a shift
_BEYOND_CHANCE = 4.5  # standard deviations of the blocks' evidence; a fit to unrelated channels reaches 3
_SURE = 8.0  # a fit that has locked onto one part of the field stays below this
_ALIKE = 0.5  # the correlation of the whole channels that suffices too, as with a few beads
_NEAR = 0.1  # of the longer side; further off, some two of a few unrelated spots will always meet
_DEEP = 0.6  # blocks; the spread in depth of what matches. One layer of beads stays below 0.5
_MOST_DEEPER = 0.05  # optics magnify less in depth; more is the blur of one channel, as of a widefield one
_SETTLED = 0.003  # grains; a shorter step ends the fit
_ROUNDS = 20  # steps at most; none is longer than a grain, so this also bounds the way
_LEAST_BLOCK = 4  # pixels, which matters across the planes of a volume
_EMPTY = 1e-3  # of the mean block's energy; empty ground correlates too, if it is free of noise


@dataclass(frozen=True, eq=False)
class _Fit:
    """A pose, and what speaks for it.

    Attributes
    ----------
    way, error : (p,) ndarray
        The pose along each generator, and the standard error of that.
    support : float
        The number of blocks that carry the match, in effect.
    evidence : float
        In standard deviations of chance.
    alike : bool
        Whether the channels match as wholes.
    deep : bool
        Whether they match at several depths. In one layer, a longer blur would pass for a magnification.
    """

    pose: np.ndarray
    way: np.ndarray
    error: np.ndarray
    support: float
    evidence: float
    alike: bool
    deep: bool

    @property
    def credible(self) -> bool:
        """Whether it is more than chance."""
        return self.alike or self.evidence > _BEYOND_CHANCE


def channel_pose(fixed: View, moving: View, grid: Grid, progress: Progress) -> tuple[np.ndarray, bool] | None:
    """The matrix from one channel's indices to another's and whether it is sure, if they match at all."""
    ways, deeper = _generators(grid)
    grains = [grain for grain in _GRAINS if grain <= max(min(grid.shape[-2:]) / _GRAINS_ACROSS, 1)]
    best: tuple[_Fit, Band, Tile, View] | None = None
    fits: list[_Fit] = []
    for level in progress.count("Comparing the channels", len(grains)):
        band = Band(grid, grains[level])
        details = band(fixed), band(moving)
        starts = [fit.way for fit in fits[:1]]
        for shift in [*_proposals(details, band), *[np.zeros(grid.ndim)] * (best is None)]:
            if all(np.abs(shift - way[: grid.ndim]).max() > band.grain for way in starts):
                starts.append(np.pad(shift, (0, len(ways) - grid.ndim)))
        still = laid(details[0], np.eye(grid.ndim + 1))
        found = filter(None, (_refined(still, details[1], start, ways, band) for start in starts))
        fits = sorted(found, key=lambda fit: (fit.credible, fit.evidence), reverse=True)
        for fit in fits:
            if fit.credible and (best is None or _doubt(fit) < _doubt(best[0])):
                best = fit, band, still, details[1]
    if best is None:
        return None
    fit, band, still, detail = best
    shown = (np.abs(fit.way) > _SHOWN * fit.error) & (fit.support > _FEW)
    shown[: grid.ndim] = True
    sure, way, ways = fit.alike or fit.evidence > _SURE, fit.way[shown], ways[shown]
    if fit.deep and (full := _refined(still, detail, np.append(way, 0), np.vstack([ways, deeper]), band)):
        plausible = abs(full.pose[0, 0] - 1) < _MOST_DEEPER
        if plausible and abs(full.way[-1]) > _SHOWN * full.error[-1] and full.support > _FEW:
            return full.pose, sure
    return (_refined(still, detail, way, ways, band) or fit).pose, sure


def _proposals(details: Sequence[View], band: Band) -> Iterator[np.ndarray]:
    """Shifts at which bright things meet, as beads do, and faint ones beside a channel's own."""
    for views in (details, [_evened(detail, band) for detail in details]):
        shifts, labels = search(views.__getitem__, Pairing(2, range(2)), band, SILENT)
        if labels[0] == labels[1]:
            yield shifts[1] - shifts[0]


def _evened(detail: View, band: Band) -> View:
    energy = band.around(detail.values**2)
    return View(detail.values / np.sqrt(energy + np.median(energy) + np.float32(1e-30)), detail.weight)


def _generators(grid: Grid) -> list[np.ndarray]:
    """Shifts with a magnification and a turn in the plane; and apart, a volume's magnification in depth."""
    axes = (grid.affine[:-1, :-1] / grid.spacing).T
    y, x = axes[-2:]
    linear = [np.outer(y, y) + np.outer(x, x), np.outer(y, x) - np.outer(x, y)]
    return np.split(with_shifts(grid, linear + [np.outer(z, z) for z in axes[:-2]]), [grid.ndim + 2])


def _doubt(fit: _Fit) -> float:
    """The error of the shift in the plane. From few blocks, its estimate is itself too low."""
    ndim = len(fit.pose) - 1
    return float(np.linalg.norm(fit.error[ndim - 2 : ndim]) * (1 + _FEW / fit.support))


def _refined(still: Tile, moving: View, way: np.ndarray, ways: np.ndarray, band: Band) -> _Fit | None:
    """Gauss-Newton steps on the sum of -log(1 - correlation²) over the blocks, so each has its own gain."""
    sides = np.maximum(np.rint(_BLOCK * band.sigma), _LEAST_BLOCK).astype(int)
    for _ in range(_ROUNDS):
        if (blocks := blocks_of(still, laid(moving, _pose(ways, way)), sides)) is None:
            return None
        weights, evidence = _weights(_columns(blocks), band)[0], _weights(blocks, band)[1]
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
    assert blocks is not None
    support = evidence.clip(0).sum() ** 2 / np.square(evidence.clip(0)).sum()
    total = evidence.sum() / np.linalg.norm(evidence)
    alike = blocks.ab.sum() > _ALIKE * np.sqrt(blocks.aa.sum() * blocks.bb.sum())
    near = np.abs(way).max() < _NEAR * max(band.grid.shape)
    spread = np.cov(blocks.centres[:, 0], aweights=evidence.clip(0) + 1e-30, bias=True) ** 0.5
    deep = band.grid.ndim == 3 and bool(spread > _DEEP * sides[0])
    errors = np.linalg.norm(scores, axis=0)
    return _Fit(_pose(ways, way), way, errors, support, total, bool(alike and near), deep)


def _pose(ways: np.ndarray, way: np.ndarray) -> np.ndarray:
    """The centre moves by the shift alone, so the rest can be dropped without moving it."""
    ndim = ways.shape[1] - 1
    return moved(shifted(way[None, :ndim])[0], ways[ndim:], way[ndim:])


def _columns(blocks: Blocks) -> Blocks:
    """Each block with the sums of all above and below it.

    Channels differ in their blur along z, so a spot's two ends pull opposite ways, and must count alike.
    """
    column = np.unique(blocks.centres[:, -2:], axis=0, return_inverse=True)[1].ravel()

    def pooled(values: np.ndarray) -> np.ndarray:
        sums = np.zeros_like(values)
        np.add.at(sums, column, values)
        return sums[column]

    sums = blocks.count, blocks.aa, blocks.bb, blocks.ab, blocks.pull, blocks.stiffness
    return Blocks(blocks.centres, *map(pooled, sums))


def _weights(blocks: Blocks, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Each block's weight, and its evidence for or against."""
    norm = np.sqrt(blocks.aa * blocks.bb)
    norm = norm + _EMPTY * norm.mean()
    alike = (blocks.ab / norm).clip(-_MOST_ALIKE, _MOST_ALIKE)
    stiffness = np.trace(blocks.stiffness, axis1=1, axis2=2).clip(1e-30)
    own_shift = blocks.pull.shape[1] * np.linalg.norm(blocks.pull, axis=1) / stiffness
    trust = blocks.count / (1 + (own_shift / (_STRAY * band.grain)).clip(0, 1e6) ** 2)
    odds = alike / (1 - alike**2)
    return trust * odds.clip(0) / norm, blocks.count * odds * np.abs(alike)
