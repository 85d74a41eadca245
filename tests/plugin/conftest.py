"""One real napari window for all tests, emptied after each."""

import gc
import os
import sys
import threading

import numpy as np
import pytest

import napari_intermodal as im
from napari_intermodal.plugin.quirks import guard_removals
from napari_intermodal.plugin.register import work
from napari_intermodal.runtime.threads import serial_blas
from napari_intermodal.samples.pairs import ellipses

PATIENCE_MS = 120_000  # a first run compiles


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
