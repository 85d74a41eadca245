"""3D Slicer's markups, as ``.mrk.json`` and as the older ``.fcsv``. Our world is its LPS, reversed."""

from __future__ import annotations

import copy
import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.errors import InputError
from ...runtime.files import staged
from ..damage import reading
from ..layout import length_in
from .columns import checked_coordinates, without_summary
from .point_list import PIXELS, PointList
from .table import Table, column_key
from .text import write_json

_TO_LPS = {"LPS": (1, 1, 1), "RAS": (-1, -1, 1), "IJK": (1, 1, 1)}  # the signs of x, y and z
_CODES = {"0": "RAS", "1": "LPS", "2": "IJK"}
_STATUS = 14  # the column, past the named ones, which is 2 for a point that has been placed
_HEAD = 10_000  # letters within which an .fcsv file names its columns; a long table is not searched


def markups_points(path: Path, document: dict[str, Any]) -> PointList:
    """The control points of all lists, lines and curves, in millimetres."""
    with reading(path, "a file of 3D Slicer's markups"):
        points = [
            (np.asarray_chkfinite(point["position"], float).reshape(3) * _to_lps(path, markup))[::-1]
            if _is_placed(point)
            else np.full(3, np.nan)
            for markup, point in _control_points(document)
        ]

    def write(to: Path, coordinates: np.ndarray) -> None:
        moved = copy.deepcopy(document)
        for (markup, point), place in zip(_control_points(moved), coordinates, strict=True):
            if markup.get("type") in ("ROI", "Plane"):
                raise InputError(f"{path} holds a box or a plane, which cannot be bent. Save it without.")
            if _is_placed(point):
                point["position"] = (place[::-1] / _to_lps(path, markup)).tolist()
        write_json(to, moved, indent=4)

    return PointList(path, np.reshape(points, (-1, 3)), ("mm",) * 3, write, program="itk")


def fcsv_points(path: Path, text: str) -> PointList | None:
    """The points of an ``.fcsv`` file, or ``None`` if this is none."""
    names = re.search(r'(?im)^[ "]*# *columns *= *(\w+"? *([,;\t]).*)', text[:_HEAD])
    if not names and path.suffix.lower() != ".fcsv":
        return None
    delimiter = names[2] if names else ","
    header = [column_key(name) for name in (names[1] if names else "id,x,y,z").split(delimiter)]
    stated = re.search(r'(?im)^[ "]*# *CoordinateSystem *= *(\w+)', text)
    system = _system(path, stated[1] if stated else "RAS")
    lines = dict(enumerate(text.split("\n"), 1))
    comments = [line for line in lines.values() if line.lstrip(' "').startswith("#")]
    with reading(path, "a file of 3D Slicer's markups"):
        cells = {
            n: next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            for n, line in lines.items()
        }
    rows = {n: row for n, row in cells.items() if any(row[1:]) and not row[0].startswith("#")}
    table = without_summary(Table(path, tuple(header), list(rows.values()), list(rows), delimiter))
    columns, signs = [table.position(axis) for axis in "xyz"], np.array(_TO_LPS[system])
    placed = np.array([status.strip() not in ("0", "1", "3") for status in table.text(_STATUS)], bool)

    def write(to: Path, coordinates: np.ndarray) -> None:
        with staged(to) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            file.writelines(
                line.replace('"', "").replace(delimiter, ",").strip(", ") + "\n" for line in comments
            )
            for row, place in zip(table.rows, signs * coordinates[:, ::-1], strict=True):
                new = dict(zip(columns, place.tolist(), strict=True)) if np.isfinite(place).all() else {}
                csv.writer(file, lineterminator="\n").writerow(new.get(i, cell) for i, cell in enumerate(row))

    points = (signs * checked_coordinates(table, columns, placed))[:, ::-1]
    return PointList(path, points, (PIXELS if system == "IJK" else "mm",) * 3, write, program="itk")


def _control_points(document: dict[str, Any]) -> list[tuple[Any, Any]]:
    return [(markup, point) for markup in document["markups"] for point in markup.get("controlPoints", ())]


def _is_placed(point: dict[str, Any]) -> bool:
    return bool(point.get("position")) and point.get("positionStatus", "defined") == "defined"


def _to_lps(path: Path, markup: dict[str, Any]) -> np.ndarray:
    """The factors that take a markup's x, y, z to LPS in millimetres."""
    unit = markup.get("coordinateUnits") or "mm"
    unit = unit if isinstance(unit, str) else unit[0]  # a code, its scheme and its meaning
    if not (ratio := length_in(unit, "mm")):
        raise InputError(f"{path} states the unit {unit!r}, which is no length. Save it in mm.")
    return ratio * np.array(_TO_LPS[_system(path, markup.get("coordinateSystem", "LPS"))])


def _system(path: Path, name: str) -> str:
    if (system := _CODES.get(name, name.upper())) not in _TO_LPS:
        raise InputError(f"{path} states the coordinate system {name!r}. Save it in LPS or RAS.")
    return system
