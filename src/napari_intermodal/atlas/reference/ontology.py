"""The names, colours and hierarchy of an atlas's regions."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from ...io.tables.table import Table, read_table
from ...runtime.errors import InputError
from ...runtime.files import PathLike

_ID = ("id", "structure id", "region id", "label id", "identifier", "idx", "index", "label", "value")
_NAME = ("name", "region name", "structure name", "safe name", "region", "structure")
_ACRONYM = ("acronym", "abbreviation", "abbr")
_PARENT = ("parent", "parent id", "parent structure id", "parent identifier")
_PATH = ("structure id path",)
_COLOUR = ("colour", "color", "color hex triplet", "hex", "rgb triplet", "rgb")
_CHANNELS = (("r", "red"), ("g", "green"), ("b", "blue"))


class Region(NamedTuple):
    """One entry of an ontology; `parent` is an id, and `colour` is ``"#rrggbb"``."""

    id: int
    name: str
    acronym: str = ""
    parent: int | None = None
    colour: str | None = None


class Ontology(Mapping[int, Region]):
    """Regions by id. A parent that is not listed counts as none."""

    def __init__(self, regions: Iterable[Region] = ()) -> None:
        self._regions = {region.id: region for region in regions}
        for id_ in self._regions:
            self.lineage(id_)

    def __getitem__(self, id_: int) -> Region:
        return self._regions[id_]

    def __iter__(self) -> Iterator[int]:
        return iter(self._regions)

    def __len__(self) -> int:
        return len(self._regions)

    def describe(self, id_: int) -> Region:
        """A region, or for an id that is not listed, one named after its number."""
        return self._regions.get(id_) or Region(id_, f"Region {id_}" if id_ else "")

    def lineage(self, id_: int) -> list[int]:
        """An id and its ancestors, up to the root."""
        line = [id_]
        while (parent := self.describe(line[-1]).parent) in self._regions and parent != line[-1]:
            if parent in line:
                raise InputError(f"Region {parent} is its own ancestor. Correct the ontology's parents.")
            line.append(parent)
        return line


def read_ontology(path: PathLike) -> Ontology:
    """Read a CSV table of ids and names, with acronyms, parents and colours if it has them."""
    table = read_table(path, (*_ID, *_NAME, *_ACRONYM, *_PARENT, *_COLOUR))
    ids = table.integers(*_ID)
    names = table.text(*_NAME, *_ACRONYM)
    acronyms = [""] * len(ids) if table.find(*_ACRONYM) is None else table.text(*_ACRONYM)
    regions: dict[int, Region] = {}
    rows = zip(ids, names, acronyms, _parents(table), _colours(table), strict=True)
    for row, (id_, name, acronym, parent, colour) in enumerate(rows):
        if id_ is None:
            raise table.fault(row, "the id is missing. Fill it in, or remove the row.")
        region = Region(id_, name or acronym or f"Region {id_}", acronym, parent, colour)
        if regions.setdefault(id_, region) != region:
            raise table.fault(row, f"the id {id_} is listed twice. Keep one of the rows.")
    if not regions:
        raise InputError(f"{table.path} lists no region. Add a row for each id.")
    return Ontology(regions.values())


def _parents(table: Table) -> list[int | None]:
    if table.find(*_PARENT) is not None:
        return table.integers(*_PARENT)
    if table.find(*_PATH) is not None:
        paths = (re.findall(r"\d+", cell) for cell in table.text(*_PATH))
        return [int(path[-2]) if len(path) > 1 else None for path in paths]
    return [None] * len(table.rows)


def _colours(table: Table) -> list[str | None]:
    if table.find(*_COLOUR) is not None:
        cells = table.text(*_COLOUR)
    elif all(table.find(*names) is not None for names in _CHANNELS):
        channels = zip(*(table.integers(*names) for names in _CHANNELS), strict=True)
        cells = ["" if None in values else str(values) for values in channels]
    else:
        return [None] * len(table.rows)
    return [_colour(cell, table, row) if cell else None for row, cell in enumerate(cells)]


def _colour(cell: str, table: Table, row: int) -> str | None:
    # Tables that went through a spreadsheet have lost leading zeros; the Allen Institute's own has.
    if found := re.fullmatch(r"(?:#|0x)?([0-9a-f]{6})(?:[0-9a-f]{2})?|(\d{1,5})", cell.lower()):
        return "#" + (found[1] or found[2].zfill(6))
    if found := re.fullmatch(r"#([0-9a-f])([0-9a-f])([0-9a-f])", cell.lower()):
        return "#" + "".join(2 * digit for digit in found.groups())
    found = re.fullmatch(r"(?:rgb)?[\[(]?\s*(\d+)[,; ]+(\d+)[,; ]+(\d+)\s*[\])]?", cell.lower())
    if found and max(values := [int(value) for value in found.groups()]) < 256:
        return "#" + bytes(values).hex()
    if re.fullmatch(r"[\d.,]+e\+\d+", cell.lower()):  # a spreadsheet took the digits for a number
        return None
    raise table.fault(row, f"{cell!r} is not a colour. Write it as #rrggbb, or leave the cell empty.")
