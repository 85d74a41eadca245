"""Runs a widget's work off the main thread, one job at a time.

A job never touches Qt: it writes its state down, and a timer on the main thread reads it. So nothing can be
sent to a widget that is gone, and a flood of progress reports costs nothing.
"""

from __future__ import annotations

import logging
import math
import threading
import time
import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from numba.core import event
from qtpy.QtCore import QObject, QTimer, Signal

from ..runtime.errors import InputError

_TICK_MS = 10  # between looks at the worker; a Live result waits up to this long
_log = logging.getLogger(__name__)


class Cancelled(Exception):
    """Unwinds a job that nobody waits for."""


@dataclass(eq=False)
class Job:
    """One piece of work. It is handed to that work, which passes `report` on as ``progress=``."""

    work: Callable[[Job], Any]
    done: Callable[[Any], object] | None
    on_preview: Callable[[Any], object] | None = None
    lane: Hashable = None
    step: tuple[str, float] = ("Starting", 0.0)
    preview: Any = None
    cancelled: bool = False
    result: Any = None
    error: str | None = None

    @property
    def abandoned(self) -> bool:
        """Whether the job was cancelled, or Python is shutting down, when thread pools refuse work."""
        ending = getattr(threading, "_SHUTTING_DOWN", False)  # pools may close before the main thread ends
        return self.cancelled or ending or not threading.main_thread().is_alive()

    def report(self, step: str, fraction: float) -> None:
        """Note the progress; raises if the job is abandoned."""
        if self.abandoned:
            raise Cancelled
        self.step = step, fraction

    def __call__(self) -> None:
        """Do the work, and keep its result or what went wrong."""
        try:
            self.result = self.work(self)
        except Cancelled:
            self.cancelled = True
        except Exception as error:
            self.error = "" if self.abandoned else explained(error)


class Runner(QObject):
    """A queue of jobs. Their callbacks run on the main thread, and never after a cancel."""

    ticked = Signal()
    failed = Signal(str)

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._jobs: list[Job] = []
        self._thread: threading.Thread | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(_TICK_MS)
        self._timer.timeout.connect(self._tick)
        # A plain callback could be emptied by the garbage collector before Qt calls it, which is a crash.
        parent.destroyed.connect(weakref.finalize(self, _cancel, self._jobs))

    @property
    def current(self) -> Job | None:
        """The job that the user is waiting for."""
        return next((job for job in self._jobs if job.done and not job.cancelled), None)

    @property
    def idle(self) -> bool:
        """Whether the last job's thread has ended, be it a cancelled one's."""
        return not self._jobs

    def submit(
        self,
        work: Callable[[Job], Any],
        done: Callable[[Any], object] | None,
        lane: Hashable = None,
        *,
        on_preview: Callable[[Any], object] | None = None,
    ) -> None:
        """Queue `work`, in place of any older job in its `lane`.

        A job without `done` runs unseen, and gives way to any other.
        """
        _cancel([job for job in self._jobs if not job.done or (lane is not None and job.lane == lane)])
        self._jobs.append(Job(work, done, on_preview, lane))
        self._timer.start()
        self._advance()

    def cancel(self, lane: Hashable = None) -> bool:
        """Drop all jobs, or those of one lane; whether there were any."""
        jobs = [job for job in self._jobs if lane in (None, job.lane) and not job.cancelled]
        _cancel(jobs)
        self.ticked.emit()
        return bool(jobs)

    def _tick(self) -> None:
        if self._thread is not None:
            job = self._jobs[0]
            if not self._thread.is_alive():
                self._thread = None
                self._deliver(self._jobs.pop(0), job.done, job.result)
            elif job.preview is not None:
                preview, job.preview = job.preview, None
                self._deliver(job, job.on_preview, preview)
        self._advance()

    def _advance(self) -> None:
        if self._thread is None:
            self._jobs[:] = [job for job in self._jobs if not job.cancelled]
            if self._jobs:
                self._thread = threading.Thread(target=self._jobs[0], name="intermodal-job")
                self._thread.start()
            else:
                self._timer.stop()
        self.ticked.emit()

    def _deliver(self, job: Job, callback: Callable[[Any], object] | None, value: Any) -> None:
        if job.cancelled or callback is None:
            return
        if job.error is not None:
            self.failed.emit(job.error)
            return
        try:
            callback(value)
        except Exception as error:
            self.failed.emit(explained(error))


def explained(error: Exception) -> str:
    """An error as a sentence for the user. One that input cannot explain is logged with its traceback."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Crop the image, or close other programs."
    _log.error("A widget's job failed", exc_info=error)
    return f"That failed unexpectedly ({type(error).__name__}: {error}). The log has the details."


def _cancel(jobs: list[Job]) -> None:
    for job in jobs:
        job.cancelled = True


class _CompileWatch(event.Listener):
    """numba sends these events only for what it cannot load from its cache."""

    def __init__(self) -> None:
        self._until = 0.0

    def on_start(self, event: event.Event) -> None:
        self._note(event, math.inf)

    def on_end(self, event: event.Event) -> None:
        self._note(event, time.monotonic() + 1)  # bridges the gap to the next kernel

    def __call__(self) -> bool:
        """Whether our kernels are being compiled."""
        return time.monotonic() < self._until

    def _note(self, event: event.Event, until: float) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith("napari_intermodal"):
            self._until = until


compiling = _CompileWatch()
event.register("numba:compile", compiling)
