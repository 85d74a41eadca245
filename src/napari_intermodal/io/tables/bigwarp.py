"""BigWarp's landmark files, whole: with names, and with the pairs that are switched off or unfinished."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...runtime.files import PathLike, staged
from .table import TRUTHS, Table


class Landmark(NamedTuple):
    """A row. Its (ndim,) points are in array order; one that has yet to be placed is infinite."""

    name: str
    active: bool
    moving: np.ndarray
    fixed: np.ndarray


def bigwarp_landmarks(table: Table) -> list[Landmark]:
    """The rows from the first that reads: name, active, moving x y (z), fixed x y (z); there may be none."""
    flagged = [i for i, row in enumerate(table.rows) if len(row) >= 6 and row[1].casefold() in TRUTHS]
    if table.header or not flagged:
        return []
    table = replace(table, rows=table.rows[flagged[0] :], lines=table.lines[flagged[0] :])
    widths = [max(i for i, cell in enumerate(row, 1) if cell) for row in table.rows]
    for index, row in enumerate(table.rows):
        if widths[index] != widths[0] or widths[0] not in (6, 8) or row[1].casefold() not in TRUTHS:
            raise table.fault(index, "this is not a name, true or false, and two points. Mend or remove it.")
    values = np.stack([table.numbers(column) for column in range(2, widths[0])], axis=1)
    for index in np.flatnonzero(np.isnan(values).any(1)).tolist():
        raise table.fault(index, "a coordinate is missing. Fill it in, or remove the row.")
    return [
        Landmark(str(row[0]), TRUTHS[row[1].casefold()], moving[::-1], fixed[::-1])
        for row, moving, fixed in zip(table.rows, *np.hsplit(values, 2), strict=True)
    ]


def write_bigwarp(path: PathLike, landmarks: Iterable[Landmark], *, overwrite: bool = False) -> None:
    """Write as BigWarp does: no header, no byte-order mark, and every cell in quotes."""
    with staged(path, overwrite=overwrite) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL, lineterminator="\n")
        for name, active, moving, fixed in landmarks:
            values = np.r_[moving[::-1], fixed[::-1]]
            numbers = [repr(float(value)) if np.isfinite(value) else "Infinity" for value in values]
            text = "'" * name.startswith(("=", "+", "-", "@")) + name  # or a spreadsheet would run it
            # BigWarp would fit to an active pair even if it is unfinished.
            writer.writerow([text, str(active and bool(np.isfinite(values).all())).lower(), *numbers])
