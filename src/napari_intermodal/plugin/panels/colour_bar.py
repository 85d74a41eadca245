"""The scale of a map's colours."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPalette
from qtpy.QtWidgets import QWidget

_BAR = 12  # screen pixels high
_STEPS = 128  # colours along the bar, too narrow each to show as a step


class ColourBar(QWidget):
    """A layer's colours over their values and unit. It follows the layer's contrast, gamma and colormap."""

    def __init__(self) -> None:
        super().__init__()
        self._layer: Image | None = None
        self._unit = ""
        self.hide()

    @property
    def labels(self) -> list[str]:
        """The values at the left end, in the middle and at the right end."""
        if self._layer is None:
            return []
        values = np.interp(
            np.array([0, 0.5, 1]) ** (1 / self._layer.gamma), (0, 1), self._layer.contrast_limits
        )
        if self._unit == "%":
            return [f"{max(value, 0):.0%}" for value in values]
        *others, last = (f"{float(f'{value:.3g}'):g}" for value in values)
        return [*others, f"{last} {self._unit}"]

    def follow(self, layer: Image | None, unit: str = "") -> None:
        """Show this layer's scale, or none. With the unit ``"%"``, its values are shares."""
        self._layer, self._unit = layer, unit
        if layer is not None:
            for name in ("contrast_limits", "gamma", "colormap"):
                getattr(layer.events, name).connect(self._on_look)
        self.setFixedHeight(_BAR + self.fontMetrics().height() + 4)
        self.setVisible(layer is not None)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        """Paint the colours and the values."""
        if self._layer is None:
            return
        painter, width = QPainter(self), self.width() / _STEPS
        for step, colour in enumerate(self._layer.colormap.map(np.linspace(0, 1, _STEPS))):
            painter.fillRect(
                QRectF(step * width, 0, width + 1, _BAR), QColor.fromRgbF(*map(float, colour[:3]))
            )
        painter.setPen(self.palette().color(QPalette.ColorRole.WindowText))
        sides = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignHCenter, Qt.AlignmentFlag.AlignRight
        for side, label in zip(sides, self.labels, strict=True):
            painter.drawText(QRectF(self.rect()).adjusted(0, _BAR + 2, 0, 0), side, label)
        painter.end()

    def _on_look(self, event: Any) -> None:
        self.update()
