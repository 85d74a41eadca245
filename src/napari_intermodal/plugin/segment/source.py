"""Where the atlas comes from: layers, files, or BrainGlobe."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

from magicgui.widgets import ComboBox, FileEdit, LineEdit
from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import Signal

from ...atlas.reference.atlas import Atlas
from ...atlas.reference.header import stated_orientation
from ...runtime.errors import InputError
from ..axes import layer_shape
from ..layers import snapshot
from ..outputs import is_output
from ..panels.basics import Panel
from ..panels.pickers import LayerPicker

MakeAtlas = Callable[[], Atlas]
"""Opens the atlas, in a worker."""

_ORIENTATION = (
    "The side at which each axis of the atlas starts: anterior or posterior, superior or inferior, "
    "and left or right. Empty, it is what the header of a NIfTI file states, and else asr."
)


class AtlasSource(Panel):
    """The fields that name an atlas. A Labels layer may bring its ontology, as ``metadata["ontology"]``."""

    changed = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._opened: MakeAtlas | None = None
        self.kind = ComboBox(choices=["layers", "files", "BrainGlobe"])
        self.reference = LayerPicker(viewer, Image, tooltip="What the atlas's tissue looks like.")
        self.labels = LayerPicker(viewer, Labels, Image, tooltip="The id of each pixel's region.")
        self.reference_file, self.labels_file = (
            file_field("The reference image."),
            file_field("The image of ids."),
        )
        self.ontology = file_field("Optional: a CSV table of id, name, acronym, parent and colour.", "*.csv")
        self.orientation = LineEdit(tooltip=_ORIENTATION)
        self.orientation.native.setPlaceholderText("as in the header, or asr")
        self.name = LineEdit(value="allen_mouse_25um", tooltip="It is downloaded on its first use.")
        self._fields = (
            (self.kind, "from", self.kind.choices),
            (self.reference, "reference", ("layers",)),
            (self.labels, "labels", ("layers",)),
            (self.reference_file, "reference", ("files",)),
            (self.labels_file, "labels", ("files",)),
            (self.ontology, "ontology", ("layers", "files")),
            (self.orientation, "orientation", ("layers", "files")),
            (self.name, "name", ("BrainGlobe",)),
        )
        for field, label, _ in self._fields:
            self.add(field, label=label)
            (field.edited if isinstance(field, LayerPicker) else field.changed).connect(self._on_change)
        viewer.layers.events.inserted.connect(self.suggest)
        self._on_change()
        self.suggest()

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The layers that the atlas is made of."""
        return (*self.reference.layers, *self.labels.layers) if self.kind.value == "layers" else ()

    @property
    def key(self) -> Hashable:
        """Tells one atlas from another, whatever its regions are called."""
        files = path_in(self.reference_file), path_in(self.labels_file)
        named = {"layers": tuple(x.unique_id for x in self.layers), "files": files}
        return named.get(self.kind.value, self.name.value.strip()), self.orientation.value.strip()

    def read(self) -> MakeAtlas:
        """What the fields name. It is opened once, until they change."""
        if self._opened is None:
            self._opened = cache(self._opener())
        return self._opened

    def suggest(self, *_: Any) -> None:
        """While nothing is chosen, take a Labels layer and the nearest image of its shape below it."""
        if self.reference.layers or self.labels.layers:
            return
        images: list[Layer] = []
        for layer in self._viewer.layers:
            if isinstance(layer, Image) and not is_output(layer):
                images.append(layer)
            elif isinstance(layer, Labels) and not is_output(layer) and len(images) > 1:
                for image in reversed(images):
                    if layer_shape(image) == layer_shape(layer):
                        self.reference.reset_choices()
                        self.labels.reset_choices()
                        self.reference.value, self.labels.value = image, layer
                        return

    def _opener(self) -> MakeAtlas:
        name, ontology = self.name.value.strip(), path_in(self.ontology)
        if self.kind.value == "BrainGlobe":
            if not name:
                raise InputError("The atlas has no name. Type one, such as allen_mouse_25um.")
            return lambda: Atlas.from_brainglobe(name)
        images: list[Any] = [path_in(self.reference_file), path_in(self.labels_file)]
        if self.kind.value == "layers":
            images = [x.value and snapshot(x.value).image for x in (self.reference, self.labels)]
            ontology = ontology or (self.labels.value and self.labels.value.metadata.get("ontology"))
        if None in images:
            raise InputError("There is no atlas yet. Choose its reference and its labels under Atlas.")
        code = self.orientation.value.strip()
        # Another plugin's reader may have put the axes in another order.
        sources = [x.source for x in self.layers if x.source.reader_plugin == "napari-intermodal"]
        files = [source.path for source in sources if source.path]
        return lambda: Atlas(
            *images, ontology=ontology, orientation=code or stated_orientation(*filter(os.path.exists, files))
        )

    def _on_change(self) -> None:
        self._opened = None
        for field, _, kinds in self._fields:
            self.show_row(field, self.kind.value in kinds)
        self.changed.emit()


def file_field(tooltip: str, kinds: str | None = None) -> FileEdit:
    """A path with a small button to choose it."""
    field = FileEdit(tooltip=tooltip, filter=kinds)
    field.choose_btn.text = "…"
    return field


def path_in(field: FileEdit) -> Any:
    """What a field holds, without the quotes of a pasted path; ``None`` if it is empty."""
    return field.line_edit.value.strip().strip('"') or None
