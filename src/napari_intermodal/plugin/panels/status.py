"""What a widget is doing, and what went wrong."""

from __future__ import annotations

from qtpy.QtWidgets import QProgressBar, QPushButton, QWidget

from ..worker import Runner, compiling
from .basics import Note, column, side_by_side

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
        self._busy.hide()
        column(self, self._busy, self.compile_note, self.error)
        runner.ticked.connect(self._refresh)
        runner.failed.connect(self.error.say)

    def _refresh(self) -> None:
        job = self._runner.current
        self._busy.setVisible(job is not None)
        self.compile_note.say(_COMPILING if compiling() and not self._runner.idle else "")
        if job is not None:
            step, fraction = job.step
            self.bar.setFormat(step)
            self.bar.setValue(round(100 * fraction))
