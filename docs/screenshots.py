"""Takes the pictures in images/.

Run as ``xvfb-run -a -s "-screen 0 1366x768x24" python docs/screenshots.py DATA``, where the folder DATA has
``histology/lung-he.jpg``, ``histology/lung-ki67.jpg`` and ``stacks/drifting-cell-tyx.tif``.
"""

import sys
from pathlib import Path
from typing import Any

import napari
from PIL import Image
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QPushButton

PLUGIN, FOLDER = "napari-intermodal", Path(__file__).parent / "images"


def press(widget: Any, text: str) -> None:
    """Click the button whose text ends so, and wait for its work."""
    next(each for each in widget.native.findChildren(QPushButton) if each.text().endswith(text)).click()
    while widget.busy:
        QTest.qWait(50)
    if error := widget.status.error.text():
        sys.exit(error)


def take(viewer: napari.Viewer, name: str) -> None:
    """Save the whole window."""
    QTest.qWait(500)
    pixels = viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(pixels[..., :3]).save(FOLDER / f"{name}.jpg", quality=82, subsampling=0)


def start(viewer: napari.Viewer, title: str) -> Any:
    """Empty the viewer, and open a widget."""
    viewer.window.remove_dock_widget("all")
    viewer.layers.clear()
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, title)
    QTest.qWait(200)
    return widget


def main(data: Path) -> None:
    """Go through each walk-through."""
    FOLDER.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)

    widget = start(viewer, "Register")
    viewer.open([data / "histology" / name for name in ("lung-he.jpg", "lung-ki67.jpg")])
    press(widget, "Register")
    take(viewer, "register")
    press(widget, "Parameters")
    press(widget, "Checkerboard")
    take(viewer, "tune")

    widget = start(viewer, "Register")
    viewer.open(data / "stacks" / "drifting-cell-tyx.tif")
    press(widget, "Register")
    take(viewer, "series")

    widget = start(viewer, "Classify")
    viewer.open_sample(PLUGIN, "scan")
    press(widget, "Classify")
    for row, name in enumerate(("fluid", "grey matter", "white matter")):
        widget.volumes.table.item(row, 0).setText(name)
    viewer.dims.set_point(0, 27)
    viewer.cursor.position = (27, 70, 31)
    take(viewer, "classify")

    widget = start(viewer, "Segment by atlas")
    viewer.open_sample(PLUGIN, "atlas")
    widget.results.points.value = viewer.layers["cells"]
    press(widget, "Segment")
    table = widget.results.table
    table.setCurrentIndex(index := table.model().index(4, 0))
    table.clicked.emit(index)
    viewer.cursor.position = (0, 5200, 4600)
    take(viewer, "atlas")
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
