"""Read a table of jobs. Each row goes through the same parser as a command line."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import typer

from ...io.tables.table import TRUTHS, Table, read_table
from ...runtime.errors import InputError, require_choice
from ..jobs import JOBS, Job, stem
from ..options import job_from, parameters_of, with_parameters
from ..terminal import sentence, warn
from .tasks import Outcome, Task

_TELLING = {
    "transform": "apply",
    "source": "register",
    "beads": "channels",
    "image": "classify",
    "stack": "stack",
    "section": "atlas",
}
_SYNONYMS = {"source": ("moving",), "target": ("fixed",), "name": ("id", "job")}
_SWITCHES = TRUTHS | dict.fromkeys(["yes", "on", "1", "x"], True) | dict.fromkeys(["no", "off", "0"], False)
_NAME_LENGTH = 80  # letters of a job's folder; file systems allow 255 bytes, and a letter may take three
_UsageError: Any = typer.BadParameter.__base__  # typer does not export it


def read_jobs(
    path: Path, command: str | None, shared: Sequence[str], out: Path, overwrite: bool
) -> tuple[list[Task], list[Outcome]]:
    """The tasks of the rows that make sense, and the failures of the rest; `shared` options hold for all."""
    known = {each.name for kind in JOBS.values() for each in parameters_of(kind)}
    table = read_table(path, [*known, *_SYNONYMS, *(word for words in _SYNONYMS.values() for word in words)])
    parser = _Parser(_kind(table, command), table, shared)
    tasks, refused = [], []
    for row, name in enumerate(_names(table, parser)):
        try:
            tasks.append(Task(name, parser.job(row), out / name, overwrite))
        except InputError as error:
            refused.append(Outcome(name, error=sentence(error)))
    if not tasks:
        raise InputError(refused[0].error if refused else f"{path} lists no job. Add a row for each.")
    return tasks, refused


class _Parser:
    """Turns the rows of a table into jobs of one kind."""

    def __init__(self, kind: type[Job], table: Table, shared: Sequence[str]) -> None:
        self.kind, self.table, self.shared = kind, table, shared
        parameters = parameters_of(kind)
        app = typer.Typer(add_completion=False)
        app.command()(with_parameters(lambda **values: job_from(kind, values), parameters))
        self.command = typer.main.get_command(app)
        self.required = [str(each.name) for each in self.command.params if each.required]
        self._check_shared()
        self.types = {each.name: get_args(each.annotation)[0] for each in parameters}
        self.arguments = [
            str(each.name) for each in self.command.params if each.param_type_name == "argument"
        ]
        self.columns = {name: i for name in self.types if (i := _find(table, name)) is not None}
        self.cells = {name: self._column(name) for name in self.columns}
        if missing := [name for name in self.required if name not in self.columns]:
            raise InputError(f"{table.path} has no column {missing[0]!r}. Name it in a row above the jobs.")
        used = {*self.columns.values(), _find(table, "name")}
        if idle := [name for i, name in enumerate(table.header) if name and i not in used]:
            warn(f"These columns are no options of {kind.command}, and are ignored: {', '.join(idle)}.")

    def job(self, row: int) -> Job:
        """The job of a row, whose cells override the shared options."""
        filled = {name: cells[row] for name, cells in self.cells.items() if cells[row]}
        if missing := [name for name in self.required if name not in filled]:
            raise self.table.fault(row, f"the {missing[0]} is missing. Fill it in, or remove the row.")
        arguments = [self._file(filled.pop(name)) for name in self.arguments if name in filled]
        try:
            options = filter(None, map(self._option, filled, filled.values()))
            return self.command.main([*arguments, *self.shared, *options], standalone_mode=False)
        except _UsageError as error:
            raise self.table.fault(row, error.format_message()) from error
        except InputError as error:
            raise self.table.fault(row, str(error)) from error

    def _check_shared(self) -> None:
        """A slip on the command line is no fault of a row."""
        try:
            self.command.make_context(self.kind.command, [*self.required, *self.shared])
        except _UsageError as error:
            raise _UsageError(error.format_message()) from error

    def _option(self, name: str, cell: str) -> str | None:
        flag, kind = name.replace("_", "-"), self.types[name]
        if kind in (bool, bool | None):
            if cell.casefold() not in (*_SWITCHES, "auto"):
                raise InputError(f"{name} cannot be {cell!r}. Write true or false.")
            return {True: f"--{flag}", False: f"--no-{flag}", None: None}[_SWITCHES.get(cell.casefold())]
        if "Path" in str(kind) or (name == "preset" and os.path.isfile(self._file(cell))):  # noqa: PTH113
            return f"--{flag}={self._file(cell)}"
        if self.table.delimiter != "," and not name.endswith("channels"):
            cell = re.sub(r"(?<=\d),(?=\d)", ".", cell)  # as in 0,5 um
        return f"--{flag}={cell if name.endswith(('channels', 'preset')) else cell.lower()}"

    def _column(self, name: str) -> list[str]:
        """Commas list channels, and in a spacing they may be meant to list its sides."""
        listed = name.endswith("channels") or (name.endswith("spacing") and self.table.delimiter == ",")
        if listed or name == "preset" or "Path" in str(self.types[name]):
            return self.table.text(self.columns[name])
        return _plain_numbers(self.table, self.columns[name])

    def _file(self, cell: str) -> str:
        """A path from the table's folder, also as Windows or macOS would have spelt it."""
        spellings = [cell, *(unicodedata.normalize(form, cell.replace("\\", "/")) for form in ("NFC", "NFD"))]
        paths = [self.table.path.absolute().parent / os.path.expanduser(each) for each in spellings]  # noqa: PTH111
        return str(next(filter(os.path.exists, paths), paths[0]))


def _plain_numbers(table: Table, column: int) -> list[str]:
    """A column whose numbers are spelt as on a command line, whatever the spreadsheet's locale."""
    cells = table.text(column)
    words = [not re.fullmatch(r"-?\d+([\s.,']\d+)*", cell) for cell in cells]
    rows = [
        [*row[:column], "", *row[column + 1 :]] if word else row
        for row, word in zip(table.rows, words, strict=True)
    ]
    numbers = replace(table, rows=rows).numbers(column)
    return [
        cell if word else f"{number:.15g}" for cell, word, number in zip(cells, words, numbers, strict=True)
    ]


def _find(table: Table, name: str) -> int | None:
    return table.find(name, *_SYNONYMS.get(name, ()))


def _kind(table: Table, command: str | None) -> type[Job]:
    told = (each for column, each in _TELLING.items() if _find(table, column) is not None)
    if (command := command or next(told, None)) is None:
        raise InputError(
            f"{table.path} does not say what to do. Name the columns in a row above the jobs: "
            "source and target to register, or else image, section, stack or transform."
        )
    require_choice("command", command, JOBS)
    return JOBS[command]


def _names(table: Table, parser: _Parser) -> list[str]:
    """A folder's name for each row: its own, or else that of the first of its files that tells rows apart."""
    files = [
        [Path(cell.replace("\\", "/")) for cell in parser.cells.get(name, ())] for name in parser.arguments
    ]
    choices = [
        [_safe(name(path)) for path in paths] for name in (stem, _with_folder) for paths in files if paths
    ]
    numbered = [_safe(f"{row + 1:03}-{name}") for row, name in enumerate(choices[0])] if choices else []
    names = next((each for each in choices if all(each) and not _repeated(each)), numbered)
    if (column := _find(table, "name")) is not None:
        names = [_safe(own) or other for own, other in zip(table.text(column), names, strict=True)]
    if repeated := _repeated(names):
        raise table.fault(repeated[-1], f"the name {names[repeated[-1]]!r} is taken. Give each job its own.")
    return names


def _with_folder(path: Path) -> str:
    return f"{path.parent.name}-{stem(path)}"


def _safe(name: str) -> str:
    """A name that every file system takes, and that leads into no other folder."""
    return re.sub(r'[\0-\x1f<>:"/\\|?*]', "_", unicodedata.normalize("NFC", name))[:_NAME_LENGTH].strip(" .")


def _repeated(names: list[str]) -> list[int]:
    counts = Counter(name.casefold() for name in names)
    return [row for row, name in enumerate(names) if counts[name.casefold()] > 1]
