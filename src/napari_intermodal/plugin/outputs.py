"""The layers that widgets add, which a later run updates."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pint
from napari import Viewer
from napari.layers import Image, Layer

from .specs import LayerSpec, Specs


class _Place(NamedTuple):
    owner: Hashable
    key: Hashable
    name: str


# Not in a layer's metadata, since the duplicate that a user makes to keep a result would inherit that.
_PLACES: WeakKeyDictionary[Layer, _Place] = WeakKeyDictionary()


class Shown:
    """Shows a widget's results, and can take an unfinished one back."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._finished: dict[Hashable, Specs] = {}
        self._unfinished: tuple[Hashable, Collection[Hashable]] | None = None

    def show(
        self, owner: Hashable, layers: Specs, *, covers: Collection[Hashable] = (), finished: bool = True
    ) -> None:
        """An owner's first result hides the layers that it stands in for, whose ids are `covers`."""
        if self._unfinished is not None and self._unfinished[0] != owner:
            self.take_back()
        if not outputs_of(self._viewer, owner):
            self._set_visible(covers, False)
        show_outputs(self._viewer, owner, layers, keep_others=not finished)
        self._unfinished = None if finished else (owner, covers)
        if finished:
            self._finished = {owner: layers}

    def take_back(self) -> None:
        """Go back to the last finished result, or to none."""
        if self._unfinished is not None:
            (owner, covers), self._unfinished = self._unfinished, None
            show_outputs(self._viewer, owner, self._finished.get(owner, {}))
            if owner not in self._finished:
                self._set_visible(covers, True)

    def _set_visible(self, ids: Collection[Hashable], visible: bool) -> None:
        for layer in self._viewer.layers:
            if layer.unique_id in ids:
                layer.visible = visible


def is_output(layer: Layer) -> bool:
    """Whether a widget made this layer."""
    return layer in _PLACES


def outputs_of(viewer: Viewer, owner: Hashable) -> dict[Hashable, Layer]:
    """The layers that `show_outputs` put in the viewer for `owner`, by their keys."""
    return {_PLACES[x].key: x for x in viewer.layers if x in _PLACES and _PLACES[x].owner == owner}


def show_outputs(viewer: Viewer, owner: Hashable, specs: Specs, *, keep_others: bool = False) -> list[Layer]:
    """Make `specs` the layers of `owner`: update those it has, drop the others, and return the new ones."""
    had, new = outputs_of(viewer, owner), []
    selected = list(viewer.layers.selection)
    for key, spec in specs.items():
        old = had.pop(key, None)
        if old is not None and _can_become(old, spec):
            _update(old, spec)
            continue
        layer = Layer.create(spec.data, spec.state | spec.style, spec.kind)
        _PLACES[layer] = _Place(owner, key, spec.state["name"])
        if old is None:
            viewer.layers.insert(_place_for(viewer, layer), layer)
            new.append(layer)
        else:
            _replace(viewer, old, layer)
    for stale in () if keep_others else had.values():
        viewer.layers.remove(stale)
    _select(viewer, selected, new)
    return new


def _select(viewer: Viewer, selected: list[Layer], new: list[Layer]) -> None:
    """The first new layer takes the selection, but not while the user is placing points, or painting."""
    kept = [layer for layer in selected if layer in viewer.layers]
    if new and all(isinstance(layer, Image) and not is_output(layer) for layer in kept):
        kept = [layer for layer in new if layer.visible][:1]
    if kept and set(kept) != set(viewer.layers.selection):
        viewer.layers.selection = kept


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


def _replace(viewer: Viewer, old: Layer, new: Layer) -> None:
    name, new.visible = new.name, old.visible
    viewer.layers.insert(viewer.layers.index(old), new)
    viewer.layers.remove(old)
    new.name = name  # napari numbered it while the old one was there


def _update(layer: Layer, spec: LayerSpec) -> None:
    if layer.data is not spec.data:
        layer.data = spec.data
    state = dict(spec.state)
    if (name := state.pop("name")) != _PLACES[layer].name:  # else the user's own name for it stays
        layer.name, _PLACES[layer] = name, _PLACES[layer]._replace(name=name)
    state["units"] = tuple(map(pint.get_application_registry().Unit, state["units"]))
    for key, value in state.items():
        if not _is_set(layer, key, value):  # most setters redraw, changed or not
            setattr(layer, key, value)


def _is_set(layer: Layer, key: str, value: Any) -> bool:
    if key in ("units", "colormap"):  # numpy cannot compare units, and nothing compares colormaps
        return key == "units" and layer.units == value
    return np.array_equal(layer.affine.affine_matrix if key == "affine" else getattr(layer, key), value)
