"""The row in which a user picks one channel of a layer that holds several."""

from __future__ import annotations

from magicgui.widgets import ComboBox
from psygnal import Signal

from ..axes import layer_shape
from ..layers import COLOURS, Snapshot
from .pickers import ImagePicker
from .roles import RolesRow


class ChannelRow(ComboBox):
    """All channels (``None``), or the index of one; hidden unless one layer with several is picked."""

    edited = Signal()

    def __init__(self, picker: ImagePicker, axes: RolesRow) -> None:
        self._picker, self._axes, self.null_string = picker, axes, "all"
        self._listed: object = None
        self._names: list[str] = []
        super().__init__(
            choices=lambda _: [(name, index) for index, name in enumerate(self._names)],
            nullable=True,
            name=f"{picker.name}_channel",
            label="channel",
            tooltip="Take all channels of this layer, or one of them as an image of its own.",
        )
        self.changed.connect(self._on_choice)
        picker.edited.connect(self.offer)
        axes.edited.connect(self.offer)

    def read(self) -> tuple[Snapshot, ...]:
        """The picked layers, or the picked channel."""
        layers = self._axes.read()
        return layers if self.value is None else (layers[0].one_channel(self.value),)

    def offer(self) -> None:
        """List the channels; the choice stays while the layer and its axes do."""
        layers, names = self._picker.layers, []
        if len(layers) == 1:
            sizes = dict(zip(self._axes.roles, layer_shape(layers[0]), strict=False))
            names = [f"channel {index}" for index in range(sizes.get("channel", 0))]
            names = list(COLOURS[:3]) if layers[0].rgb else names
        if self._listed != (listed := ([layer.unique_id for layer in layers], names)):
            self._listed, self._names = listed, names
            with self.changed.blocked():
                self.reset_choices()
                self.value = None
        self.visible = len(names) > 1

    def _on_choice(self) -> None:
        self.edited.emit()
