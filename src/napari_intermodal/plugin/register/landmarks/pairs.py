"""The pairs of points that the user has placed, with undo."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....geometry.grid import Grid

SOURCE, TARGET = 0, 1  # indices into a pair's points
SIDES = ("source", "target")

Point = tuple[float, ...]
"""Fractional array indices, so that a point stays on its structure when its layer is moved or scaled."""


@dataclass(frozen=True)
class PointPair:
    """A point of the source and its partner in the target. It keeps its number when others are deleted."""

    number: int
    points: tuple[Point | None, Point | None] = (None, None)
    on: bool = True
    name: str = ""

    @property
    def missing(self) -> int | None:
        """The side whose point has yet to be placed."""
        return self.points.index(None) if None in self.points else None

    @property
    def counts(self) -> bool:
        """Whether a run uses it."""
        return self.on and self.missing is None

    def with_point(self, side: int, point: Iterable[float]) -> PointPair:
        """The pair with one of its points placed or moved."""
        placed = tuple(map(float, point))
        return replace(self, points=(placed, self.points[1]) if side == SOURCE else (self.points[0], placed))


class Pairs:
    """The `rows` of the table, in the order of their numbers, and the `current` one."""

    def __init__(self) -> None:
        self.rows: tuple[PointPair, ...] = ()
        self.number: int | None = None
        self.past: list[tuple[PointPair, ...]] = []
        self.future: list[tuple[PointPair, ...]] = []

    @property
    def current(self) -> PointPair | None:
        """The one that was placed, changed or chosen last."""
        return next((pair for pair in self.rows if pair.number == self.number), None)

    @property
    def used(self) -> tuple[PointPair, ...]:
        """Those that count."""
        return tuple(pair for pair in self.rows if pair.counts)

    def place(self, side: int, point: Iterable[float]) -> PointPair:
        """Put a point into the current pair while that lacks one, and else into a new pair."""
        pair = self.current
        if pair is None or pair.missing is None:
            pair = PointPair(max((each.number for each in self.rows), default=0) + 1)
        self.put(pair := pair.with_point(side, point))
        return pair

    def put(self, pair: PointPair) -> None:
        """Add a pair, or change the one with its number."""
        self.replace_all([*(each for each in self.rows if each.number != pair.number), pair])
        self.number = pair.number

    def delete(self) -> None:
        """Remove the current pair."""
        self.replace_all(pair for pair in self.rows if pair.number != self.number)

    def replace_all(self, rows: Iterable[PointPair]) -> None:
        """Make these the rows, as one step that can be undone."""
        if (rows := tuple(sorted(rows, key=lambda pair: pair.number))) != self.rows:
            self.past.append(self.rows)
            self.rows, self.number, self.future = rows, None, []

    def undo(self) -> None:
        """Take the last step back."""
        self._step(self.past, self.future)

    def redo(self) -> None:
        """Take the last undone step again."""
        self._step(self.future, self.past)

    def _step(self, origin: list[tuple[PointPair, ...]], other: list[tuple[PointPair, ...]]) -> None:
        if origin:
            other.append(self.rows)
            self.rows = origin.pop()
            self.number = next((pair.number for pair in self.rows if pair not in other[-1]), None)


def in_world(pairs: Sequence[PointPair], grids: Sequence[Grid]) -> list[np.ndarray]:
    """The source's and the target's points as (n, ndim) world coordinates; NaN where one is missing."""
    return [
        grid.to_world(
            np.reshape([pair.points[side] or [np.nan] * grid.ndim for pair in pairs], (-1, grid.ndim))
        )
        for side, grid in enumerate(grids)
    ]


def from_world(source: np.ndarray, target: np.ndarray, grids: Sequence[Grid]) -> list[PointPair]:
    """Pairs, numbered from 1, from (n, ndim) world coordinates. A point that is not finite is missing."""
    pairs = [PointPair(number) for number in range(1, len(source) + 1)]
    for side, (points, grid) in enumerate(zip((source, target), grids, strict=True)):
        for row in np.flatnonzero(np.isfinite(points).all(1)):
            pairs[row] = pairs[row].with_point(side, grid.to_index(points[row]))
    return pairs
