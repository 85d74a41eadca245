"""A small plot, drawn in the theme's colours."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPalette, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

_CENTRED = Qt.AlignmentFlag.AlignCenter


class Curve(NamedTuple):
    """A line, or the area under it. Without a colour it takes the text's."""

    x: np.ndarray
    y: np.ndarray
    colour: str | None = None
    filled: bool = False
    name: str = ""


class Plot(QWidget):
    """Curves over one axis, with the names of those that have one as a legend."""

    def __init__(self) -> None:
        super().__init__()
        self.curves: Sequence[Curve] = ()
        self._caption, self._y_ticks, self._whole_x = "", True, False
        self.setFixedHeight(140)

    def draw(self, curves: Sequence[Curve], caption: str, *, y_ticks: bool = True) -> None:
        """Show these curves; `caption` names the axes."""
        self.curves, self._caption, self._y_ticks = curves, caption, y_ticks
        self._whole_x = all(curve.x.dtype.kind == "i" for curve in curves)
        self.update()

    def plot_area(self) -> QRectF:
        """The rectangle that the curves fill."""
        line = self.fontMetrics().height()
        return QRectF(self.rect()).adjusted(40 if self._y_ticks else 10, line / 2, -12, -2 * line - 2)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        """Paint the axes, the curves and the legend."""
        if not self.curves:
            return
        frame, ink = self.plot_area(), self.palette().color(QPalette.ColorRole.WindowText)
        x, y = (_limits(np.concatenate([curve[axis] for curve in self.curves])) for axis in (0, 1))
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for curve in self.curves:
            across = np.interp(curve.x, x, (frame.left(), frame.right()))
            up = np.interp(curve.y, y, (frame.bottom(), frame.top()))
            _paint_curve(
                painter, list(map(QPointF, across, up)), QColor(curve.colour or ink), curve.filled, frame
            )
        painter.setPen(ink)
        self._paint_axes(painter, frame, x, y)
        self._paint_caption(painter, ink)
        painter.end()

    def _paint_axes(
        self, painter: QPainter, frame: QRectF, x: tuple[float, float], y: tuple[float, float]
    ) -> None:
        line = self.fontMetrics().height()
        painter.drawLine(frame.bottomLeft(), frame.bottomRight())
        for tick in _ticks(*x, least=float(self._whole_x)):
            at = float(np.interp(tick, x, (frame.left(), frame.right())))
            painter.drawLine(QPointF(at, frame.bottom()), QPointF(at, frame.bottom() + 3))
            painter.drawText(QRectF(at - 40, frame.bottom() + 2, 80, line), _CENTRED, f"{tick:g}")
        for tick in _ticks(*y) if self._y_ticks else ():
            at = float(np.interp(tick, y, (frame.bottom(), frame.top())))
            painter.drawText(
                QRectF(0, at - line / 2, frame.left() - 4, line), Qt.AlignmentFlag.AlignRight, f"{tick:g}"
            )

    def _paint_caption(self, painter: QPainter, ink: QColor) -> None:
        metrics, left = self.fontMetrics(), 10
        for text, colour in [(self._caption, None), *((c.name, c.colour) for c in self.curves if c.name)]:
            painter.setPen(QColor(colour or ink))
            painter.drawText(left, self.height() - metrics.descent(), text)
            left += metrics.horizontalAdvance(text) + 10


def _paint_curve(
    painter: QPainter, points: list[QPointF], colour: QColor, filled: bool, frame: QRectF
) -> None:
    if filled:
        ground = [QPointF(end.x(), frame.bottom()) for end in (points[-1], points[0])]
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(colour)
        painter.drawPolygon(QPolygonF(points + ground))
    else:
        painter.setPen(QPen(colour, 1.5))
        painter.drawPolyline(QPolygonF(points))


def _limits(values: np.ndarray) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    return (low, high) if high > low else (low - 1, high + 1)


def _ticks(low: float, high: float, least: float = 0) -> np.ndarray:
    """Up to five round numbers."""
    decade = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = max(next(decade * n for n in (1, 2, 5, 10, 20) if (high - low) / (decade * n) < 5), least)
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
