"""What all widgets share: pickers over one button, a worker, its status, and sections that fold away."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Container, PushButton, Widget
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QFrame, QLabel, QScrollArea, QVBoxLayout, QWidget

from ..runtime.errors import InputError
from .outputs import Previews
from .panels.basics import Section, column
from .panels.dialogs import PREVIEWING
from .panels.history import History
from .panels.pickers import ImagePicker
from .panels.status import Status
from .quirks import guard_removals
from .worker import Job, Runner

_RUN = "run"
_WARM: set[type] = set()
_LABEL_WIDTH = 60  # screen pixels, for the longest label in napari's font
_GLIMPSE = 170  # screen pixels of a panel to scroll to; more would push the verdict out of sight
_LAYOUT_MS = 30  # wrapped text takes Qt a few rounds of its loop to lay out
_SETTLE_MS = 1  # changes that come together start one preview


@dataclass(frozen=True)
class Task:
    """A run, as read from the form.

    Attributes
    ----------
    work : callable
        Runs in the worker. It may set ``job.preview``, which goes to `Workbench.show_preview`.
    layers : sequence of Layer
        The run ends if one of these is removed.
    """

    work: Callable[[Job], Any]
    layers: Sequence[Layer]


class Workbench(Container):
    """The base of a widget, which gives `read_task`, `show_result` and `warm_up`.

    Attributes
    ----------
    run : PushButton
    live : CheckBox
        While it is on, `refresh` runs a preview. It is for the widget to place.
    outcome
        What the widget's panels describe; it is for the widget to set.
    """

    outcome: Any = None

    def __init__(self, viewer: Viewer, inputs: Sequence[Widget], action: str) -> None:
        self.viewer = viewer
        self.run = PushButton(name="run", text=action)
        self.live = CheckBox(text="Live", tooltip="Preview the frame or plane on screen after each change.")
        self._used: Sequence[Layer] = ()
        self._whole = False
        self._previews = Previews(viewer)
        self._finished: Any = None  # the outcome that a preview stands in for
        super().__init__()
        self.extend([*inputs, self.run])
        self.run.native.setStyleSheet("font-weight: bold; padding: 6px;")
        self.runner = Runner(self.native)
        self.status = Status(self.runner)
        self._sections = self._lay_out()
        self._settle = QTimer(self.native)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(partial(self._start, live=True))
        self._connect()
        guard_removals(viewer)
        if type(self) not in _WARM:
            self.runner.submit(partial(_warm_up, type(self)), None)

    @property
    def busy(self) -> bool:
        """Whether a result is still to come."""
        return self._settle.isActive() or self.runner.current is not None

    @property
    def previewing(self) -> bool:
        """Whether the outcome on screen is a live preview."""
        return bool(self.native.property(PREVIEWING))

    def read_task(self, live: bool) -> Task:
        """Read the form, without touching a pixel; may raise `InputError`."""
        raise NotImplementedError

    def show_result(self, result: Any, seconds: float | None) -> None:
        """Show what the task's work returned; `seconds` is ``None`` for a live preview."""
        raise NotImplementedError

    def show_again(self, outcome: Any) -> None:
        """Go back to the finished outcome that a preview stood in for."""
        with ExitStack() as stack:
            for history in self.native.findChildren(History):
                stack.enter_context(history.paused())
            self.show_result(outcome, 0.0)

    def show_preview(self, preview: Any) -> None:
        """Show an unfinished result; ``None`` takes it back, after a cancel or an error."""

    @staticmethod
    def warm_up(job: Job) -> None:
        """Run on a tiny input, so that the kernels compile while the user is still choosing."""

    def on_close(self) -> None:
        """Stop working, once the dock is closed."""
        self.cancel()
        self._end_preview()
        self.live.value = False

    def on_removed(self) -> None:
        """A layer has left the viewer."""

    def add_panel(self, panel: QWidget) -> None:
        """Add a panel below the button."""
        self._sections.insertWidget(self._sections.count() - 1, panel)

    def add_section(
        self, title: str, *panels: QWidget, expanded: bool = False, visible: bool = True
    ) -> Section:
        """Add panels under a heading that folds them away."""
        section = Section(title, *panels, expanded=expanded)
        self.add_panel(section)
        section.setVisible(visible)
        section.heading.clicked.connect(lambda opened: self.scroll_to(section) if opened else None)
        for history in section.findChildren(History):
            history.chosen.connect(self._end_preview)
        return section

    def scroll_to(self, panel: QWidget) -> None:
        """Bring a panel into sight, once it has been laid out; of a tall one, the top."""

        def scroll() -> None:
            with suppress(RuntimeError):  # the window has closed meanwhile
                top = panel.mapTo(self._page, panel.rect().topLeft()).y()
                for y in (top + min(panel.height(), _GLIMPSE), top):
                    self._scroll.ensureVisible(0, y, 0, 4)

        QTimer.singleShot(_LAYOUT_MS, scroll)

    def refresh(self) -> None:
        """Something changed: in Live mode, preview it."""
        if self.live.value:
            self._settle.start(_SETTLE_MS)

    def follow_sliders(self) -> None:
        """Another plane is on screen: preview it, unless a whole result is there or on its way."""
        if not self._whole or (self.previewing and not self.busy):
            self.refresh()

    def cancel(self) -> None:
        """Drop all work."""
        self._settle.stop()
        self.runner.cancel()
        self.show_preview(None)

    def supersede(self, work: Callable[[Job], Any], done: Callable[[Any], object]) -> None:
        """Do work in place of the present run or preview; what `done` shows is a result."""
        self._submit(work, partial(self._finish, done))

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an `InputError` from the block as the widget's message, in place of the last."""
        self.status.error.say("")
        try:
            yield
        except InputError as error:
            self.status.error.say(str(error))

    def _lay_out(self) -> QVBoxLayout:
        page, scroll = QWidget(), QScrollArea()
        self._page, self._scroll = page, scroll
        sections = column(page)
        sections.addStretch(1)
        scroll.setWidget(page)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        for label in self.native.findChildren(QLabel):  # magicgui measures them before napari's font applies
            label.setFixedWidth(_LABEL_WIDTH)
        self.min_width, self.margins = 330, (8, 6, 8, 4)
        self.native.layout().addWidget(self.status)
        self.native.layout().addWidget(scroll, 1)
        return sections

    def _connect(self) -> None:
        self.run.clicked.connect(self._on_run)
        self.live.changed.connect(self._on_live)
        self.status.cancel.clicked.connect(self.cancel)
        self.runner.failed.connect(lambda _: self.show_preview(None))
        self.native_parent_changed.connect(self._on_parent)
        self.viewer.layers.events.removed.connect(self._on_removed)
        self.viewer.dims.events.order.connect(self.follow_sliders)

    def _start(self, live: bool) -> None:
        self._settle.stop()
        self.runner.cancel(_RUN)
        with self.reporting():
            task, began = self.read_task(live), time.perf_counter()
            self._used, self._whole = task.layers, not live
            if live:
                self._submit(task.work, self._show_live)
            else:
                self.supersede(task.work, lambda r: self.show_result(r, time.perf_counter() - began))
            for picker in self:
                if isinstance(picker, ImagePicker):
                    picker.suggest = ()
            return
        self.show_preview(None)

    def _submit(self, work: Callable[[Job], Any], done: Callable[[Any], object]) -> None:
        self._settle.stop()
        self.runner.submit(work, done, lane=_RUN, on_preview=self._show_unfinished)

    def _show_unfinished(self, preview: Any) -> None:
        with self._previews.previewing():
            self.show_preview(preview)

    def _show_live(self, result: Any) -> None:
        if not self.previewing:
            self._finished = self.outcome
            self.native.setProperty(PREVIEWING, True)
        with self._previews.previewing():
            self.show_result(result, None)

    def _finish(self, show: Callable[[Any], object], result: Any) -> None:
        self._finished = None
        self.native.setProperty(PREVIEWING, False)
        with self._previews.finishing():
            show(result)

    def _end_preview(self) -> None:
        self._finished = None
        self.native.setProperty(PREVIEWING, False)
        self._previews.drop()

    def _back_to_result(self) -> None:
        if self.previewing and self._finished is not None:
            self.cancel()
            self._finish(self.show_again, self._finished)

    def _notice_lost_preview(self) -> None:
        with suppress(RuntimeError):  # the window has closed meanwhile
            if self.previewing and not self._previews.layers and not self.busy:
                self._previews.drop()
                if self._used:
                    self._back_to_result()

    def _on_run(self) -> None:
        self._start(live=False)

    def _on_live(self) -> None:
        self._settle.stop()
        self.refresh()
        if not self.live.value and not (self._whole and self.busy):
            self._back_to_result()

    def _on_parent(self) -> None:
        if self.native.parent() is None:
            self.on_close()
        else:
            QTimer.singleShot(0, self._share_dock)  # napari has yet to place the dock

    def _share_dock(self) -> None:
        """Become a tab beside our other widgets, since stacked they do not fit a laptop's screen."""
        with suppress(RuntimeError):  # the window has closed meanwhile
            own, widgets = self.native.parent(), self.viewer.window.dock_widgets.values()
            docks = [each.native.parent() for each in widgets if isinstance(each, Workbench)]
            others = [
                dock for dock in docks if dock is not own and dock.isVisible() and not dock.isFloating()
            ]
            if own in docks and others and not own.isFloating():
                own.parent().tabifyDockWidget(others[0], own)
                QTimer.singleShot(0, own.raise_)  # once the tabs are laid out

    def _on_removed(self, event: Any) -> None:
        self.on_removed()
        if self.previewing:
            QTimer.singleShot(0, self._notice_lost_preview)
        if event.value in self._used:
            self._used = ()
            self._settle.stop()
            if self.runner.cancel(_RUN):
                self.status.error.say(f"{event.value.name!r} was removed, so the run has stopped.")
                QTimer.singleShot(0, partial(self.show_preview, None))  # napari is still changing its list


def _warm_up(kind: type[Workbench], job: Job) -> None:
    kind.warm_up(job)
    _WARM.add(kind)
