"""CSV tables, however a spreadsheet saved them, and safe to open in one."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.errors import InputError
from ...runtime.files import PathLike, as_path, staged
from ..damage import reading
from .numerals import MISSING, compact, decimal_marks, plain
from .text import read_text

_HEAD = 50_000  # letters on which each delimiter is tried; a long table is split only once
_HEAD_ROWS = 100  # among which the header is looked for, below any title
_ID = re.compile(r"0\d.*|\d+e\d+", re.IGNORECASE)  # 007, or the well 3E2
_MONTH = "(jan|feb|mar(ch)?|apr(il)?|may|june?|july?|aug|sept?|oct|nov|dec)"
# What a spreadsheet would run as a formula, trim, or turn into a number, a date or a truth value.
_NOT_KEPT = re.compile(
    rf"[=+\-@'#\s\uff1d\uff0b\uff0d\uff20].*|.*\s|[\d.,(][\d.,:/%() -]*(e[+-]?\d+)?|true|false"
    rf"|{_MONTH}[ /-]?\d+|\d+[ /-]?{_MONTH}",
    re.IGNORECASE | re.DOTALL,
)

_FORMULA = re.compile(r"[=+\-@\uff1d\uff0b\uff0d\uff20]\s*\S")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]Inf(inity)?", re.ASCII)
_SPLITTING = re.compile(r'[",;|\t\r\n]')
_OTHER_MARKS = re.compile(r",\d|\d,|\.\d{3}\.\d")

TRUTHS = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar"], True),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], False),
}
"""What spreadsheets in several languages make of true and false."""

Column = str | int
"""A column's name, in any case and with any spaces or punctuation, or its position."""


class _Guarded(str):
    """A cell that had a leading apostrophe, and gets it back when it is passed on."""


@dataclass(frozen=True)
class Table:
    """The cells of a file, as text.

    The methods take a column under several names, and use the first that the table has.

    Attributes
    ----------
    path : Path
    header : tuple of str
        The names as written; empty if the file has none of the expected ones.
    rows : list of list of str
        The rows below the header, without the empty ones.
    lines : list of int
        Each row's line in the file, for messages.
    delimiter : str
    """

    path: Path
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    def find(self, *names: Column) -> int | None:
        """The position of a column, or ``None`` if there is none of these names."""
        keys = [column_key(name) for name in self.header]
        for name in names:
            if isinstance(name, int):
                return name
            if keys.count(key := column_key(name)) > 1:
                raise InputError(f"{self.path} has several columns named {name!r}. Keep one of them.")
            if key in keys:
                return keys.index(key)
        return None

    def position(self, *names: Column) -> int:
        """Like `find`, for a column that must be there."""
        if (column := self.find(*names)) is None:
            raise InputError(f"{self.path} has no column {names[0]!r}. Name it in a row above the values.")
        return column

    def text(self, *names: Column) -> list[str]:
        """A column's cells; an empty one is ``""``."""
        cells = self._cells(names)
        for row, cell in enumerate(cells):
            if "\ufffd" in cell:
                raise self.fault(row, f"{cell!r} is in an unknown encoding. Save the table as CSV UTF-8.")
        return list(map(str, cells))

    def numbers(self, *names: Column) -> np.ndarray:
        """A column as floats; an empty cell is NaN."""
        cells = self._cells(names)
        if self._is_plain and all(map(_PLAIN_NUMBER.fullmatch, cells)):
            return np.array(cells, float)
        found = (self._number(cell, row) for row, cell in enumerate(cells))
        return np.array([math.nan if number is None else float(number) for number in found])

    def integers(self, *names: Column) -> list[int | None]:
        """A column as exact whole numbers; an empty cell is ``None``."""
        found = []
        for row, cell in enumerate(self._cells(names)):
            number = self._number(cell, row, whole=True)
            if number is not None and not (number.is_finite() and number == number.to_integral_value()):
                raise self.fault(row, f"{cell!r} is not a whole number. Correct it.")
            if number is not None and int(number.as_tuple().exponent) > 0:
                raise self.fault(row, f"{cell!r} has lost its last digits. Save the column with all digits.")
            found.append(None if number is None else int(number))
        return found

    def values(self, *names: Column) -> list[str] | list[Decimal | str]:
        """A column to be written again: as it is, but numbers with a decimal point and without grouping."""
        cells, texts = self._cells(names), self.text(*names)
        if not self._is_plain and not any(map(_ID.fullmatch, texts)):
            with suppress(InputError):
                found = [self._number(cell, row) for row, cell in enumerate(cells)]
                return [cell if number is None else number for cell, number in zip(cells, found, strict=True)]
        return cells

    def fault(self, row: int, sentence: str) -> InputError:
        """An error that names the file, and the line of a row."""
        return InputError(f"In {self.path}, line {self.lines[row]}: {sentence}")

    def _cells(self, names: tuple[Column, ...]) -> list[str]:
        column = self.position(*names)
        return [row[column] if column < len(row) else "" for row in self.rows]

    def _number(self, cell: str, row: int, *, whole: bool = False) -> Decimal | None:
        if (digits := compact(cell)) in MISSING:
            return None
        marks = decimal_marks(digits)
        if len(marks) > 1 and ("," in digits or "." in digits):  # such as 1,234: ask the other cells
            marks = self._marks_in_use if len(self._marks_in_use) == 1 else self._usual_marks(digits, whole)
            if len(marks) > 1:
                raise self.fault(row, f"{cell!r} may hold decimals or thousands. Save it without grouping.")
        if not marks:
            raise self.fault(row, f"{cell!r} is not a number. Correct it, or remove the row.")
        return Decimal(plain(digits, min(marks)))

    def _usual_marks(self, digits: str, whole: bool) -> set[str]:
        if whole and not digits.endswith("000"):
            return {"." if "," in digits else ","}
        if "." in digits and not self._marks_in_use:
            return {"."}
        return {","} if self.delimiter == ";" and not self._marks_in_use else {".", ","}

    @cached_property
    def _is_plain(self) -> bool:
        """Whether no cell can be a number with a decimal comma, or with points between its thousands."""
        return not any(_OTHER_MARKS.search("|".join(row)) for row in self.rows)

    @cached_property
    def _marks_in_use(self) -> set[str]:
        """The decimal marks of the cells that can be read in one way only."""
        each = (decimal_marks(compact(cell)) for row in self.rows for cell in row)
        return {mark for marks in each if len(marks) == 1 for mark in marks}


def read_table(path: PathLike, expected: Iterable[str]) -> Table:
    """Read a CSV file in any usual encoding, with commas, semicolons, tabs or spaces.

    The header is the first row with the most of the `expected` column names; what stands above is a title.
    """
    return parse_table(path := as_path(path), read_text(path), expected)


def parse_table(path: Path, text: str, expected: Iterable[str]) -> Table:
    """Like `read_table`, for a file that has been read."""
    keys = {column_key(name) for name in expected}
    delimiters = ",;\t|"
    if stated := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's hint
        text, delimiters = text[stated.end() - 1 :], stated[1]
    with reading(path, "a CSV table"):
        delimiter = max(delimiters, key=lambda mark: _fit(_split(text[:_HEAD], mark), keys))
        rows = _split(text, delimiter)
        if max(_matches(rows, keys), default=0) < 2 and _is_spaced(spaced := text.replace("# ", ""), keys):
            delimiter, rows = " ", _split(spaced, " ")
    _check_quotes(path, text, rows)
    matches = _matches(rows, keys)
    if not any(matches):
        return Table(path, (), list(rows.values()), list(rows), delimiter)
    first = list(rows)[matches.index(max(matches))]
    header = rows[first]
    body = {line: row for line, row in rows.items() if line > first and row != header}
    table = Table(path, tuple(header), list(body.values()), list(body), delimiter)
    for index, row in enumerate(table.rows):
        if any(row[len(header) :]):
            raise table.fault(index, f"there are more cells than names. Quote cells that hold {delimiter!r}.")
    return table


def write_table(path: PathLike, columns: Mapping[str, Iterable[Any]], *, overwrite: bool = False) -> None:
    """Write columns by name, or a pandas DataFrame, as a UTF-8 CSV file.

    Text that a spreadsheet would run or convert gets a leading apostrophe, which `read_table` takes off.
    """
    names = list(columns)
    rows = zip(*(columns[name] for name in names), strict=True)
    write_rows(path, [map(str, names), *rows], overwrite=overwrite)


def write_rows(
    path: PathLike, rows: Iterable[Iterable[Any]], *, overwrite: bool = False, as_given: bool = False
) -> None:
    """Like `write_table`, for a header that may repeat a name.

    Text that is passed on from a user's table stays `as_given`, unless a spreadsheet would run it.
    """
    with (
        staged(path, overwrite=overwrite) as draft,
        draft.open("w", encoding="utf-8-sig", newline="") as file,
    ):
        file.writelines(",".join([_written(cell, as_given) for cell in row]) + "\r\n" for row in rows)


def column_key(name: str) -> str:
    """A column's name without case, spaces, punctuation, or a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _split(text: str, delimiter: str) -> dict[int, list[str]]:
    """The rows that hold anything but a comment, by line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, list(map(_unguarded, row))) for row in reader if not _is_comment(row))
    return {line: row for line, row in rows if any(row)}


def _is_spaced(text: str, keys: set[str]) -> bool:
    """Whether the first line is column names between spaces, as people and `numpy.savetxt` write them."""
    words = text.lstrip().partition("\n")[0].split(" ")
    return not re.search(r"[,;\t|]", "".join(words)) and len(keys.intersection(map(column_key, words))) > 1


def _is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].startswith("# ") and not any(row[1:])


def _check_quotes(path: Path, text: str, rows: dict[int, list[str]]) -> None:
    if text.count('"') % 2 and rows and "\n" in text.rstrip() and "\n" in rows[max(rows)][-1]:
        raise InputError(f"{path} has a quotation mark that is never closed. Close it, or remove it.")


def _matches(rows: dict[int, list[str]], keys: set[str]) -> list[int]:
    return [len(keys.intersection(map(column_key, row))) for row in list(rows.values())[:_HEAD_ROWS]]


def _fit(rows: dict[int, list[str]], keys: set[str]) -> tuple[int, int, int]:
    """How well a delimiter did: by the names that it finds, then by the numbers, then by even rows."""
    cells = [cell for row in list(rows.values())[:_HEAD_ROWS] for cell in row]
    numbers = sum(bool(decimal_marks(compact(cell))) for cell in cells)
    widths = Counter(len(row) for row in rows.values() if len(row) > 1)
    return (
        max(_matches(rows, keys), default=0),
        round(10 * numbers / max(len(cells), 1)),  # in tenths, so that nearly equal shares tie
        max([0, *widths.values()]),
    )


def _written(value: Any, as_given: bool) -> str:
    if as_given and type(value) is str:
        return _quoted("'" + value if _FORMULA.match(value) and not _PLAIN_NUMBER.fullmatch(value) else value)
    if isinstance(value, bool | int | float | Decimal | np.number | np.bool_):
        return "" if value != value else str(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):  # pandas' missing values
        return ""
    return _quoted("'" + str(value) if _NOT_KEPT.fullmatch(str(value)) else str(value))


def _quoted(text: str) -> str:
    """Semicolons and tabs are quoted too, since a spreadsheet in another locale splits cells there."""
    return '"' + text.replace('"', '""') + '"' if _SPLITTING.search(text) else text


def _unguarded(cell: str) -> str:
    if cell.startswith("'") and _NOT_KEPT.fullmatch(cell[1:]):
        return _Guarded(cell[1:])
    return cell.strip()
