"""Time from a change of stiffness in the Register widget to the new overlay, on a 512 x 512 pair.

Run with a display, or under ``xvfb-run -a``: ``python tests/benchmarks/live.py``
"""

import time

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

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
    pair, viewer, changed = ellipses(side=512), napari.Viewer(), []
    viewer.window.resize(1366, 768)
    viewer.add_image(pair.target.data, name="target")
    viewer.add_image(pair.source.data, name="source")
    _, widget = viewer.window.add_plugin_dock_widget("napari-intermodal", "Register")
    widget.live.value = True
    print(f"first preview: the window was unresponsive for at most {wait(widget):.2f} s")
    viewer.layers["source registered"].events.data.connect(lambda: changed.append(time.perf_counter()))
    updated, drawn = [], []
    for stiffness in np.tile([0.5, 1, 1.5, 2, 3], 3):
        began = time.perf_counter()
        widget.form["stiffness"].value = stiffness
        wait(widget)
        widget.native.window().repaint()
        updated.append(changed.pop() - began)
        drawn.append(time.perf_counter() - began)
    for name, times in (("layer updated", updated), ("window repainted", drawn)):
        print(f"{name}: median {1e3 * np.median(times):.0f} ms, at most {1e3 * max(times):.0f} ms")
    viewer.close()


if __name__ == "__main__":
    main()
