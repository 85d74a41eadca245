"""The table of pairs in BigWarp's files, whose moving image is the source."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....geometry.grid import Grid
from ....io.tables.bigwarp import Landmark, bigwarp_landmarks, write_bigwarp
from ....io.tables.columns import without_summary
from ....io.tables.points import read_landmarks
from ....io.tables.table import read_table
from ....runtime.errors import InputError
from .pairs import PointPair, from_world, in_world


def read_pairs(path: Path, grids: Sequence[Grid]) -> list[PointPair]:
    """BigWarp's file, or any other that `read_landmarks` takes."""
    if not (rows := bigwarp_landmarks(without_summary(read_table(path, ())))):
        source, target = grids if grids[0].ndim == grids[1].ndim else (None, None)
        usable = read_landmarks(path, source=source, target=target)
        rows = [Landmark("", True, *pair) for pair in zip(*usable, strict=True)]
    if not rows:
        raise InputError(f"{path} holds no landmarks. Choose another file.")
    if (ndim := len(rows[0].moving)) != (wanted := max(grid.ndim for grid in grids)):
        raise InputError(f"{path} holds {ndim}D landmarks, but the images are {wanted}D. Choose another.")
    moving, fixed = np.array([x.moving for x in rows]), np.array([x.fixed for x in rows])
    pairs = from_world(moving[:, -grids[0].ndim :], fixed[:, -grids[1].ndim :], grids)
    return [
        # BigWarp marks every unfinished pair as inactive, but finishing it should make it count.
        replace(pair, name=row.name, on=row.active or pair.missing is not None)
        for pair, row in zip(pairs, rows, strict=True)
        if any(pair.points)
    ]


def write_pairs(path: Path, pairs: Sequence[PointPair], grids: Sequence[Grid], overwrite: bool) -> None:
    """A pair without a name is named by its number. A flat image beside a volume lies at z = 0."""
    ndim = max(grid.ndim for grid in grids)
    sides = (np.c_[0 * x[:, : ndim - x.shape[1]], x] for x in in_world(pairs, grids))
    rows = zip(pairs, *sides, strict=True)
    landmarks = [Landmark(pair.name or f"Pt-{pair.number}", pair.on, *points) for pair, *points in rows]
    write_bigwarp(path, landmarks, overwrite=overwrite)
