"""One real napari window for all tests, emptied after each."""

import gc
import os
import sys
import threading

import numpy as np
import pytest
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QKeySequence, QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_intermodal as im
from napari_intermodal.plugin.quirks import guard_removals
from napari_intermodal.plugin.register import work
from napari_intermodal.runtime.threads import serial_blas
from napari_intermodal.samples.pairs import ellipses

PATIENCE_MS = 120_000  # a first run compiles


class Hand:
    """A user's mouse and keys. Where a pixel is on screen comes from napari, not from the plugin."""

    def __init__(self, viewer):
        self.viewer, self.canvas = viewer, viewer.window._qt_viewer.canvas

    def spot(self, layer, at):
        QApplication.processEvents()
        self.canvas.on_draw()  # where napari brings layers of different units into line
        visual = self.viewer.window._qt_viewer.layer_to_visual[layer].node
        dims = self.viewer.dims
        shown = [at[axis - dims.ndim] + 0.5 * (dims.ndisplay == 2) for axis in reversed(dims.displayed)]
        x, y, _, w = visual.get_transform("visual", "canvas").map(shown)
        assert self.canvas.native.rect().contains(round(x / w), round(y / w)), "that is not on screen"
        return QPointF(x / w, y / w)

    def click(self, layer, at):
        self.drag(layer, at)

    def drag(self, layer, *path):
        spots = [self.spot(layer, at) for at in path]
        self._send(QEvent.Type.MouseButtonPress, spots[0])
        for spot in spots[1:]:
            QTest.qWait(25)  # napari drops moves that come faster
            self._send(QEvent.Type.MouseMove, spot)
        self._send(QEvent.Type.MouseButtonRelease, spots[-1])

    def key(self, keys):
        QTest.keySequence(self.canvas.native, QKeySequence(keys))

    def press(self, button):
        """A button or a tick box."""
        button = getattr(button, "native", button)
        assert button.isEnabled()
        middle = button.rect().center()
        middle.setX(8)
        QTest.mouseClick(button, Qt.MouseButton.LeftButton, pos=middle)

    def cell(self, table, row, column):
        QApplication.processEvents()
        box = table.visualItemRect(table.item(row, column))
        at = box.center()
        at.setX(box.left() + 9)
        QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=at)

    def choose(self, box, text):
        """An entry of a drop-down list, by the arrow keys."""
        box = getattr(box, "native", box)
        steps = box.findText(text, Qt.MatchFlag.MatchStartsWith) - box.currentIndex()
        for _ in range(abs(steps)):
            QTest.keyClick(box, Qt.Key.Key_Down if steps > 0 else Qt.Key.Key_Up)
        assert box.currentText().startswith(text)

    def _send(self, kind, spot):
        left, none = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
        button = none if kind == QEvent.Type.MouseMove else left
        held = none if kind == QEvent.Type.MouseButtonRelease else left
        event = QMouseEvent(kind, spot, spot, button, held, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(self.canvas.native, event)


@pytest.fixture
def hand(viewer):
    return Hand(viewer)


@pytest.fixture
def chosen_file(monkeypatch):
    """Makes the file dialogs answer with this path."""

    def choose(path):
        for dialog in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        return path

    return choose


@pytest.fixture(scope="session")
def has_display():
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        pytest.skip("napari needs a display; use xvfb-run")


@pytest.fixture(scope="session")
def mended_sliders(has_display):
    """In napari 0.7 and 0.8, a slider that is being removed may rename the axis that it no longer has."""
    from napari._qt.widgets.qt_dims_slider import QtDimSliderWidget

    rename = QtDimSliderWidget._update_label
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            QtDimSliderWidget, "_update_label", lambda self: self.axis < self.dims.ndim and rename(self)
        )
        yield


@pytest.fixture(scope="session")
def window(mended_sliders, qapp, tmp_path_factory):
    import napari
    from napari.settings import get_settings

    get_settings()._config_path = tmp_path_factory.mktemp("napari") / "settings.yaml"  # spares the user's own
    get_settings().experimental.triangulation_backend = "pure_python"  # or the first shape compiles for long
    viewer = napari.Viewer()
    guard_removals(viewer)
    for panel in (viewer.window._qt_viewer.dockLayerControls, viewer.window._qt_viewer.dockLayerList):
        panel.hide()  # painting them takes longer than most runs, and so does the theme
    viewer.window._qt_window.setStyleSheet("")
    viewer.window.resize(560, 600)
    im.register(*ellipses(side=96)[:2])  # loads numba's many objects, so that they are frozen too
    gc.freeze()  # napari collects garbage whenever a layer is removed
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(window, qtbot):
    with serial_blas():  # its spinning threads would starve the window's
        yield window
    widgets = list(window.window.dock_widgets.values())
    window.window.remove_dock_widget("all")
    qtbot.waitUntil(lambda: all(widget.runner.idle for widget in widgets), timeout=PATIENCE_MS)
    window.layers.clear()
    window.dims.ndisplay = 2


@pytest.fixture
def themed(viewer):
    """napari's fonts and margins, for tests of the layout."""
    from napari.qt import get_current_stylesheet

    viewer.window._qt_window.setStyleSheet(get_current_stylesheet())
    yield
    viewer.window._qt_window.setStyleSheet("")


@pytest.fixture
def dock(viewer):
    return lambda title: viewer.window.add_plugin_dock_widget("napari-intermodal", title)[1]


@pytest.fixture
def settle(viewer, qtbot):
    """Waits for a widget's work, and checks that its message is as expected: none by default."""

    def wait(widget, error=None):
        qtbot.waitUntil(lambda: not widget.busy, timeout=PATIENCE_MS)
        said = widget.status.error.text()
        assert error in said if error else said == ""

    return wait


@pytest.fixture
def run(settle):
    def press(widget, error=None):
        widget.run.native.click()
        settle(widget, error)

    return press


@pytest.fixture(scope="session")
def cells():
    return ellipses(side=128)


@pytest.fixture
def register(viewer, dock, cells):
    """The Register widget on a small pair."""
    viewer.add_image(cells.target.data, name="target")
    viewer.add_image(cells.source.data, name="source", colormap="magenta", contrast_limits=(0.1, 0.8))
    return dock("Register")


@pytest.fixture
def held(monkeypatch, qtbot):
    """Holds a registration just before its end, reporting progress, until it is cancelled or let go."""
    reached, go, real = threading.Event(), threading.Event(), work.PairRun.__call__

    def slowly(self, job):
        result = real(self, job)
        reached.set()
        while not go.wait(0.005):
            job.report("Waiting", 0.99)
        return result

    def start(widget):
        reached.clear()
        widget.run.native.click()
        qtbot.waitUntil(reached.is_set, timeout=PATIENCE_MS)
        qtbot.waitUntil(lambda: widget.status.bar.format() == "Waiting")
        return go

    monkeypatch.setattr(work.PairRun, "__call__", slowly)
    yield start
    go.set()


@pytest.fixture(scope="session")
def blobs():
    """Makes a smooth random image from 0 to 1."""
    from scipy.ndimage import gaussian_filter

    def make(*shape, sigma=3):
        field = gaussian_filter(np.random.default_rng(0).standard_normal(shape), sigma)
        return ((field - field.min()) / np.ptp(field)).astype(np.float32)

    return make
