"""The layers that widgets add, which a later run updates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from weakref import WeakKeyDictionary

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from .layers import LayerSpec

# Not in a layer's metadata, since the duplicate that a user makes to keep a result would inherit that.
_PLACES: WeakKeyDictionary[Layer, tuple[Hashable, Hashable]] = WeakKeyDictionary()


def is_output(layer: Layer) -> bool:
    """Whether a widget made this layer."""
    return layer in _PLACES


def outputs_of(viewer: Viewer, owner: Hashable) -> dict[Hashable, Layer]:
    """The layers that `show_outputs` put in the viewer for `owner`, by their keys."""
    places = ((layer, *_PLACES[layer]) for layer in viewer.layers if layer in _PLACES)
    return {key: layer for layer, whose, key in places if whose == owner}


def show_outputs(viewer: Viewer, owner: Hashable, specs: Mapping[Hashable, LayerSpec]) -> list[Layer]:
    """Make `specs` the layers of `owner`: update those it has, drop the others, and return the new ones."""
    had, new = outputs_of(viewer, owner), []
    selected = list(viewer.layers.selection)
    for key, spec in specs.items():
        old = had.pop(key, None)
        if old is not None and _can_become(old, spec):
            _update(old, spec)
            continue
        layer = Layer.create(spec.data, spec.state | spec.style, spec.kind)
        _PLACES[layer] = owner, key
        viewer.layers.insert(_place_for(viewer, layer) if old is None else viewer.layers.index(old), layer)
        if old is None:
            new.append(layer)
        else:
            viewer.layers.remove(old)
    for stale in had.values():
        viewer.layers.remove(stale)
    kept = [layer for layer in selected if layer in viewer.layers]
    if new and all(isinstance(layer, Image) and not is_output(layer) for layer in kept):
        kept = new[:1]  # but not while the user is placing points, or painting
    if kept and set(kept) != set(viewer.layers.selection):
        viewer.layers.selection = kept
    return new


def _place_for(viewer: Viewer, layer: Layer) -> int:
    """An image goes above the other images, but below what is drawn on them."""
    images = [index for index, other in enumerate(viewer.layers) if isinstance(other, Image)]
    return images[-1] + 1 if images and isinstance(layer, Image) else len(viewer.layers)


def _can_become(layer: Layer, spec: LayerSpec) -> bool:
    """Napari fixes a layer's kind, its colour axis and its pyramid when it makes it."""
    return (
        spec.kind in ("image", "labels", "vectors")
        and type(layer).__name__.lower() == spec.kind
        and layer.ndim == len(spec.state["scale"])
        and getattr(layer, "rgb", False) == spec.style.get("rgb", False)
        and not (layer.multiscale or spec.style.get("multiscale"))
    )


def _update(layer: Layer, spec: LayerSpec) -> None:
    layer.data = spec.data
    for name, value in spec.state.items():
        now = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if name == "units" or not np.array_equal(now, value):  # most setters redraw, changed or not
            setattr(layer, name, value)
