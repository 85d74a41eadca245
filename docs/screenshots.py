"""Follows the walk-throughs by their menus and buttons, and takes the pictures in images/.

``./run screenshots`` runs this on a virtual screen. It needs only the plugin's own samples.
"""

import argparse
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication, QMainWindow, QOpenGLWidget

from napari_intermodal.samples import stained_section

SPOTS = [(130, 150), (140, 300), (300, 130), (290, 290)]  # on the sample's fluorescence


class User:
    """Does in a new napari window what a walk-through says."""

    def __init__(self, theme: str, folder: Path) -> None:
        import napari.settings  # only now, as it looks for their file on import

        napari.settings.get_settings().appearance.theme = theme
        self.viewer, self._folder = napari.Viewer(), folder
        self.viewer.window.resize(1366, 768)
        windows = QApplication.topLevelWidgets()
        (self._window,) = (each for each in windows if isinstance(each, QMainWindow) and each.isVisible())

    @property
    def widget(self) -> Any:
        """The one that is open."""
        (widget,) = self.viewer.window.dock_widgets.values()
        return widget

    def choose(self, path: str) -> None:
        """Choose a menu's entry, such as ``"File > Open Sample > Intermodal > ..."``."""
        menu = self._window.menuBar()
        for text in path.split(" > "):
            action = next(each for each in menu.actions() if each.text().replace("&", "").startswith(text))
            menu = action.menu()
        action.trigger()
        QTest.qWait(300)

    def press(self, text: str) -> None:
        """Click the button, heading or tick box with this text, and wait for its work."""
        buttons = self.widget.native.findChildren(QAbstractButton)
        next(each for each in buttons if each.text().lstrip("▾▸ ") == text).click()
        self.wait()

    def click(self, at: Any) -> None:
        """Click the canvas at a place of the viewer's 2D world, and wait for the work."""
        (canvas,) = (each for each in self._window.findChildren(QOpenGLWidget) if each.isVisible())
        camera = getattr(self.viewer, "scene", self.viewer).camera  # it moved in napari 0.9
        down, across = (np.subtract(at, camera.center[1:]) * camera.zoom).round().astype(int).tolist()
        QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center() + QPoint(across, down))
        self.wait()

    def wait(self) -> None:
        """Wait for the widget, and stop if it shows an error."""
        while self.widget.busy or not self.widget.runner.idle:
            QTest.qWait(50)
        if error := self.widget.status.error.text():
            sys.exit(error)

    def take(self, name: str) -> None:
        """Save a picture of the window."""
        self.wait()
        QTest.qWait(500)
        pixels = self.viewer.screenshot(canvas_only=False, flash=False)
        Image.fromarray(pixels[..., :3]).save(self._folder / f"{name}.jpg", quality=70, optimize=True)


def register(user: User) -> None:
    """The steps of register.md."""
    user.choose("File > Open Sample > Intermodal > Stained section and fluorescence")
    user.choose("Plugins > Intermodal > Register")
    user.take("register-start")
    user.press("Register")
    user.take("register")
    for text in ("Checkerboard", "Parameters", "Live"):
        user.press(text)
    user.widget.form["stiffness"].editor.setValue(1000)
    user.take("register-tune")
    user.press("Live")
    user.widget.form["stiffness"].auto.click()
    user.press("Parameters")
    user.press("Place landmarks")
    truth = stained_section().truth
    for spot in SPOTS:
        user.click(spot)
        if spot != SPOTS[-1]:
            user.click(truth.source_to_target(spot))
    user.take("register-landmarks")


def classify(user: User) -> None:
    """The steps of classify.md."""
    user.choose("File > Open Sample > Intermodal > Scan of three tissues (3D)")
    user.choose("Plugins > Intermodal > Classify")
    user.take("classify-start")
    user.press("Classify")
    for row, name in enumerate(("fluid", "grey matter", "white matter")):
        user.widget.volumes.table.item(row, 0).setText(name)
    layer = user.viewer.layers["scan: white matter"]
    plane, row = user.viewer.dims.current_step[0], 42
    border = abs(layer.data[plane, row] - 0.5).argmin()
    user.viewer.cursor.position = layer.data_to_world((plane, row, border))
    user.take("classify")
    user.viewer.dims.ndisplay = 3
    user.widget.view.box.setCurrentText("Only white matter")
    camera = getattr(user.viewer, "scene", user.viewer).camera
    camera.angles = (-20, 30, 20)
    user.take("classify-3d")


def examples(user: User) -> None:
    """The steps of classify.md, with strokes."""
    user.choose("File > Open Sample > napari builtins > Immunohistochemistry")
    user.choose("Plugins > Intermodal > Classify")
    strokes = {
        "gland": [[(40, 60), (90, 130)], [(150, 40), (230, 70)], [(60, 250), (110, 280)]],
        "stroma": [[(300, 400), (340, 470)], [(440, 200), (470, 270)], [(260, 150), (330, 190)]],
        "glass": [[(330, 12), (400, 25)]],
    }
    for turn, lines in enumerate(strokes.values()):
        user.press("New class" if turn else "Paint examples")
        layer = user.widget.examples.value
        for start, end in lines:
            for point in np.linspace(start, end, 60):
                layer.paint(point, layer.selected_label)
    user.press("Live")
    for row, name in enumerate(strokes):
        user.widget.volumes.table.item(row, 0).setText(name)
    user.take("classify-examples")
    user.widget.view.box.setCurrentText("Only gland")
    user.press("Next")
    user.take("classify-doubts")


def atlas(user: User) -> None:
    """The steps of atlas.md."""
    user.choose("File > Open Sample > Intermodal > Brain section and atlas")
    user.choose("Plugins > Intermodal > Segment by atlas")
    user.take("atlas-start")
    user.press("Segment")
    user.widget.results.points.value = user.viewer.layers["cells"]
    user.wait()
    table = user.widget.results.table
    table.setCurrentIndex(index := table.model().index(4, 0))
    table.clicked.emit(index)
    user.viewer.cursor.position = (0, 5200, 4600)
    user.take("atlas")
    user.press("Place landmarks")
    user.click((4200, 3600))
    user.widget.landmarks.mode.accept()
    user.wait()
    user.click((5600, 7000))
    user.take("atlas-landmarks")


def main() -> None:
    """Go through each walk-through."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--theme", choices=["dark", "light"], default="dark")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "images", help="the folder")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as scratch:
        os.environ["NAPARI_CONFIG"] = str(Path(scratch) / "settings.yaml")  # leaves the user's own alone
        for walk_through in (register, classify, examples, atlas):
            user = User(arguments.theme, arguments.out)
            walk_through(user)
            user.viewer.close()


if __name__ == "__main__":
    main()
