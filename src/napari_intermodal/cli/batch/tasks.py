"""A batch's jobs, each in its own folder. Running one again is harmless, so a batch can always resume."""

from __future__ import annotations

import dataclasses
import shutil
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import dask.config

from ...runtime.errors import InputError
from ...runtime.progress import Callback
from ..jobs import Job
from ..reports import Report, as_json, read_report
from ..running import drafts, request, run_job
from ..terminal import sentence
from .workers import on_cluster, on_cores

_LATER_SETTINGS = {"landmark_mode": "evidence", "local_motion": None}


@dataclass(frozen=True)
class Outcome:
    """A job's report, or else why it has none; `kept` if the report is from an earlier run."""

    name: str
    report: Report | None = None
    error: str = ""
    kept: bool = False


@dataclass(frozen=True)
class Task:
    """A job with its name and folder."""

    name: str
    job: Job
    out: Path
    overwrite: bool

    def __call__(self) -> Outcome:
        """Run the job, unless it is done. No error leaves this."""
        try:
            if report := self.finished():
                return Outcome(self.name, report)
            # On a cluster's worker, lazy images would otherwise be sent back to the scheduler.
            with dask.config.set(scheduler="synchronous"):
                return Outcome(self.name, run_job(self.job, self.out, overwrite=self._may_replace()))
        except Exception as error:
            return Outcome(self.name, error=sentence(error))

    def finished(self) -> Report | None:
        """The report of an earlier run of this very job, if all its files are there."""
        with suppress(InputError):  # running the job will say what is wrong
            if (report := self._earlier()) and all((self.out / name).exists() for name in report["files"]):
                return report
        return None

    def _earlier(self) -> Report | None:
        asked, report = request(self.job), read_report(self.out / f"{self.job.command}.json", "report")
        if not report or "files" not in report:
            return None
        if "trusted" not in report and (settings := asked["options"].get("settings")):
            # Such a report comes from a release whose default was not to mirror.
            settings |= {"mirror": False} if settings.get("mirror", False) is None else {}
        if (settings := asked["options"].get("settings")) and (
            had := report.get("options", {}).get("settings")
        ):
            # Nor does a report know the settings that came after it; left as they are, they change no job.
            for name in _LATER_SETTINGS.keys() - had.keys():
                if name in settings and settings[name] == _LATER_SETTINGS[name]:
                    del settings[name]
        for field in dataclasses.fields(self.job):  # an option that came after the report had its default
            report.get("options", {}).setdefault(field.name, as_json(field.default))
        return report if asked.items() <= report.items() else None

    def _may_replace(self) -> bool:
        """What a killed run of the job left may go, and so may its own results if some are missing."""
        reported = (self.out / f"{self.job.command}.json").exists()
        if reported and not self.overwrite and not self._earlier():
            raise InputError(
                f"{self.out} holds results of other files or options. Add --overwrite to redo them."
            )
        return self.overwrite or reported or bool(drafts(self.job, self.out))


def run_tasks(
    tasks: list[Task], workers: int | None, scheduler: str | None, progress: Callback
) -> list[Outcome]:
    """The outcome of every task, in their order."""
    done = {task.name: Outcome(task.name, report, kept=True) for task in tasks if (report := task.finished())}
    if waiting := [task for task in tasks if task.name not in done]:
        progress(f"{len(waiting)} of {len(tasks)} jobs to run", len(done) / len(tasks))
        with closing(on_cluster(waiting, scheduler) if scheduler else on_cores(waiting, workers)) as results:
            for task, result in results:
                done[task.name] = Outcome(task.name, error=result) if isinstance(result, str) else result
                progress(f"{len(done)} of {len(tasks)} jobs", len(done) / len(tasks))
    for task in tasks:
        for draft in drafts(task.job, task.out) if done[task.name].report else ():
            shutil.rmtree(draft, ignore_errors=True)
    return [done[task.name] for task in tasks]
