"""Drop-down lists of the viewer's layers."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import ComboBox
from napari import Viewer
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox

from ..outputs import is_output, is_scaffolding
from ..wording import shortened
from .dialogs import ask_for_several

_EDITS = ("data", "paint", "scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_LETTERS = 30  # as many as a picker shows in a narrow dock
_ASK = "Several layers as channels…"
_IDENTITIES: WeakKeyDictionary[Layer, Hashable] = WeakKeyDictionary()


@dataclass(frozen=True)
class Channels:
    """Several layers that are picked together as one image."""

    layers: tuple[Layer, ...]

    @property
    def name(self) -> str:
        """What the layers' names have in common, in brackets at their ends or at their starts; or all."""
        names = [layer.name for layer in self.layers]
        endings = {name.partition(" (")[2] for name in names}
        shared = os.path.commonprefix(names)  # noqa: RUF071  # these are no paths
        bracketed = endings.pop().removesuffix(")") if len(endings) == 1 else ""
        return bracketed or shared.rstrip(" :[-_") or " + ".join(names)


class LayerPicker(ComboBox):
    """One layer of some `kinds`, or none. The choice survives renaming and reordering.

    Attributes
    ----------
    layers : tuple of Layer
        What is chosen.
    picked, edited : Signal
        The choice changed; the choice changed, or a chosen layer's data or place did.
    """

    picked = Signal()
    edited = Signal()

    def __init__(self, viewer: Viewer, *kinds: type[Layer], empty: str = "none", **options: Any) -> None:
        self._viewer, self._kinds, self.null_string = viewer, kinds, empty
        self._listed: list[tuple[str, Any]] | None = None
        self.layers: tuple[Layer, ...] = ()
        super().__init__(nullable=True, **options)
        self.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.native.setMinimumContentsLength(8)
        self.changed.connect(self._on_changed)
        for name in ("inserted", "removed", "reordered", "renamed"):
            getattr(viewer.layers.events, name).connect(self.reset_choices)

    def reset_choices(self, *_: Any) -> None:
        """List the viewer's layers anew."""
        entries, wanted = self._entries(), self._wanted()
        with self.changed.blocked():
            if entries != self._listed:
                self._listed = entries
                self.native.clear()
                names = shortened([name for name, _ in entries], _LETTERS)
                self.choices = [(name, value) for name, (_, value) in zip(names, entries, strict=True)]
                for row, (name, _) in enumerate(entries, self.native.count() - len(entries)):
                    self.native.setItemData(row, f"<p>{escape(name)}</p>", Qt.ItemDataRole.ToolTipRole)
            self.native.setCurrentIndex(self.choices.index(wanted) if wanted in self.choices else 0)
        self._adopt()

    def _entries(self) -> list[tuple[str, Any]]:
        layers = [x for x in self._viewer.layers if isinstance(x, self._kinds) and not is_scaffolding(x)]
        return [(layer.name, layer) for layer in layers]

    def _wanted(self) -> Any:
        return _as_value(self.layers)

    def _on_changed(self) -> None:
        self._adopt()

    def _adopt(self) -> None:
        value = self.value
        layers = value.layers if isinstance(value, Channels) else () if value is None else (value,)
        if layers == self.layers:
            return
        for emitter in (getattr(x.events, name) for x in layers for name in _EDITS if name in x.events):
            emitter.connect(self._on_edit)  # weakly and for good, as napari is slow to disconnect
        self.layers = layers
        self.picked.emit()
        self.edited.emit()

    def _on_edit(self, event: Any) -> None:
        unfinished = str(getattr(event, "action", "")) in ("adding", "removing", "changing")
        if event.source in self.layers and not unfinished:
            self.edited.emit()


class ImagePicker(LayerPicker):
    """An Image layer, or several as its channels: `value` also takes a list of layers.

    Until the user chooses, it shows the first of the images number `suggest` that there is, once there are
    `among` images or more. Of those that were open before it, only the `newest` count, visible ones first.
    """

    def __init__(
        self,
        viewer: Viewer,
        *,
        suggest: Sequence[int] = (0,),
        among: int = 1,
        newest: int = 1,
        **options: Any,
    ) -> None:
        self.suggest, self._at_first, self._among = suggest, suggest, among
        self._custom: tuple[Layer, ...] = ()
        ranked = sorted(_own_images(viewer), key=lambda group: group[0].visible)
        self._earlier = {group[0].unique_id for group in ranked[:-newest]}
        super().__init__(viewer, Image, **options)

    @property
    def value(self) -> Any:
        """The chosen layer, `Channels`, or ``None``."""
        return ComboBox.value.fget(self)  # type: ignore[attr-defined]

    @value.setter
    def value(self, value: Any) -> None:
        self.suggest = ()
        if isinstance(value, list | tuple):
            self._custom = tuple(value)
            value = _as_value(self._custom)
            self.reset_choices()
        ComboBox.value.fset(self, value)  # type: ignore[attr-defined]

    @property
    def title(self) -> str:
        """The name of what is chosen."""
        return self.value.name

    @property
    def image(self) -> tuple[Layer, ...]:
        """The chosen layers, and then the other channels of the image that they were split from."""
        groups = [group for group in _split_images(self._viewer) if set(group) & set(self.layers)]
        return tuple(dict.fromkeys([*self.layers, *(layer for group in groups for layer in group)]))

    @property
    def identity(self) -> Hashable:
        """The same for all channels of one image, also once some of them have been closed."""
        for group in _split_images(self._viewer):
            for layer in group:
                _IDENTITIES.setdefault(layer, _IDENTITIES.get(group[0], group[0].unique_id))
        return _IDENTITIES.get(self.layers[0]) if self.layers else None

    @property
    def candidates(self) -> list[tuple[Layer, ...]]:
        """What could be chosen among the images that no widget made, the present choice first."""
        groups = _own_images(self._viewer)
        singles = [(layer,) for group in groups for layer in group]
        return [each for each in dict.fromkeys([self.layers, *groups, *singles]) if each]

    def _entries(self) -> list[tuple[str, Any]]:
        singles = super()._entries()
        groups = dict.fromkeys([*_split_images(self._viewer), self._custom, self.layers])
        whole = [Channels(g) for g in groups if len(g) > 1 and all(x in self._viewer.layers for x in g)]
        several = [
            (f"{each.name} ({len(each.layers)} channels)" + " " * i, each) for i, each in enumerate(whole)
        ]
        return singles + several + ([(_ASK, _ASK)] if len(singles) > 1 else [])

    def _wanted(self) -> Any:
        images = _own_images(self._viewer)
        if not images:  # the user starts afresh
            self.suggest = self._at_first
        if not self.suggest:
            return super()._wanted()
        images = [group for group in images if group[0].unique_id not in self._earlier] or images
        return _as_value(
            next((images[n] for n in self.suggest if len(images) >= max(n + 1, self._among)), ())
        )

    def _on_changed(self) -> None:
        self.suggest = ()
        if self.value == _ASK:
            layers = [layer for _, layer in super()._entries()]
            rows = ask_for_several(self.native, "Channels", [(x.name, x in self.layers) for x in layers])
            self.value = [layers[row] for row in rows] or self.layers
        self._adopt()


def _as_value(layers: tuple[Layer, ...]) -> Any:
    return Channels(layers) if len(layers) > 1 else next(iter(layers), None)


def _own_images(viewer: Viewer) -> list[tuple[Layer, ...]]:
    """The images that no widget made."""
    return [group for group in _split_images(viewer) if not is_output(group[0])]


def _split_images(viewer: Viewer) -> list[tuple[Layer, ...]]:
    """The viewer's images, each as the layers that its channels were split into."""
    images: list[tuple[Layer, ...]] = []
    for layer in viewer.layers:
        if isinstance(layer, Image):
            images.append(
                (*images.pop(), layer) if images and _is_next_channel(images[-1][0], layer) else (layer,)
            )
    return images


def _is_next_channel(first: Image, layer: Image) -> bool:
    if layer.blending != "additive" or layer.rgb or layer.data.shape != first.data.shape:
        return False
    bases = [each.data.base if isinstance(each.data, np.ndarray) else None for each in (first, layer)]
    same_file = layer.source.path is not None and layer.source.path == first.source.path
    return same_file or (bases[0] is not None and bases[0] is bases[1])
