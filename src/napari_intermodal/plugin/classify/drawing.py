"""The layers that show a classification."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any
from weakref import WeakKeyDictionary

from napari import Viewer
from napari.layers import Labels, Layer

from ..outputs import Shown, outputs_of
from ..specs import Specs, image_spec
from ..worker import Job
from .views import LABELS, OUTLINES, TINT, View
from .work import Outcome

MIXEDNESS, REGIONS = "mixedness", "regions"
_THIN_OUTLINES = 400  # in an image of more pixels across, an outline of one pixel is hard to see


class Drawing:
    """Shows the classes in a view. A layer keeps the look that its user gave it until the view changes."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self._shown = viewer, Shown(viewer)
        self._worn: WeakKeyDictionary[Layer, View] = WeakKeyDictionary()
        self._covering: bool | None = None
        viewer.dims.events.ndisplay.connect(self._drop_outlines, position="first")

    def show(self, outcome: Outcome, choice: str | int) -> None:
        """Add or update the layers."""
        view, inputs = self._view(outcome, choice), outcome.inputs
        covers = {each.id for each in inputs.channels if view.covers_image}
        self._shown.show(inputs.owner, class_layers(outcome, view), covers=covers)
        self.dress(outcome, choice)

    def dress(self, outcome: Outcome, choice: str | int) -> None:
        """Give the layers the look of a view, and hide or show the image."""
        view, layers = self._view(outcome, choice), outputs_of(self._viewer, outcome.inputs.owner)
        for key, layer in layers.items():
            if self._worn.get(layer) != view:
                view.dress(key, layer)
                self._worn[layer] = view
        if layers and self._covering not in (None, view.covers_image):
            for layer in self._viewer.layers:
                if layer.unique_id in {each.id for each in outcome.inputs.channels}:
                    layer.visible = not view.covers_image
        self._covering = view.covers_image

    def _view(self, outcome: Outcome, choice: str | int) -> View:
        solid = self._viewer.dims.ndisplay == outcome.result.grid.ndim == 3
        flat = self._viewer.dims.ndisplay == 2
        shown = TINT if choice == OUTLINES and not flat else choice
        width = 1 + (max(outcome.result.grid.shape) > _THIN_OUTLINES)
        return View(shown, solid, outcome.result.model.colours, outcome.ground, width)

    def _drop_outlines(self) -> None:
        """Before napari slices the layers for 3D, where it would warn of them."""
        for layer in list(self._worn) if self._viewer.dims.ndisplay == 3 else ():
            if isinstance(layer, Labels) and layer.contour:
                layer.contour = 0
                del self._worn[layer]


def class_layers(outcome: Outcome, view: View) -> Specs:
    """A layer for each class's memberships, and one of the strongest class in the same colours."""
    title, over, result = outcome.inputs.name, outcome.inputs.channels[0].axes, outcome.result
    surface: dict[str, Any] = {"contrast_limits": (0, 1), "rendering": "iso", "iso_threshold": 0.5}
    specs: Specs = {
        k: image_spec(outcome.image(membership), over, f"{title}: {name}", **surface, **view.look(k))
        for k, (membership, name) in enumerate(zip(result.memberships, result.model.names, strict=True))
    }
    look = view.look(LABELS)
    specs[LABELS] = image_spec(outcome.image(outcome.labels), over, f"{title} labels", kind="labels", **look)
    return specs


def extra_layers(outcome: Outcome, wanted: Collection[str], job: Job) -> Specs:
    """The map of how mixed each voxel is, and the watershed regions. This is for a worker."""
    title, over = outcome.inputs.name, outcome.inputs.channels[0].axes
    specs: Specs = {}
    if MIXEDNESS in wanted:
        job.report("Mapping the mixed voxels", 0)
        mixed, name = outcome.image(outcome.result.mixedness()), f"{title} mixedness"
        specs[MIXEDNESS] = image_spec(mixed, over, name, colormap="magma", contrast_limits=(0, 0.5))
    if REGIONS in wanted:
        job.report("Finding the regions", 0.5)
        specs[REGIONS] = image_spec(
            outcome.image(outcome.result.watershed()), over, f"{title} regions", kind="labels"
        )
    return specs
