"""A batch's summary table and contact sheet, the worst job first."""

from __future__ import annotations

import math
import os
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont, ImageOps

from ...io.tables.table import write_table
from ...runtime.errors import InputError
from ...runtime.files import staged
from ..pictures import CAPTION
from ..reports import read_report, write_report
from .tasks import Outcome

_REPORT, _TABLE, _SHEET = "batch.json", "summary.csv", "contact-sheet.png"
_KIND = "batch report"
_TILE, _LABEL, _COLUMNS = 300, 40, 6  # pixels, pixels and tiles: a row fits a screen that is 1920 wide
_MAX_TILES, _MAX_LINES = 600, 20  # of the worst jobs, on the sheet and the terminal; the table has all
_VERDICTS = {True: "trusted", False: "not trusted", None: ""}
_INKS = {"failed": "#ff8070", "warned": "#ffd040", "done": "white"}
_LETTERS, _LINES = 36, 16  # that a tile has room for


def check_room(folder: Path, jobs: Path, overwrite: bool) -> None:
    """A batch replaces the summary of an earlier batch, and no other file."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Choose another --out.")
    replaceable = overwrite or read_report(folder / _REPORT, _KIND)
    for path in (folder / _TABLE, folder / _SHEET, folder / _REPORT):
        if path.resolve() == jobs.resolve():
            raise InputError(f"{path} is the table of jobs, and the summary would replace it. Rename it.")
        if path.exists() and not replaceable:
            raise InputError(f"{path} already exists. Choose another --out, or add --overwrite.")


def write_summary(folder: Path, outcomes: list[Outcome]) -> list[Outcome]:
    """Write the report, the table and the sheet; return the outcomes in their order."""
    outcomes = sorted(outcomes, key=_rank)
    rows = [_row(outcome) for outcome in outcomes]
    write_report(folder / _REPORT, _KIND, {"jobs": rows}, overwrite=True)
    write_table(folder / _TABLE, {key: [row[key] for row in rows] for key in rows[0]}, overwrite=True)
    with staged(folder / _SHEET, overwrite=True) as draft:
        _contact_sheet(folder, outcomes[:_MAX_TILES]).save(draft)
    return outcomes


def show_summary(folder: Path, outcomes: list[Outcome]) -> None:
    """Print the worst jobs, and the counts."""
    rows = [_row(outcome) for outcome in outcomes[:_MAX_LINES]]
    width = max(4, *(len(row["name"]) for row in rows))
    typer.echo(f"{'Name':{width}}  Status  Fit    Verdict")
    for row in rows:
        typer.echo(
            f"{row['name']:{width}}  {row['status']:6}  {_fit(row):5}  {_VERDICTS[row['trusted']]}".rstrip()
        )
    if len(outcomes) > len(rows):
        typer.echo(f"and {len(outcomes) - len(rows)} more")
    failed, kept = sum(not each.report for each in outcomes), sum(each.kept for each in outcomes)
    typer.echo(f"{len(outcomes) - failed - kept} done, {kept} done earlier, {failed} failed.")
    typer.echo(f"The results are in {folder}; look at {_SHEET} and {_TABLE}.")


def _rank(outcome: Outcome) -> tuple[bool, bool, float]:
    row = _row(outcome)
    return not outcome.error, row["trusted"] is not False, math.inf if row["fit"] is None else row["fit"]


def _row(outcome: Outcome) -> dict[str, Any]:
    report = outcome.report or {}
    warnings = report.get("warnings", [])
    return {
        "name": outcome.name,
        "status": "failed" if outcome.error else "warned" if warnings else "done",
        "fit": report.get("fit"),
        "seconds": report.get("seconds"),
        "result": outcome.error or report["summary"],
        "warnings": " ".join(warnings),
        "trusted": report.get("trusted"),
    }


def _fit(row: dict[str, Any]) -> str:
    return "" if row["fit"] is None else f"{row['fit']:.3f}"


def _contact_sheet(folder: Path, outcomes: list[Outcome]) -> Pillow.Image:
    columns, height = min(len(outcomes), _COLUMNS), _TILE + _LABEL
    sheet = Pillow.new("RGB", (columns * _TILE, math.ceil(len(outcomes) / columns) * height))
    for index, outcome in enumerate(outcomes):
        sheet.paste(_tile(folder, outcome), (index % columns * _TILE, index // columns * height))
    return sheet


def _tile(folder: Path, outcome: Outcome) -> Pillow.Image:
    """A job's name and fit, over the right half of its picture or over its error."""
    tile, row = Pillow.new("RGB", (_TILE, _TILE + _LABEL), "#303030"), _row(outcome)
    pen, font = ImageDraw.Draw(tile), _font()
    caption = f"{outcome.name[-_LETTERS:]}\n{row['status']}  {_fit(row)}  {_VERDICTS[row['trusted']]}"
    pen.text((4, 3), caption, _INKS[row["status"]], font)
    if outcome.report is None:
        pen.text((4, _LABEL + 4), textwrap.fill(outcome.error, _LETTERS, max_lines=_LINES), font=font)
        return tile
    with (
        suppress(OSError),
        Pillow.open(folder / outcome.name / f"{outcome.report['command']}.png") as picture,
    ):
        result = picture.crop((picture.width // 2, CAPTION, picture.width, picture.height))
        tile.paste(ImageOps.contain(result, (_TILE - 4, _TILE - 4)), (2, _LABEL))
    return tile


def _font() -> Any:
    """One of the system's, since Pillow's own has few letters beyond ASCII."""
    for name in ("DejaVuSans.ttf", "arial.ttf", "Arial.ttf"):
        with suppress(OSError):
            return ImageFont.truetype(name, 13)
    return ImageFont.load_default(14)
