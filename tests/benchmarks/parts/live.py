"""The widgets' live previews. napari and Qt are imported only when they run."""

import time
from functools import partial

import numpy as np

import napari_intermodal as im

from ..table import table


def live(run):
    """From a change of stiffness to the new overlay on screen, at 512²; needs a display."""
    yield table("Milliseconds", run.once("auto", "live", _measure))


def strokes(run):
    """From a stroke of the brush to the new classes on screen, at 512² in colour; needs a display."""
    yield table("Milliseconds", run.once("auto", "strokes", _measure_strokes))


def _measure():
    import napari

    pair, viewer = im.samples.ellipses(side=512), napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.add_image(pair.target.data, name="target")
    viewer.add_image(pair.source.data, name="source")
    _, widget = viewer.window.add_plugin_dock_widget("napari-intermodal", "Register")
    widget.live.value = True
    _wait(widget)
    changes = [partial(setattr, widget.form["stiffness"], "value", x) for x in 3 * [4, 8, 15, 30, 60]]
    delays = list(_delays(widget, viewer.layers["PREVIEW source registered"], changes))
    viewer.close()
    return _rows(("The new overlay", "The whole result", "The window's longest pause"), delays)


def _measure_strokes():
    import napari
    from skimage.data import immunohistochemistry

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.add_image(immunohistochemistry(), name="section")
    _, widget = viewer.window.add_plugin_dock_widget("napari-intermodal", "Classify")
    widget.brush.paint()
    layer, places = widget.examples.value, {1: (60, 120), 2: (300, 420), 3: (330, 4)}
    dabs = [partial(layer.paint, (y + 5 * n, x + n), k) for n in range(6) for k, (y, x) in places.items()]
    for dab in dabs[:3]:
        dab()
    widget.live.value = True
    _wait(widget)
    delays = [each[1:] for each in _delays(widget, viewer.layers["PREVIEW section labels"], dabs[3:])]
    viewer.close()
    return _rows(("The new classes", "The window's longest pause"), delays)


def _rows(names, seconds):
    delays = 1e3 * np.transpose(seconds)
    return [
        {"Wait": name, "Median": np.median(ms), "Longest": ms.max()}
        for name, ms in zip(names, delays, strict=True)
    ]


def _delays(widget, layer, changes):
    """For each change: the seconds to the frames after the layer's first and last update, and the pause."""
    from qtpy.QtTest import QTest
    from qtpy.QtWidgets import QOpenGLWidget

    updates, frames = [], []
    layer.events.data.connect(lambda: updates.append(time.perf_counter()))
    (canvas,) = [each for each in widget.native.window().findChildren(QOpenGLWidget) if each.isVisible()]
    canvas.frameSwapped.connect(lambda: frames.append(time.perf_counter()))
    for change in changes:
        updates.clear()
        began = time.perf_counter()
        change()
        pause = _wait(widget)
        QTest.qWait(300)
        yield *(min(frame for frame in frames if frame > updates[n]) - began for n in (0, -1)), pause


def _wait(widget):
    """Run Qt's loop until the widget is done; the longest that the window did not respond."""
    from qtpy.QtCore import QEventLoop, QTimer

    loop, timer, beats = QEventLoop(), QTimer(), [time.perf_counter()]
    timer.timeout.connect(lambda: (beats.append(time.perf_counter()), widget.busy or loop.quit()))
    timer.start(5)
    loop.exec()
    assert not widget.status.error.text()
    return np.diff(beats).max()
