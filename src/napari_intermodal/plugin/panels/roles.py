"""The row in which a user says what a layer's leading axes are."""

from __future__ import annotations

from magicgui.widgets import ComboBox, Container
from napari.components import Dims
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtWidgets import QComboBox

from ...runtime.errors import InputError
from ..axes import ROLES, guess_roles, layer_shape, stated_role
from ..layers import Snapshot, snapshot
from ..sliders import slider_indices
from .basics import Note
from .pickers import ImagePicker


class RolesRow(Container):
    """A drop-down list for each leading axis of the picked image; hidden if it has none.

    A role that the layer does not state is marked as a guess, until the user chooses one.
    """

    edited = Signal()

    def __init__(self, picker: ImagePicker) -> None:
        tip = "What each axis in front of the rows and columns stands for."
        super().__init__(
            layout="horizontal", labels=False, name=f"{picker.name}_axes", label="axes", tooltip=tip
        )
        self.margins = (0, 0, 0, 0)
        self._picker = picker
        self._guessed: object = None
        picker.edited.connect(self.guess)

    @property
    def roles(self) -> tuple[str, ...]:
        """The role of each leading axis."""
        return tuple(box.value for box in self)

    @roles.setter
    def roles(self, roles: tuple[str, ...]) -> None:
        for box, role in zip(self, roles, strict=True):
            box.value = role

    @property
    def is_series(self) -> bool:
        """Whether one axis is time or sections."""
        return any(ROLES[role] == "T" for role in self.roles)

    def read(self) -> tuple[Snapshot, ...]:
        """The picked layers, with these roles."""
        if not self._picker.layers:
            raise InputError(f"There is no {self._picker.label}. Open an image, and choose it above.")
        return tuple(
            snapshot(x, self.roles if x.ndim == len(self) + 2 else None) for x in self._picker.layers
        )

    def sliders(self, dims: Dims) -> dict[str, int]:
        """The frame and the plane of the picked image that are on screen, by their axes' letters."""
        layer = next(iter(self._picker.layers), None)
        if layer is None or layer.ndim != len(self) + 2 or layer.ndim > dims.ndim:  # it is being removed
            return {}
        at = slider_indices(layer, dims, [ROLES[role] for role in self.roles] + ["Y", "X"])
        return {letter: index for letter, index in at.items() if letter != "C"}

    def guess(self) -> None:
        """Fill the row in; what the user chose stays while the layer and the guess do."""
        layer = next(iter(self._picker.layers), None)
        sizes = () if layer is None else layer_shape(layer)[:-2]
        roles = () if layer is None else guess_roles(layer)
        if self._guessed != (guessed := (layer and layer.unique_id, sizes, roles)):
            self._guessed = guessed
            self.clear()
            for axis, role in enumerate(roles):
                self.append(self._box(layer, axis, role, alone=len(roles) == 1))
            self.edited.emit()
        self.visible = bool(sizes)

    def _box(self, layer: Layer, axis: int, role: str, alone: bool) -> ComboBox:
        size = layer_shape(layer)[axis]
        texts = {each: f"{each} ({size})" for each in ROLES}
        if guessed := stated_role(layer, axis) is None:
            texts[role] = f"{role} ({size}), a guess" if alone else f"{role}? ({size})"
        box = ComboBox(choices=lambda _: [(text, each) for each, text in texts.items()], value=role)
        native = box.native
        native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)

        def confirm() -> None:
            texts[role] = f"{role} ({size})"
            native.setItemText(list(ROLES).index(role), texts[role])
            native.setStyleSheet("")

        if guessed:
            native.setStyleSheet(f"QComboBox {{ border: 1px solid {Note.WARNING}; }}")
            native.activated.connect(lambda _: confirm())
            box.changed.connect(confirm)
        box.changed.connect(self._on_choice)
        return box

    def _on_choice(self) -> None:
        self.edited.emit()
