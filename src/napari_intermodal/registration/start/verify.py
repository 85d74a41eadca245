"""Verify a place: let every block look for its best shift, fit one motion to them, and count who agrees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...geometry.field import Field
from ...geometry.filters import blur, mixed
from ...geometry.grid import Grid
from ...geometry.interpolate import resample
from ..pair.blocks import Blocks
from ..pair.cues import turned_cues
from ..pair.fields import per_axis, shifts_on
from ..pair.pair import Pair
from ..pair.pyramid import magnification
from ..pair.views import LEVELS, views
from .motion import Motion

_BEND = 1.8  # pixels that a block of a deformed specimen may stray
_BEND_REACH = 0.9  # blocks over which those shifts are averaged


@dataclass(frozen=True, eq=False)
class Place:
    """Where the source may lie.

    Attributes
    ----------
    matrix : (ndim + 1, ndim + 1) ndarray
        From the target's world to the source's.
    levels : tuple of float
        The evidence on each level so far, in nats.
    bend : Field or None
        What the blocks' shifts leave beyond the matrix, on the smaller image. The next level starts from it,
        or a deformed specimen would have no fine evidence.
    """

    matrix: np.ndarray
    levels: tuple[float, ...] = ()
    bend: Field | None = None

    @property
    def evidence(self) -> float:
        """Of all those levels."""
        return sum(self.levels)


def deepened(pair: Pair, place: Place, motion: str | None) -> Place:
    """The place after its next level; with no `motion`, it is judged where it is."""
    if motion and not place.levels:  # the better overlay shows better what the images share
        place = Place(_fitted(pair, place, 0, motion).matrix)
    return _fitted(pair, place, len(place.levels), motion)


def verified(pair: Pair, matrix: np.ndarray, motion: str | None) -> Place:
    """A place after all levels, with no bend."""
    place = Place(matrix)
    for _ in LEVELS[pair.target.grid.ndim]:
        place = replace(deepened(pair, place, motion), bend=None)
    return place


def drawn_nearer(pair: Pair, matrix: np.ndarray, motion: str) -> np.ndarray:
    """The matrix after fits on a level coarser than the first, whose blocks reach twice as far."""
    for kind in ("translation",) if motion == "translation" else ("translation", "rigid"):
        matrix = _fitted(pair, Place(matrix), -1, kind).matrix
    return matrix


def _fitted(pair: Pair, place: Place, depth: int, kind: str | None) -> Place:
    """The place after the motion that most of the smaller image's blocks agree on, with their evidence."""
    if (both := views(pair, place.matrix, depth)) is None:
        return replace(place, levels=(*place.levels, 0.0))
    swapped = not pair.target_is_smaller(magnification(place.matrix))
    moving, fixed = both[::-1] if swapped else both
    blocks, onto = _blocks(fixed.grid), np.linalg.inv(place.matrix) if swapped else place.matrix
    to_moving = moving.grid.from_world @ onto @ blocks.padded.affine
    linear = to_moving[:-1, :-1]
    shifts = mixed(linear, shifts_on(blocks.padded, place.bend)) if place.bend else None
    moved, _ = resample(moving.values, to_moving, blocks.padded.shape, shifts=shifts, outside=0)
    moved = turned_cues(moved, moving.grid.spacing[:, None] * linear / fixed.grid.spacing)
    odds = blocks.odds(blocks.likelihoods(fixed.values, moved))
    if kind is None:
        return Place(place.matrix, (*place.levels, blocks.evidence(odds, np.zeros((1, len(linear))))))
    motion, slopes = _motion(blocks, kind)
    parameters = blocks.consensus(odds, slopes)
    onto, centres = onto @ motion(parameters), slopes @ parameters
    bend = Field(shifts_on(blocks.nodes, place.bend) + _rest(blocks, odds, centres), blocks.nodes)
    return Place(
        np.linalg.inv(onto) if swapped else onto, (*place.levels, blocks.evidence(odds, centres)), bend
    )


def _blocks(grid: Grid) -> Blocks:
    """Equal grids share theirs, so that a run again on the same images adds nothing to the caches."""
    return _blocks_on(grid.shape, tuple(map(tuple, grid.affine.tolist())))


@lru_cache(16)
def _blocks_on(shape: tuple[int, ...], affine: tuple[tuple[float, ...], ...]) -> Blocks:
    return Blocks(Grid(shape, np.array(affine)))


@lru_cache(32)
def _motion(blocks: Blocks, kind: str) -> tuple[Motion, np.ndarray]:
    """A kind of motion, and how each of its parameters moves each block."""
    motion = Motion(kind, blocks.grid, float(blocks.grid.spacing.min()))
    return motion, motion.slopes(blocks.grid, blocks.nodes.points().reshape(blocks.nodes.size, -1)).copy()


def _rest(blocks: Blocks, odds: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The smooth part of what the blocks' shifts leave beyond `centres`, as (ndim, *nodes), in blocks."""
    ratios, pulls, _ = blocks.vote(odds, centres, _BEND)
    sums = np.c_[np.ones(len(pulls)), pulls] * (ratios / (1 + ratios))[:, None]
    sums = blur(sums.T.reshape(-1, *blocks.nodes.shape), [_BEND_REACH] * blocks.grid.ndim)
    return sums[1:] / (sums[0] * per_axis(blocks.sides) + np.float32(1e-6))
