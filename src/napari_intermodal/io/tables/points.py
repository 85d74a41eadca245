"""Point lists and landmark pairs from napari, ImageJ, BigWarp and elastix."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from ...runtime.errors import InputError
from ...runtime.files import PathLike, as_path
from .bigwarp import bigwarp_landmarks
from .table import Column, Table, column_key, read_table, write_rows, write_table
from .text import read_text

_AXES = [f"axis-{axis}" for axis in range(8)]
_SPELLINGS = ("{}", "{}m", "{} um", "{} µm", "{} px", "position {}", "centroid {}", "centroid {} µm")
_NAMES = [*_AXES, *(spelling.format(axis) for spelling in _SPELLINGS for axis in "zyx")]
_ROLES = (("source", "target"), ("moving", "fixed"))
_PAIR_NAMES = [f"{role} {axis}" for roles in _ROLES for role in roles for axis in "zyx"]
_IMAGEJ_COLUMNS = ("Slice", "Ch", "Area", "Mean", "XM", "Counter")
_SUBHEADING = re.compile(r"X|Position X|\(.*\)")
_SUMMARIES = {"mean", "sd", "min", "max", "total", "sum", "average"}


def read_points(path: PathLike, *, frames: bool = False) -> np.ndarray:
    """Read a list of points.

    Parameters
    ----------
    path : str or path-like
        A CSV file from napari (``axis-0``, ``axis-1``, ...) or ImageJ (``X``, ``Y``, and ``Z`` or
        ``Slice``), an elastix point file, or transformix's ``outputpoints.txt``.
    frames : bool
        Whether each row starts with its frame from 0, as `StackRegistration.source_to_target` takes it. That
        comes from a column ``frame``, as in TrackMate's spots. A z that is 0 throughout is then left out.

    Returns
    -------
    (n, ndim) ndarray, or (n, 1 + ndim) with `frames`
        In array order (z, y, x), and in the file's own unit.
    """
    path = as_path(path)
    if frames:
        spots, numbers = read_points(path), read_frames(path)
        if numbers is None:
            raise InputError(f"{path} has no column 'frame'. Add one, or read it without frames.")
        return np.c_[numbers, spots[:, 1:] if spots.shape[1] == 3 and not spots[:, 0].any() else spots]
    if (points := _elastix_points(path)) is not None:
        return points
    table = _without_summary(read_table(path, _NAMES))
    if bigwarp_landmarks(table):
        raise InputError(f"{path} holds BigWarp's pairs of points. Open it with read_landmarks.")
    return _coordinates(table, columns := _axis_columns(table)) - _first_indices(columns)


def read_frames(path: Path) -> np.ndarray | None:
    """The frame from 0 of each point that `read_points` finds, if the table has a column ``frame``."""
    if _elastix_points(path) is not None:
        return None
    table = _without_summary(read_table(path, _NAMES))
    if (column := table.find("frame")) is None:
        return None
    frames = table.numbers(column)
    for row in np.flatnonzero(frames != np.rint(frames)).tolist():
        raise table.fault(row, "the frame is missing or no whole number. Correct it, or remove the row.")
    # ImageJ counts from 1, and TrackMate and trackpy from 0.
    measured = not table.header[0].strip() or any(name in table.header for name in _IMAGEJ_COLUMNS)
    return frames - (measured and table.header[column] == "Frame" and frames.min(initial=1) > 0)


def read_landmarks(path: PathLike, target_path: PathLike | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Read pairs of matching points, as `register` takes them.

    Parameters
    ----------
    path : str or path-like
        BigWarp's CSV file, whose inactive and unfinished pairs are left out; or a table with the columns
        ``source_x``, ``source_y``, ``target_x``, ``target_y``, and those for z.
    target_path : str or path-like, optional
        The target's points, if `path` holds only the source's. Both are read by `read_points`.

    Returns
    -------
    source, target : (n, ndim) ndarray
        In array order (z, y, x), and in the file's own unit.
    """
    if target_path is not None:
        source, target = read_points(path), read_points(target_path)
        if source.shape != target.shape:
            raise InputError(
                f"{path} holds {len(source)} points in {source.shape[1]}D, but {target_path} holds "
                f"{len(target)} in {target.shape[1]}D. Give the same landmarks in the same order."
            )
        return source, target
    table = _without_summary(read_table(path, _PAIR_NAMES))
    if rows := bigwarp_landmarks(table):
        pairs = np.array([(row.moving, row.fixed) for row in rows])
        usable = pairs[[row.active for row in rows] & np.isfinite(pairs).all((1, 2))]
        return usable[:, 0].copy(), usable[:, 1].copy()
    for roles in _ROLES:
        first, second = (_named_axes(table, f"{role} {{}}") for role in roles)
        if first and len(first) == len(second):
            return _coordinates(table, first), _coordinates(table, second)
    raise InputError(
        f"{table.path} holds no pairs of points. Give BigWarp's file, a table with the columns source_x, "
        "source_y, target_x and target_y, or one file of points for each image."
    )


def write_points(path: Path, points: np.ndarray, like: Path) -> None:
    """Write the table that `read_points` found in `like`, with these new coordinates in its rows."""
    if _elastix_points(like) is not None:
        write_table(path, dict(zip("XYZ", points.T[::-1], strict=False)))
        return
    table = _without_summary(read_table(like, _NAMES))
    columns = _axis_columns(table)
    new = dict(zip(map(table.find, columns), (points + _first_indices(columns)).T, strict=True))
    cells = [new[i] if i in new else table.values(i) for i in range(len(table.header))]
    write_rows(path, [table.header, *zip(*cells, strict=True)])


def _axis_columns(table: Table) -> list[str]:
    """The columns of the coordinates, in array order."""
    if axes := [name for name in _AXES if table.find(name) is not None]:
        return _AXES[: max(len(axes), 2)]
    for spelling in _SPELLINGS:
        if columns := _named_axes(table, spelling):
            sliced = len(columns) == 2 and table.find("slice") is not None
            # ImageJ also lists the only slice of a 2D image.
            return ["slice", *columns] if sliced and (table.numbers("slice") != 1).any() else columns
    raise InputError(
        f"{table.path} does not say which column is which axis. Name them X, Y and Z in a first row."
    )


def _first_indices(columns: list[str]) -> np.ndarray:
    """ImageJ counts slices from 1."""
    return np.array([name == "slice" for name in columns], float)


def _without_summary(table: Table) -> Table:
    """ImageJ's Summarize, and people, add rows at the end that are not points."""
    n = len(table.rows)
    while n and _SUMMARIES.intersection(map(column_key, table.rows[n - 1][:2])):
        n -= 1
    first = _subheadings(table)
    return replace(table, rows=table.rows[first:n], lines=table.lines[first:n])


def _subheadings(table: Table) -> int:
    """How many rows of long names, short names and units follow the header, as in TrackMate's tables."""
    if (x := table.find("position x")) is None:
        return 0
    return len(list(takewhile(_SUBHEADING.fullmatch, table.text(x))))


def _named_axes(table: Table, spelling: str) -> list[str]:
    z, y, x = (spelling.format(axis) for axis in "zyx")
    if table.find(y) is None or table.find(x) is None:
        return []
    return [y, x] if table.find(z) is None else [z, y, x]


def _coordinates(table: Table, columns: Sequence[Column]) -> np.ndarray:
    points = np.stack([table.numbers(column) for column in columns], axis=1)
    for row in np.flatnonzero(~np.isfinite(points).all(1)).tolist():
        raise table.fault(row, "a coordinate is missing. Fill it in, or remove the row.")
    return points


def _elastix_points(path: Path) -> np.ndarray | None:
    """The points of elastix's input or output file, or ``None`` if this is neither."""
    text = read_text(path)
    if moved := re.findall(r"OutputPoint\s*=\s*\[([^\]]*)\]", text):
        return _xyz_rows(path, dict(enumerate((point.split() for point in moved), 1)))
    lines = enumerate((re.split("//|#", line)[0].split() for line in text.split("\n")), 1)
    rows = {number: words for number, words in lines if words}
    if rows and [word.lower() for word in rows[min(rows)]] in (["point"], ["index"]):
        del rows[min(rows)]
    if not rows or not " ".join(rows[min(rows)]).isdecimal():
        return None
    count = int(rows.pop(min(rows))[0])
    if count != len(rows):
        raise InputError(
            f"{path} announces {count} points but holds {len(rows)}. Mend the count or the list."
        )
    return _xyz_rows(path, rows)


def _xyz_rows(path: Path, rows: dict[int, list[str]]) -> np.ndarray:
    table = Table(path, (), list(rows.values()), list(rows), " ")
    ndim = max([2, *map(len, table.rows)])
    return _coordinates(table, range(ndim)[::-1])
