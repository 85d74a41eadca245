"""The list of a widget's runs."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QListWidget

from ...runtime.settings import Settings
from ..terms import method_term, setting_term
from .basics import Panel, button

_MAX_RUNS = 12  # each holds its whole result
_MAX_BYTES = 1 << 30  # of those results; but two are always kept, for Flip


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run: what was asked, how it went, and what is needed to show it again."""

    title: str
    method: str
    settings: Settings
    verdict: str
    seconds: float
    outcome: Any
    n_bytes: int

    def __str__(self) -> str:
        defaults = dataclasses.asdict(type(self.settings)())
        values = dataclasses.asdict(self.settings).items()
        kind = self.settings.kind
        changes = [
            f"{setting_term(kind, name).words} {_short(x)}" for name, x in values if x != defaults[name]
        ]
        method = method_term(kind, self.method).words
        return f"{self.title}\n{', '.join([method, *changes])}\n{self.verdict}, {self.seconds:.1f} s"


class History(Panel):
    """The latest runs, newest first. A click goes back to one, and Flip to the one shown before."""

    chosen = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.runs: list[Run] = []
        self._shown: list[Run] = []
        self._count, self._paused = 0, False
        self.list = QListWidget()
        self.list.setWordWrap(True)
        self.list.setFixedHeight(150)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.itemClicked.connect(lambda item: self.go_to(self.runs[self.list.row(item)]))
        self.list.itemActivated.connect(lambda item: self.go_to(self.runs[self.list.row(item)]))
        self.flip = button("Flip", "Go to the run shown before this one.", lambda: self.go_to(self._shown[0]))
        self.add(self.list)
        self.add(self.flip)

    def append(self, run: Run) -> None:
        """Add a run, and forget the oldest ones once they take too much memory."""
        if self._paused:
            return
        self._count += 1
        self.runs.insert(0, run)
        self.list.insertItem(0, f"{self._count}. {run}")
        while self.runs[_MAX_RUNS:] or (self.runs[2:] and sum(r.n_bytes for r in self.runs) > _MAX_BYTES):
            self.runs.pop()
            self.list.takeItem(len(self.runs))
        self._mark(run)

    def drop_newest(self) -> None:
        """Make way for a run that carries the newest one on."""
        self.runs.pop(0)
        self.list.takeItem(0)
        self._count -= 1

    @contextmanager
    def paused(self) -> Iterator[None]:
        """List nothing that the block appends."""
        self._paused = True
        try:
            yield
        finally:
            self._paused = False

    def forget(self) -> None:
        """Let go of all runs."""
        self.runs, self._shown = [], []
        self.list.clear()

    def go_to(self, run: Run) -> None:
        """Show a run again."""
        self._mark(run)
        self.chosen.emit(run)

    def _mark(self, run: Run) -> None:
        self._shown = [*[other for other in self._shown if other is not run and other in self.runs][-1:], run]
        self.list.setCurrentRow(self.runs.index(run))
        self.flip.setEnabled(len(self._shown) == 2)


def _short(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "auto" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
