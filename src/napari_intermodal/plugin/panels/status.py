"""What a widget is doing, and what went wrong."""

from __future__ import annotations

import time

from qtpy.QtWidgets import QProgressBar, QPushButton, QWidget

from ..worker import Runner, compiling
from .basics import Note, column, side_by_side

_QUIET_SECONDS = 0.3  # work that is done by then shows no bar, which would only flicker
_REDRAW_SECONDS = 0.1  # the bar repaints at once, and the window with it
_COMPILING = "Compiling for this computer. That happens once, and takes up to a minute."


class Status(QWidget):
    """A progress bar that names the step, its Cancel button, and the last error."""

    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self._runner = runner
        self.bar, self.cancel = QProgressBar(), QPushButton("Cancel")
        self.bar.setStyleSheet("text-align: center; min-height: 18px;")
        self.compile_note, self.error = Note(accent=Note.HINT), Note(accent=Note.ERROR)
        self._busy = side_by_side(self.bar, self.cancel)
        policy = self._busy.sizePolicy()
        policy.setRetainSizeWhenHidden(True)  # or the form would jump under the mouse during a live preview
        self._busy.setSizePolicy(policy)
        self._busy.hide()
        self._due: float | None = None
        column(self, self._busy, self.compile_note, self.error)
        runner.ticked.connect(self._refresh)
        runner.failed.connect(self.error.say)

    def _refresh(self) -> None:
        job, now = self._runner.current, time.monotonic()
        self.compile_note.say(_COMPILING if compiling() and not self._runner.idle else "")
        if job is None:
            self._busy.hide()
            self._due = None
        elif self._due is None:
            self._due = now + _QUIET_SECONDS
        elif now > self._due:
            self._due = now + _REDRAW_SECONDS
            step, fraction = job.step
            self.bar.setFormat(step)
            self.bar.setValue(round(100 * fraction))
            self._busy.show()
