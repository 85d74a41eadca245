"""The source and the target, as the landmark mode sees them."""

from __future__ import annotations

from collections.abc import Hashable

from napari import Viewer
from napari.layers import Layer, Vectors

from ...geometry.grid import Grid
from ...runtime.errors import InputError
from ..outputs import outputs_of
from .inputs import Outcome
from .landmarks.subject import Side, Subject
from .pair_picker import PairPicker
from .views import VIEW, Views


class PickedPair(Subject):
    """The images that the Register widget's pickers hold."""

    def __init__(self, viewer: Viewer, picker: PairPicker, views: Views) -> None:
        self._viewer, self._picker, self._views = viewer, picker, views

    @property
    def key(self) -> Hashable:
        """The picker's."""
        return self._picker.key

    @property
    def has_view(self) -> bool:
        """Such as the checkerboard."""
        return self._views.active is not None

    def grids(self) -> list[Grid]:
        """The layers' own."""
        return [side.grid for side in self.enter()]

    def enter(self) -> list[Side]:
        """Both are in the viewer already."""
        if self._picker.source_axes.is_series:
            raise InputError("Landmarks are for a single pair, but the source is a series. Take one frame.")
        sides = zip((self._picker.source, self._picker.target), self._picker.read(), self.roles, strict=True)
        return [Side(picker.layers, picker.image, read[0], role) for picker, read, role in sides]

    def clear_view(self) -> None:
        """Go back to the overlay."""
        self._views.switch(None)

    def owns(self, outcome: Outcome) -> bool:
        """A series has no pairs."""
        return outcome.inputs.key == self.key and not outcome.inputs.is_series

    def moved(self, outcome: Outcome) -> list[Layer]:
        """All of its layers but the arrows."""
        layers = outputs_of(self._viewer, outcome.inputs.owner).values()
        return [layer for layer in layers if not isinstance(layer, Vectors)]

    def viewed(self) -> list[Layer]:
        """Those of the checkerboard and its like."""
        return list(outputs_of(self._viewer, VIEW).values())
