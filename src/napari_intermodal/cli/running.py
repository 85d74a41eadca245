"""Run a job, and put its results into a folder: all of them, or none."""

from __future__ import annotations

import dataclasses
import importlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..io.doubts import collected_doubts
from ..runtime.errors import InputError
from ..runtime.files import hidden_folder, unwritable
from ..runtime.presets import save_preset
from ..runtime.progress import Callback, Progress
from ..runtime.settings import Settings
from .jobs import Job
from .reports import Report, as_json, write_report

if TYPE_CHECKING:
    from PIL.Image import Image as Picture


@dataclass(frozen=True)
class Findings:
    """What a command's ``run(job, folder, progress)`` returns, once it has written its own files.

    Attributes
    ----------
    summary : str
        One sentence for the terminal.
    picture : PIL.Image.Image
    warnings : list of str
    fit : float or None
        Higher is better; a batch ranks its jobs by it.
    settings : Settings or None
        With the values that were chosen automatically.
    details : dict
        Further entries for the report.
    trusted : bool or None
        The verdict, of a command that gives one.
    """

    summary: str
    picture: Picture
    warnings: list[str]
    fit: float | None = None
    settings: Settings | None = None
    details: dict[str, Any] = field(default_factory=dict)
    trusted: bool | None = None


def run_job(job: Job, out: Path, *, overwrite: bool = False, progress: Callback | None = None) -> Report:
    """Do the work in a hidden folder, move its results into `out`, and return the report."""
    started, asked = time.perf_counter(), request(job)
    _check_room(job, out, overwrite)
    work = importlib.import_module(f".{job.command}", __package__)
    with _draft(job, out) as draft:
        with collected_doubts() as doubts:
            found: Findings = work.run(job, draft, Progress(progress))
        found = dataclasses.replace(found, warnings=[*doubts, *found.warnings])
        found.picture.save(draft / f"{job.command}.png")
        if job.settings:  # as asked for, so that what was learned from this image is learned anew
            save_preset(draft / f"{job.command}.toml", job.settings)
        report = _described(job, found) | asked | {"files": sorted(path.name for path in draft.iterdir())}
        report["seconds"] = round(time.perf_counter() - started, 2)
        report = write_report(draft / f"{job.command}.json", "report", report)
        _check_room(job, out, overwrite)
        _publish(job, draft, out)
    return report


def request(job: Job) -> Report:
    """What was asked for, with each input's size and time: equal requests give equal results."""
    stamps = {}
    for path in job.inputs():
        try:
            stamps[str(path)] = {"bytes": (stat := path.stat()).st_size, "modified": int(stat.st_mtime)}
        except OSError as error:
            raise InputError(f"{path} cannot be opened ({error.strerror}). Check the path.") from error
    return {"options": as_json(dataclasses.asdict(job)), "inputs": stamps}


def drafts(job: Job, out: Path) -> list[Path]:
    """The hidden folders of runs that are going on, or were killed."""
    return list(out.glob(f".partial-{job.command}-*"))


def _described(job: Job, found: Findings) -> Report:
    settings = found.settings and {"kind": found.settings.kind, **dataclasses.asdict(found.settings)}
    report = {"command": job.command, "summary": found.summary, "fit": found.fit, "warnings": found.warnings}
    return report | {"trusted": found.trusted, "settings": settings} | found.details


def _check_room(job: Job, out: Path, overwrite: bool) -> None:
    if len(set(names := job.outputs())) < len(names):
        raise InputError("Two inputs have the same name, and so would their results. Run them one by one.")
    for path in (out / name for name in names if os.path.lexists(out / name)):
        if any(each.resolve().is_relative_to(path.resolve()) for each in job.inputs()):
            raise InputError(f"{path} is an input, and a result would replace it. Choose another --out.")
        if not overwrite:
            raise InputError(f"{path} already exists. Choose another --out, or add --overwrite.")


@contextmanager
def _draft(job: Job, out: Path) -> Iterator[Path]:
    new, draft = not os.path.lexists(out), None
    try:
        with hidden_folder(out, f"{job.command}-") as draft:
            yield draft
    except OSError as error:
        raise unwritable(out, error, "Choose another --out.") from error
    except InputError as error:  # it would name a place that is gone
        error.args = (str(error).replace(str(draft or out), str(out)),)
        raise
    finally:
        with suppress(OSError):  # it holds results
            if new:
                out.rmdir()


def _publish(job: Job, draft: Path, out: Path) -> None:
    """The old report goes first and the new one comes last, so a report means a whole set of results."""
    for name in reversed(job.outputs()):
        if os.path.lexists(out / name):
            (out / name).rename(draft / f"{name}.old")
    for name in job.outputs():
        if (draft / name).exists():
            (draft / name).rename(out / name)
