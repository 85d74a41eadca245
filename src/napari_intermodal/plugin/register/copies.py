"""The copies that Forwards and Backwards make, which follow each new result."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

from napari.layers import Layer

from ..outputs import mark_stale, outputs_of, release, show_outputs
from ..specs import LayerSpec
from ..workbench import Workbench
from .carry import Carrier


@dataclass(eq=False)
class _Copy:
    original: Hashable
    backwards: bool
    follows: Hashable
    edited: bool = False

    @property
    def owner(self) -> Hashable:
        return "moved", self.original, self.backwards

    def on_edit(self, event: Any) -> None:
        self.edited = True


class Copies:
    """A copy that cannot follow, since its original is gone or the user has edited it, is marked stale."""

    def __init__(self, bench: Workbench) -> None:
        self._bench, self._viewer = bench, bench.viewer
        self._copies: dict[Hashable, _Copy] = {}

    def make(self, layer: Layer, carrier: Carrier, backwards: bool, follows: Hashable) -> None:
        """Move a copy of a layer. It follows the later results of the owner `follows`."""
        copy = _Copy(layer.unique_id, backwards, follows)
        if (earlier := self._copies.get(copy.owner)) and earlier.edited and self._layer_of(earlier):
            release(self._layer_of(earlier))
        self._move(copy, layer, carrier, [])

    def follow(self, carrier: Carrier, owner: Hashable) -> None:
        """Move the copies of this owner's earlier results anew. Until then, they are stale."""
        own = [copy for copy in self._copies.values() if copy.follows == owner and self._layer_of(copy)]
        for copy in own:
            mark_stale(self._layer_of(copy))
        self._move_next(carrier, [copy for copy in own if not copy.edited])

    def _layer_of(self, copy: _Copy) -> Any:
        return outputs_of(self._viewer, copy.owner).get(0)

    def _move_next(self, carrier: Carrier, waiting: list[_Copy]) -> None:
        """One after the other, since a copy may be another's original."""
        layers = {layer.unique_id: layer for layer in self._viewer.layers}
        if waiting := [copy for copy in waiting if copy.original in layers and self._layer_of(copy)]:
            with self._bench.reporting():
                self._move(waiting[0], layers[waiting[0].original], carrier, waiting[1:], lane="copies")

    def _move(
        self, copy: _Copy, layer: Layer, carrier: Carrier, waiting: list[_Copy], lane: Hashable = None
    ) -> None:
        mover = carrier.reversed() if copy.backwards else carrier
        work = mover.work_for(layer, f"{layer.name} moved" + " back" * copy.backwards)
        self._bench.runner.submit(work, partial(self._show, copy, carrier, waiting), lane or copy.owner)

    def _show(self, copy: _Copy, carrier: Carrier, waiting: list[_Copy], spec: LayerSpec) -> None:
        if not copy.edited:
            show_outputs(self._viewer, copy.owner, {0: spec})
            self._copies[copy.owner], copy.edited = copy, False
            events = self._layer_of(copy).events
            for name in {"data", "paint"}.intersection(events):
                getattr(events, name).connect(copy.on_edit)
        self._move_next(carrier, waiting)
