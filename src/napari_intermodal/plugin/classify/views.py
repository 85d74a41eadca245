"""The ways to look at classes: alone, or over the image that they explain."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from napari.layers import Layer
from napari.utils import CyclicLabelColormap
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox

from ...classification.palette import class_colour
from ...classification.settings import MAX_CLASSES
from ..panels.basics import Panel

MEMBERSHIPS, OUTLINES, TINT = "Memberships", "Outlines", "Tint"
LABELS = "labels"
_TINT_OPACITY, _ONE_OPACITY = 0.35, 0.6  # the image stays readable under these


class View(NamedTuple):
    """All that decides how the layers look.

    `choice` is one of the three ways to show all classes, or the index of one class. `ground` is the class
    that surrounds the others, if any, and `width` that of an outline.
    """

    choice: str | int
    solid: bool
    colours: tuple[str, ...]
    ground: int | None
    width: int

    @property
    def covers_image(self) -> bool:
        """Whether the image has to be hidden."""
        return self.solid or self.choice == MEMBERSHIPS

    def look(self, key: Hashable) -> dict[str, Any]:
        """The properties of a class's layer, by its index, or of the `LABELS`."""
        return self._class_look(key) if isinstance(key, int) else self._labels_look()

    def _class_look(self, index: int) -> dict[str, Any]:
        colour, alone = self.colours[index], self.choice == index
        tinting = alone and not self.solid
        low = f"{colour}00" if tinting else "black"
        # Light that adds up through a volume ends as a white block, so 3D shows surfaces.
        together = self.choice == MEMBERSHIPS and not self.solid and not (index == self.ground == 0)
        return {
            "colormap": {"name": f"{low} to {colour}", "colors": [low, colour]},
            "blending": "translucent" if alone else "additive",
            "opacity": _ONE_OPACITY if tinting else 1.0,
            "visible": alone or together,
        }

    def _labels_look(self) -> dict[str, Any]:
        hidden = self.ground if self.solid or self.choice == TINT else None
        colours = ["transparent" if k == hidden else colour for k, colour in enumerate(self.colours)]
        return {
            "contour": self.width * (self.choice == OUTLINES),
            "colormap": label_colormap(colours),
            "opacity": _TINT_OPACITY if self.choice == TINT and not self.solid else 1.0,
            "visible": self.choice in (OUTLINES, TINT) or (self.solid and self.choice == MEMBERSHIPS),
        }

    def dress(self, key: Hashable, layer: Layer) -> None:
        """Give a layer its look."""
        for name, value in self.look(key).items():
            setattr(layer, name, value)


class ViewPanel(Panel):
    """The list from which a view is chosen."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.box = QComboBox()
        self.box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.box.setToolTip("All but Memberships leave the image in sight. In 3D, classes are surfaces.")
        self.offer(())
        self.box.currentIndexChanged.connect(self.changed)
        self.add(self.box, label="show")

    @property
    def choice(self) -> str | int:
        """`MEMBERSHIPS`, `OUTLINES`, `TINT`, or the index of one class."""
        return self.box.currentData()

    @choice.setter
    def choice(self, choice: str | int) -> None:
        self.box.setCurrentIndex(self.box.findData(choice))

    def offer(self, names: Sequence[str]) -> None:
        """List these classes. If the chosen one is gone, outlines take its place."""
        entries: list[tuple[str, str | int]] = [(each, each) for each in (MEMBERSHIPS, OUTLINES, TINT)]
        entries += [(f"Only {name}", index) for index, name in enumerate(names)]
        if [text for text, _ in entries] != [self.box.itemText(row) for row in range(self.box.count())]:
            row = max(self.box.currentIndex(), 0)
            self.box.blockSignals(True)
            self.box.clear()
            for text, choice in entries:
                self.box.addItem(text, choice)
            self.box.setCurrentIndex(row if row < len(entries) else 1)
            self.box.blockSignals(False)


def label_colormap(colours: Sequence[str | None]) -> CyclicLabelColormap:
    """The labels from 1 in these colours, and in the palette's where there is none.

    A direct colormap would freeze the window while napari compiles it.
    """
    given = dict(enumerate(colours))
    cycle = (given.get(index) or class_colour(index) for index in range(MAX_CLASSES))
    return CyclicLabelColormap(colors=["transparent", *cycle])
