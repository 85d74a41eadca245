"""Points in a table: which columns hold them, by the names that each program gives its own."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...runtime.errors import InputError
from ..layout import is_length, plain_unit
from .point_list import PIXELS, PointList
from .table import Table, column_key, write_rows


class Naming(NamedTuple):
    """A way to name the columns of z, y and x, and what it implies."""

    names: tuple[str, ...]
    unit: str | None = None
    program: Any = None
    optional_z: bool = False
    signs: tuple[int, ...] = (1, 1, 1)


def spelt(pattern: str, *implied: Any) -> Naming:
    """The naming that puts each axis's letter into a pattern."""
    return Naming(tuple(map(pattern.format, "zyx")), *implied)


_NAMINGS = (
    spelt("{}"),
    spelt("{}m", None, "viewer"),  # ImageJ's centres of mass
    spelt("position {}", None, "viewer"),  # TrackMate's spots, and Imaris
    spelt("track {} location", None, "viewer"),
    spelt("edge {} location", None, "viewer"),
    spelt("centroid {}", None, "viewer"),  # QuPath
    spelt("{} centroid", "um", None, True),  # Xenium's cells,
    spelt("{} location", "um", None, True),  # transcripts
    spelt("vertex {}", "um", None, True),  # and outlines
    Naming(("s", "p", "l"), "mm", "itk"),  # 3D Slicer
    Naming(("s", "a", "r"), "mm", "itk", signs=(1, -1, -1)),
    spelt("location center {}", PIXELS, "viewer"),  # CellProfiler
    spelt("areashape center {}", PIXELS, "viewer"),
    Naming(("pxl plane in fullres", "pxl row in fullres", "pxl col in fullres"), PIXELS),  # Visium
)
_NUMBERED = ("axis-{}", "centroid-{}")  # napari and scikit-image; in array order
_MAX_AXES = 8  # numbered columns that are looked for; more than any image here has
_UNIT_ENDINGS = {
    "": None,
    **dict.fromkeys(["px", "pixel", "pixels"], PIXELS),
    **dict.fromkeys(["um", "µm", "Âµm", "micron", "microns"], "um"),  # Excel's reading of UTF-8 too
    "nm": "nm",
    "mm": "mm",
}
_COUNTS = {"px", "pix", "pixel", "pixels", "vox", "voxel", "voxels"}
_IMAGEJ_COLUMNS = {"Slice", "Ch", "Area", "Mean", "XM", "Counter"}
_QUPATH_COLUMNS = {"x", "y", "z", "c", "t", "class", "name", "color"}
_SUBHEADING = re.compile(r"[\w ]*\bX\b[\w ]*|\(\D*\)")
_SUMMARIES = {"mean", "sd", "min", "max", "total", "sum", "average"}


def names_of(*namings: Naming) -> list[str]:
    """Every spelling of their columns, by which a table's header is found."""
    return [name + ending for naming in namings for name in naming.names for ending in _UNIT_ENDINGS]


NAMES = [*names_of(*_NAMINGS), *(name.format(axis) for name in _NUMBERED for axis in range(_MAX_AXES))]


def table_points(table: Table) -> PointList:
    """The points in the first set of columns that is known."""
    table = without_summary(table)
    for pattern, unit, program in zip(_NUMBERED, (None, PIXELS), ("viewer", None), strict=True):
        names = [pattern.format(axis) for axis in range(_MAX_AXES)]
        if n := sum(table.find(name) is not None for name in names):
            columns = {table.position(name): unit for name in names[: max(n, 2)]}
            return _listed(table, columns, Naming((), program=program))
    for naming in _NAMINGS:
        if points := named_points(table, naming):
            return points
    raise InputError(
        f"{table.path} does not say which column is which axis. Name them X, Y and Z in a first row."
    )


def named_points(table: Table, naming: Naming) -> PointList | None:
    """The points in the columns of this naming, if the table has them."""
    z, y, x = (_columns_by_unit(table, name) for name in naming.names)
    # Of several sets, as Cell Counter lists, the one that says most of itself.
    shared = sorted(y.keys() & x.keys(), key=lambda unit: (unit is None, unit == PIXELS, unit))
    if not (y and x):
        return None
    columns = {}
    for found in filter(None, (z, y, x)):
        unit = shared[0] if shared and shared[0] in found else next(iter(found))
        if len(found[unit]) > 1:
            name = table.header[found[unit][0]]
            raise InputError(f"{table.path} has several columns named {name!r}. Keep one of them.")
        columns[found[unit][0]] = unit or _unit_column(table) or naming.unit
    points = _listed(table, columns, naming._replace(program=naming.program or _viewer_of(table)))
    if _is_qupaths_list(table):
        return replace(points.in_pixels(), from_corner=True, optional_z=True, program="viewer")
    return replace(points, from_corner="Centroid X px" in table.header)


def without_summary(table: Table) -> Table:
    """ImageJ's Summarize, and people, add rows at the end that are not points."""
    n = len(table.rows)
    while n and _SUMMARIES.intersection(map(column_key, table.rows[n - 1][:2])):
        n -= 1
    return replace(table, rows=table.rows[:n], lines=table.lines[:n])


def checked_coordinates(table: Table, columns: Any, placed: Any = True) -> np.ndarray:
    """The numbers of these columns; NaN in the rows that are not `placed`, and nowhere else."""
    points = np.stack([table.numbers(column) for column in columns], axis=1)
    for row in np.flatnonzero(~np.isfinite(points).all(1) & placed).tolist():
        raise table.fault(row, "a coordinate is missing. Fill it in, or remove the row.")
    return np.where(np.reshape(placed, (-1, 1)), points, np.nan)


def _listed(table: Table, units: dict[int, str | None], naming: Naming) -> PointList:
    """Add what the rest of the table says: TrackMate's rows of units, ImageJ's slices, and frames."""
    n = len(list(takewhile(_SUBHEADING.fullmatch, table.text(list(units)[-1]))))
    headings, table = table.rows[:n], replace(table, rows=table.rows[n:], lines=table.lines[n:])
    for row in headings:
        units = {i: _bracketed("".join(row[i : i + 1])) or unit for i, unit in units.items()}
    sliced = naming.names and len(units) == 2 and table.find("slice") is not None
    if sliced:
        units = {table.position("slice"): PIXELS} | units
    firsts = np.r_[float(bool(sliced)), np.zeros(len(units) - 1)]  # ImageJ counts slices from 1
    signs = np.array(naming.signs[-len(units) :] if naming.names else 1)
    placed = naming.program != "itk" or table.find("defined") is None or table.numbers("defined") != 0

    def write(path: Path, coordinates: np.ndarray) -> None:
        new = dict(zip(units, (signs * coordinates + firsts).T, strict=True))
        cells = [new[i].tolist() if i in new else table.values(i) for i in range(len(table.header))]
        write_rows(path, [table.header, *headings, *zip(*cells, strict=True)], as_given=True)

    return PointList(
        table.path,
        signs * (checked_coordinates(table, units, placed) - firsts),
        tuple(units.values()),
        write,
        None if table.find("frame") is None else partial(_frames, table),
        naming.program,
        optional_z=bool(sliced) or naming.optional_z,
    )


def _columns_by_unit(table: Table, name: str) -> dict[str | None, list[int]]:
    endings = {column_key(name + ending): unit for ending, unit in _UNIT_ENDINGS.items()}
    found = defaultdict(list)
    for index, heading in enumerate(table.header):
        if (key := column_key(heading)) in endings:
            found[endings[key] or _bracketed(heading)].append(index)
    return found


def _bracketed(text: str) -> str | None:
    stated = re.search(r"[(\[](.*)[)\]]", text)
    return _unit(stated[1]) if stated else None


def _unit(word: str) -> str | None:
    if word.strip().lower() in _COUNTS:
        return PIXELS
    return unit if is_length(unit := plain_unit(word.replace("Âµ", "µ"))) else None


def _unit_column(table: Table) -> str | None:
    """Imaris repeats the unit in each row."""
    words = set() if table.find("unit") is None else set(table.text("unit"))
    return _unit(words.pop()) if len(words) == 1 and "Category" in table.header else None


def _is_imagejs(table: Table) -> bool:
    return not table.header[0].strip() or not _IMAGEJ_COLUMNS.isdisjoint(table.header)


def _viewer_of(table: Table) -> str | None:
    return "viewer" if _is_imagejs(table) and {"X", "Y"} <= set(table.header) else None


def _is_qupaths_list(table: Table) -> bool:
    """What its counting tool saves. A colour is one number there."""
    if table.header[:2] != ("x", "y") or not _QUPATH_COLUMNS.issuperset(table.header):
        return False
    if "color" in table.header:
        return all(re.fullmatch(r"(-\d+)?", cell) for cell in table.text("color"))
    return table.delimiter == "\t" and "class" in table.header


def _frames(table: Table) -> np.ndarray:
    frames = table.numbers("frame")
    for row in np.flatnonzero(frames != np.rint(frames)).tolist():
        raise table.fault(row, "the frame is missing or no whole number. Correct it, or remove the row.")
    # ImageJ and ThunderSTORM count from 1, and TrackMate and trackpy from 0.
    from_one = (_is_imagejs(table) and "Frame" in table.header) or "intensity [photon]" in table.header
    return frames - (from_one and frames.min(initial=1) > 0)
