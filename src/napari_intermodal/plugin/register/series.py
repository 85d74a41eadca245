"""How a series is aligned, and how far it drifted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, SpinBox
from napari import Viewer
from napari.layers import Labels, Shapes
from qtpy.QtCore import QPointF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen

from ...classification.palette import class_colour
from ...runtime.errors import InputError
from ..masks import mask_of
from ..panels.basics import Note, Panel
from ..panels.dialogs import TickList
from ..panels.pickers import LayerPicker
from ..panels.plot import Curve, Plot
from ..wording import unit_of
from .inputs import Inputs, Outcome

_REFERENCES = {
    "the previous frame": "previous",
    "the first frame": "first",
    "the mean": "mean",
    "frame number": "",
}


class SeriesOptions(Panel):
    """What the frames are aligned to, on what that is estimated, and what is kept of them."""

    changed = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        tip = "The previous frame suits films and serial sections. A frame that you choose stands still."
        self.align_to = ComboBox(choices=list(_REFERENCES.items()), tooltip=tip)
        self.frame, self.channel_list = SpinBox(), TickList()
        self.channel_list.setToolTip("The motion is estimated on the ticked channels, and applied to all.")
        tip = "Labels or Shapes over what moves only with the stage. Drawing on one frame is enough."
        self.region = LayerPicker(viewer, Labels, Shapes, empty="none: look everywhere", tooltip=tip)
        self.crop = CheckBox(text="Crop to what all frames cover")
        self._names: list[str] = []
        self.add(self.align_to, label="align to")
        self.add(self.frame, label="frame")
        self.add(self.channel_list, label="estimate on")
        self.add(self.region, label="mask")
        self.add(self.crop)
        self._own_frames = True
        for each in (self.align_to, self.frame, self.crop):
            each.changed.connect(self._on_change)
        self.region.edited.connect(self._on_change)
        self.channel_list.itemChanged.connect(self._on_change)

    def completed(self, inputs: Inputs) -> Inputs:
        """A series' layers, with what is chosen here."""
        ticked = self.channel_list.ticked()
        if self._names and not ticked:
            raise InputError("No channel is ticked. Tick those that show the motion best.")
        return replace(
            inputs,
            reference=self.align_to.value or self.frame.value,
            channels=None if len(ticked) == len(self._names) else ticked,
            masks=(mask_of(self.region.value, inputs.source[0]),),
            crop=self.crop.value,
        )

    def describe(self, n_frames: int, channel_names: list[str], own_frames: bool) -> None:
        """Offer what suits this series."""
        self.frame.max, self._own_frames = n_frames - 1, own_frames
        if channel_names != self._names:
            self._names = channel_names
            self.channel_list.fill([(name, True) for name in channel_names])
            self.channel_list.setFixedHeight(10 + 20 * min(len(channel_names), 5))
        self._show_rows()

    def _show_rows(self) -> None:
        self.show_row(self.align_to, self._own_frames)
        self.show_row(self.frame, self._own_frames and not self.align_to.value)
        self.show_row(self.channel_list, len(self._names) > 1)

    def _on_change(self) -> None:
        self._show_rows()
        self.changed.emit()


class DriftPlot(Plot):
    """The shift of each frame along each axis; hidden for a pair."""

    skipped: Sequence[int] = ()

    def follow(self, outcome: Outcome) -> None:
        """Show this result's drift."""
        self.setVisible(outcome.inputs.is_series)
        if outcome.inputs.is_series:
            drift, grid = outcome.result.drift, outcome.transforms[0].target
            frames, names = np.arange(len(drift)), "zyx"[-grid.ndim :]
            colours = [class_colour(n) for n in (3, 5, 1)][-grid.ndim :]
            curves = [
                Curve(frames, shifts, colour, name=name)
                for shifts, colour, name in zip(drift.T, colours, names, strict=True)
            ]
            self.draw(curves, f"drift in {unit_of(grid)} by frame, along")
            self.skipped = list(outcome.result.skipped)
            self.setToolTip(f"Not placed: {', '.join(map(str, self.skipped))}" if self.skipped else "")

    def paintEvent(self, event: QPaintEvent | None) -> None:
        """Paint the curves, and a numbered line at each frame that could not be placed."""
        super().paintEvent(event)
        if not self.curves or not self.skipped:
            return
        frame, last = self.plot_area(), max(len(self.curves[0].x) - 1, 1)
        painter, free = QPainter(self), frame.left()
        painter.setPen(QPen(QColor(Note.ERROR), 1, Qt.PenStyle.DashLine))
        for index in self.skipped:
            at, width = (
                frame.left() + frame.width() * index / last,
                self.fontMetrics().horizontalAdvance(str(index)),
            )
            painter.drawLine(QPointF(at, frame.top()), QPointF(at, frame.bottom()))
            if (left := min(at + 3, self.width() - width)) >= free:
                painter.drawText(QPointF(left, frame.top() + self.fontMetrics().ascent()), str(index))
                free = left + width + 3
        painter.end()
