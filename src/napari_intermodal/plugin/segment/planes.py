"""The choice of the plane: searched, searched within a range, scrubbed to and fixed, or from a file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, FloatSpinBox
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel
from superqt import QLabeledDoubleSlider

from ...atlas.placing.scope import HEMISPHERES
from ...atlas.reference.plane import Plane, View
from ...geometry.filters import resize
from ...runtime.errors import InputError
from ..panels.basics import Panel
from ..worker import Job
from .drawing import WHITE_POINT
from .source import MakeAtlas, file_field, path_in

SEARCH, RANGE, FIXED, FILE = "search everywhere", "search between", "fixed", "start from a file"
_PICTURE = (170, 280)  # the largest height and width of the plate's picture
_SCRUBBED_TILT = 30  # degrees either way, twice what is searched by default


@dataclass(frozen=True, eq=False)
class Plate:
    """A uint8 picture of the atlas in a plane, with the depths that the atlas spans."""

    picture: np.ndarray
    depths: tuple[float, float]
    step: float


def draw_plate(atlas: MakeAtlas, cut: str, plane: Plane | None, job: Job) -> Plate:
    """The plate in a plane, or in the middle if that is not in the atlas. This is for a worker."""
    job.report("Opening the atlas", 0)
    view = View(atlas(), cut)
    first, last = view.depths
    plane = plane if plane and first <= plane.depth <= last else Plane((first + last) / 2)
    grey = view.cut(plane)[0].data.reshape(-1, *view.plate.shape).mean(0)
    shape = np.maximum(view.plate.extent * (_PICTURE / view.plate.extent).min(), 1).astype(int).tolist()
    grey = resize(np.nan_to_num(grey), shape)
    low, high = np.quantile(grey, [0, WHITE_POINT])
    picture = (255 * ((grey - low) / (high - low or 1)).clip(0, 1)).astype(np.uint8)
    return Plate(picture, (first, last), float(view.grid.spacing[0]))


class Planes(Panel):
    """The fields for the plane, with a picture of the plate that was last scrubbed to."""

    scrubbed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.mode = ComboBox(choices=[SEARCH, RANGE, FIXED, FILE])
        self.file = file_field("The JSON file of QuickNII, DeepSlice or VisuAlign.", "*.json")
        self.at, self.low, self.high = (_slider("In the atlas's unit.", 0, 1) for _ in range(3))
        self.tilts = [
            _slider(f"In degrees: how the depth rises {way}.", -_SCRUBBED_TILT, _SCRUBBED_TILT)
            for way in ("downwards", "to the right")
        ]
        self.max_tilt = FloatSpinBox(
            value=15, min=0, max=45, step=1, tooltip="In degrees, about either axis."
        )
        self.hemisphere = ComboBox(choices=HEMISPHERES, tooltip="What the section shows of the brain.")
        self.picture = QLabel()
        self.picture.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._depths: tuple[float, float] | None = None
        self._last = self.at
        self._fields: tuple[tuple[Any, str | None, tuple[str, ...]], ...] = (
            (self.mode, "plane", (SEARCH, RANGE, FIXED, FILE)),
            (self.file, "anchoring", (FILE,)),
            (self.picture, None, (RANGE, FIXED)),
            (self.at, "depth", (FIXED,)),
            (self.tilts[0], "tilt down", (FIXED,)),
            (self.tilts[1], "tilt across", (FIXED,)),
            (self.low, "from", (RANGE,)),
            (self.high, "to", (RANGE,)),
            (self.max_tilt, "largest tilt", (SEARCH, RANGE, FILE)),
            (self.hemisphere, "hemisphere", (SEARCH, RANGE, FIXED, FILE)),
        )
        for field, label, _ in self._fields:
            self.add(field, label=label)
        for slider in (self.at, self.low, self.high, *self.tilts):
            slider.valueChanged.connect(lambda _, slider=slider: self._on_slider(slider))
        self.mode.changed.connect(self._on_mode)
        self._on_mode()

    @property
    def options(self) -> dict[str, Any]:
        """For `segment_with_atlas`."""
        if self.mode.value == FILE and not path_in(self.file):
            raise InputError("There is no anchoring. Choose its file under Plane, or search everywhere.")
        if self.scrubs and self._depths is None:
            raise InputError(
                "The atlas is not open yet, so no plane is chosen. Check it, or search everywhere."
            )
        planes = {SEARCH: None, RANGE: (self.low.value(), self.high.value()), FIXED: self.shown}
        return {
            "plane": Path(path_in(self.file)) if self.mode.value == FILE else planes[self.mode.value],
            "max_tilt": self.max_tilt.value,
            "hemisphere": self.hemisphere.value,
        }

    @property
    def scrubs(self) -> bool:
        """Whether the sliders and the picture are in use."""
        return self.mode.value in (RANGE, FIXED)

    @property
    def shown(self) -> Plane | None:
        """The plane for the picture; ``None`` until the atlas's depths are known."""
        if self._depths is None:
            return None
        if self.mode.value == RANGE:
            return Plane((self.high if self._last is self.high else self.low).value())
        return Plane(self.at.value(), (self.tilts[0].value(), self.tilts[1].value()))

    def forget(self) -> None:
        """The atlas or the cut has changed, and with it what the depths mean."""
        self._depths = None
        self.picture.clear()
        self.scrubbed.emit()

    def show_plate(self, plate: Plate) -> None:
        """Show the picture, and let the sliders span the atlas."""
        self.span(plate.depths, plate.step)
        height, width = plate.picture.shape
        picture = QImage(plate.picture.tobytes(), width, height, width, QImage.Format.Format_Grayscale8)
        self.picture.setPixmap(QPixmap.fromImage(picture.copy()))

    def span(self, depths: tuple[float, float], step: float) -> None:
        """Let the sliders span an atlas whose plates are `step` apart."""
        if depths == self._depths:
            return
        self._depths = depths
        for slider, value in ((self.at, sum(depths) / 2), (self.low, depths[0]), (self.high, depths[1])):
            with QSignalBlocker(self):
                slider.setDecimals(max(0, int(np.ceil(-np.log10(step / 10)))))
                slider.setRange(*depths)
                slider.setSingleStep(step)
                slider.setValue(value)

    def follow(self, view: View, plane: Plane) -> None:
        """Set the sliders to a plane that was found, from which the user may scrub on."""
        self.span(view.depths, float(view.grid.spacing[0]))
        if self.mode.value != FIXED:
            away = view.plate.centre - (plane.centre or view.plate.centre)
            values = plane.depth + np.tan(np.radians(plane.tilts)) @ away, *plane.tilts
            with QSignalBlocker(self):
                for slider, value in zip((self.at, *self.tilts), values, strict=True):
                    slider.setValue(float(value))

    def _on_slider(self, slider: Any) -> None:
        self._last = slider
        self.scrubbed.emit()

    def _on_mode(self) -> None:
        for field, _, modes in self._fields:
            self.show_row(field, self.mode.value in modes)
        self.scrubbed.emit()


def _slider(tooltip: str, low: float, high: float) -> Any:
    slider = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
    slider.setRange(low, high)
    slider.setValue(0)
    slider.setDecimals(1)
    slider.setToolTip(tooltip)
    return slider
