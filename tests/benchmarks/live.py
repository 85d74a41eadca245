"""Time from a change of stiffness in the Register widget to the new overlay, on a 512 x 512 pair.

Run with a display, or under ``xvfb-run -a``: ``python tests/benchmarks/live.py``
"""

import time

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QOpenGLWidget

from napari_intermodal.samples.pairs import ellipses


def wait(widget):
    """Run Qt's loop until the widget is done; the longest that the window did not respond."""
    loop, timer, beats = QEventLoop(), QTimer(), [time.perf_counter()]
    timer.timeout.connect(lambda: (beats.append(time.perf_counter()), widget.busy or loop.quit()))
    timer.start(5)
    loop.exec()
    assert not widget.status.error.text()
    return np.diff(beats).max()


def main():
    pair, viewer, changed, frames = ellipses(side=512), napari.Viewer(), [], []
    viewer.window.resize(1366, 768)
    viewer.add_image(pair.target.data, name="target")
    viewer.add_image(pair.source.data, name="source")
    _, widget = viewer.window.add_plugin_dock_widget("napari-intermodal", "Register")
    widget.live.value = True
    print(f"first preview: the window was unresponsive for at most {wait(widget):.2f} s")
    viewer.layers["source registered"].events.data.connect(lambda: changed.append(time.perf_counter()))
    (canvas,) = [each for each in widget.native.window().findChildren(QOpenGLWidget) if each.isVisible()]
    canvas.frameSwapped.connect(lambda: frames.append(time.perf_counter()))
    times = []
    for stiffness in np.tile([4, 8, 15, 30, 60], 3):
        changed.clear()
        began = time.perf_counter()
        widget.form["stiffness"].value = stiffness
        wait(widget)
        QTest.qWait(300)
        times.append([min(frame for frame in frames if frame > changed[n]) - began for n in (0, -1)])
    for name, each in zip(("new overlay", "whole result"), 1e3 * np.transpose(times), strict=True):
        print(f"{name} on screen: median {np.median(each):.0f} ms, at most {each.max():.0f} ms")
    viewer.close()


if __name__ == "__main__":
    main()
