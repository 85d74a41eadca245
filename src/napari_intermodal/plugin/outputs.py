"""The layers that widgets add, which a later run updates.

A preview has layers of its own, marked as such. While they are there, they stand in for the result's, which
are hidden and left as they are.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pint
from napari import Viewer
from napari.layers import Image, Layer

from .specs import LayerSpec, Specs, with_state

_SCAFFOLDING = "scaffolding"
_PREVIEW, _STALE = "PREVIEW ", "STALE "  # in front, since napari's list cuts long names
_MARK = "napari-intermodal preview"
_LOOK = ("colormap", "contrast_limits", "gamma", "blending", "opacity")


class _Place(NamedTuple):
    owner: Hashable
    key: Hashable
    name: str
    preview: bool


class _Delivery(NamedTuple):
    preview: bool
    previewed: set[Hashable]


# Not in a layer's metadata, since the duplicate that a user makes to keep a result would inherit that.
_PLACES: WeakKeyDictionary[Layer, _Place] = WeakKeyDictionary()
_HIDDEN_FOR: WeakKeyDictionary[Layer, Hashable] = WeakKeyDictionary()  # the owner whose preview hid a layer
_DELIVERY: ContextVar[_Delivery | None] = ContextVar("delivery", default=None)


class Previews:
    """Decides whether what a widget shows is a preview or a result.

    An owner that is a tuple with a previewed owner in it, such as ``("extras", owner)``, is previewed too.
    """

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._owners: set[Hashable] = set()

    @property
    def layers(self) -> list[Layer]:
        """Those of the preview that is in the viewer."""
        return _previews_of(self._viewer, self._owners)

    @contextmanager
    def previewing(self) -> Iterator[None]:
        """What the block shows is a preview."""
        with self._delivering(preview=True):
            yield

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """What the block shows is a result, and the preview ends."""
        _uncover(self._owners)
        try:
            with self._delivering(preview=False):
                yield
        finally:
            self.drop()

    def drop(self) -> None:
        """Remove the preview, and show what it hid."""
        owners, self._owners = self._owners, set()
        _drop_previews(self._viewer, owners)

    @contextmanager
    def _delivering(self, preview: bool) -> Iterator[None]:
        token = _DELIVERY.set(_Delivery(preview, self._owners))
        try:
            yield
        finally:
            _DELIVERY.reset(token)


class Shown:
    """Shows a widget's results, and can take an unfinished one back."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._previewed: Hashable = None
        self._last_preview: Specs = {}
        self._unfinished = False

    def show(
        self, owner: Hashable, layers: Specs, *, covers: Collection[Hashable] = (), finished: bool = True
    ) -> None:
        """An owner's first layers hide those that they stand in for, whose ids are `covers`."""
        preview = _is_previewed(self._viewer, owner)
        if not (preview and _previews_of(self._viewer, {owner})):
            self._last_preview = {}
            if self._previewed != owner:
                _drop_previews(self._viewer, {self._previewed})
        if not _outputs(self._viewer, owner, preview):
            for layer in self._viewer.layers:
                if layer.unique_id in covers:
                    _hide(layer, owner if preview else None)
        show_outputs(self._viewer, owner, layers, keep_others=not finished)
        self._previewed, self._unfinished = owner if preview else None, not finished
        if preview and finished:
            self._last_preview = layers

    def take_back(self) -> None:
        """Go back to the last finished preview, or to the result, or to none."""
        if self._unfinished:
            self._unfinished = False
            if self._last_preview and _previews_of(self._viewer, {self._previewed}):
                show_outputs(self._viewer, self._previewed, self._last_preview)
            else:
                _drop_previews(self._viewer, {self._previewed})


def is_output(layer: Layer) -> bool:
    """Whether a widget made this layer."""
    return layer in _PLACES


def is_preview(layer: Layer) -> bool:
    """Whether this layer is a preview, or a copy of one."""
    return _MARK in layer.metadata


def add_scaffolding(viewer: Viewer, layer: Layer) -> Layer:
    """Add a layer that only helps the user to point."""
    _PLACES[layer] = _Place(_SCAFFOLDING, layer.unique_id, layer.name, preview=False)
    return viewer.add_layer(layer)


def is_scaffolding(layer: Layer) -> bool:
    """Whether a widget shows this layer only for the moment, so that it is no input for anything."""
    return layer in _PLACES and (_PLACES[layer].preview or _PLACES[layer].owner == _SCAFFOLDING)


def as_preview(spec: LayerSpec) -> LayerSpec:
    """A layer whose name and metadata say that it is a preview."""
    return with_state(
        spec, name=_PREVIEW + spec.state["name"], metadata=spec.state.get("metadata", {}) | {_MARK: True}
    )


def mark_stale(layer: Layer) -> None:
    """Say in a layer's name that it shows an earlier result. An update takes the mark off."""
    layer.name = _STALE + layer.name.removeprefix(_STALE)


def release(layer: Layer) -> None:
    """Leave a layer to the user: no later run updates it."""
    del _PLACES[layer]


def outputs_of(viewer: Viewer, owner: Hashable) -> dict[Hashable, Layer]:
    """The layers that `show_outputs` put in the viewer for `owner`, by their keys; its preview's, if any."""
    return _outputs(viewer, owner, _is_previewed(viewer, owner))


def reveal(viewer: Viewer, layers: Iterable[Layer]) -> None:
    """Show layers again; those that a preview now stands in for, once it ends."""
    for layer in layers:
        place = _PLACES.get(layer)
        if place and not place.preview and _outputs(viewer, place.owner, preview=True):
            _HIDDEN_FOR[layer] = place.owner
        else:
            layer.visible = True


def show_outputs(viewer: Viewer, owner: Hashable, specs: Specs, *, keep_others: bool = False) -> list[Layer]:
    """Make `specs` the layers of `owner`: update those it has, drop the others, and return the new ones."""
    preview, delivery = _is_previewed(viewer, owner, showing=bool(specs)), _DELIVERY.get()
    had, twins, new = _outputs(viewer, owner, preview), _outputs(viewer, owner, not preview), []
    selected = list(viewer.layers.selection)
    if preview and specs and delivery:
        delivery.previewed.add(owner)
    for key, spec in specs.items():
        old, twin = had.pop(key, None), twins.get(key)
        spec = as_preview(_in_the_look_of(twin, spec)) if preview else spec
        if old is None and twin is not None and not preview and _can_become(twin, spec):
            _update(
                twin, with_state(spec, metadata=spec.state.get("metadata", {}))
            )  # napari is slow to add and remove layers
            _PLACES[twin] = _PLACES[twin]._replace(preview=False)
            new.append(twin)
        elif old is not None and _can_become(old, spec):
            _update(old, spec)
        else:
            layer = _created(spec)
            _PLACES[layer] = _Place(owner, key, spec.state["name"], preview)
            if old is None:
                viewer.layers.insert(_place_for(viewer, layer), layer)
                new.append(layer)
            else:
                _replace(viewer, old, layer)
    for stale in () if keep_others else had.values():
        viewer.layers.remove(stale)
    if preview and new:
        for layer in viewer.layers:
            if (place := _PLACES.get(layer)) and not place.preview and _belongs(place.owner, {owner}):
                _hide(layer, owner)
    _select(viewer, selected, [] if preview else new)
    return new


def _outputs(viewer: Viewer, owner: Hashable, preview: bool) -> dict[Hashable, Layer]:
    places = ((_PLACES[layer], layer) for layer in viewer.layers if layer in _PLACES)
    return {place.key: layer for place, layer in places if (place.owner, place.preview) == (owner, preview)}


def _belongs(owner: Hashable, owners: Collection[Hashable]) -> bool:
    return owner in owners or (isinstance(owner, tuple) and any(part in owners for part in owner))


def _previews_of(viewer: Viewer, owners: Collection[Hashable]) -> list[Layer]:
    return [x for x in viewer.layers if (at := _PLACES.get(x)) and at.preview and _belongs(at.owner, owners)]


def _is_previewed(viewer: Viewer, owner: Hashable, showing: bool = True) -> bool:
    """During a delivery, that decides. Later changes, such as a new name, go to whatever is on screen."""
    if (delivery := _DELIVERY.get()) and (showing or not delivery.preview):
        return delivery.preview
    places = (_PLACES[layer] for layer in viewer.layers if layer in _PLACES)
    return _belongs(owner, {place.owner for place in places if place.preview})


def _hide(layer: Layer, previewed: Hashable) -> None:
    if layer.visible and previewed is not None:
        _HIDDEN_FOR[layer] = previewed
    layer.visible = False


def _uncover(owners: Collection[Hashable]) -> None:
    for layer, owner in list(_HIDDEN_FOR.items()):
        if _belongs(owner, owners):
            del _HIDDEN_FOR[layer]
            layer.visible = True


def _drop_previews(viewer: Viewer, owners: Collection[Hashable]) -> None:
    _uncover(owners)
    for layer in _previews_of(viewer, owners):
        viewer.layers.remove(layer)


def _in_the_look_of(result: Layer | None, spec: LayerSpec) -> LayerSpec:
    """A preview looks as the user has made the result look."""
    if not isinstance(result, Image) or not _can_become(result, spec):
        return spec
    look = {name: getattr(result, name) for name in _LOOK if name not in spec.state}
    return LayerSpec(spec.kind, spec.data, spec.state, spec.style | look)


def _created(spec: LayerSpec) -> Layer:
    properties = spec.state | spec.style
    contour = properties.pop("contour", 0)  # the one look that a Labels layer takes only once it exists
    layer = Layer.create(spec.data, properties, spec.kind)
    if contour:
        layer.contour = contour
    return layer


def _select(viewer: Viewer, selected: list[Layer], new: list[Layer]) -> None:
    """The first new layer takes the selection, but not while the user is placing points, or painting."""
    kept = [layer for layer in selected if layer in viewer.layers]
    if new and all(isinstance(layer, Image) and not is_output(layer) for layer in kept):
        kept = [layer for layer in new if layer.visible][:1]
    if (kept or not selected) and set(kept) != set(viewer.layers.selection):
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
    elif layer.name.startswith(_STALE):
        layer.name = layer.name.removeprefix(_STALE)
    state["units"] = tuple(map(pint.get_application_registry().Unit, state["units"]))
    for key, value in state.items():
        if not _is_set(layer, key, value):  # most setters redraw, changed or not
            setattr(layer, key, value)


def _is_set(layer: Layer, key: str, value: Any) -> bool:
    if key in ("units", "colormap"):  # numpy cannot compare units, and nothing compares colormaps
        return key == "units" and layer.units == value
    return np.array_equal(layer.affine.affine_matrix if key == "affine" else getattr(layer, key), value)
