"""The points that elastix takes, and those that transformix gives."""

from __future__ import annotations

import io
import re
from pathlib import Path

import numpy as np

from ...runtime.errors import InputError
from .columns import checked_coordinates
from .point_list import PIXELS, PointList
from .table import Table, write_table


def elastix_points(path: Path, text: str) -> PointList | None:
    """The points of either file, or ``None`` if this is neither."""
    if moved := re.findall(r"OutputPoint\s*=\s*\[([^\]]*)\]", text):
        return _listed(path, dict(enumerate((point.split() for point in moved), 1)), None)
    lines = enumerate((re.split("//|#", line)[0].split() for line in io.StringIO(text)), 1)
    rows = ((number, words) for number, words in lines if words)
    word = " ".join(next(rows, (0, []))[1]).lower()
    kind, _, count = word.partition(" ") if word.startswith(("point", "index")) else ("", "", word)
    if kind in ("point", "index") and not count:
        count = " ".join(next(rows, (0, []))[1])
    if kind not in ("point", "index", "") or not count.isdecimal():
        return None
    listed = dict(rows)
    if int(count) != len(listed):
        raise InputError(
            f"{path} announces {count} points but holds {len(listed)}. Mend the count or the list."
        )
    return _listed(path, listed, None if kind == "point" else PIXELS)  # without a word, elastix takes indices


def _listed(path: Path, rows: dict[int, list[str]], unit: str | None) -> PointList:
    table = Table(path, (), list(rows.values()), list(rows), " ")
    ndim = max([2, *map(len, table.rows)])

    def write(to: Path, coordinates: np.ndarray) -> None:
        names = [axis + " (px)" * (unit == PIXELS) for axis in "XYZ"]
        write_table(to, dict(zip(names, coordinates.T[::-1], strict=False)))

    return PointList(
        path, checked_coordinates(table, range(ndim)[::-1]), (unit,) * ndim, write, program="itk"
    )
