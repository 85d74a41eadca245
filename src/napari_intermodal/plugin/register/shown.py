"""Keeps the viewer's layers in step with the runs."""

from __future__ import annotations

from collections.abc import Hashable

from napari import Viewer

from ..outputs import outputs_of, show_outputs
from .drawing import Specs
from .inputs import Inputs


class Shown:
    """Shows finished and unfinished results, and can take an unfinished one back."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._finished: dict[Hashable, Specs] = {}
        self._unfinished: Inputs | None = None

    def show(self, inputs: Inputs, layers: Specs, *, finished: bool) -> None:
        """The first result of a source takes its place on screen."""
        if not outputs_of(self._viewer, inputs.owner):
            self._set_source_visible(inputs, False)
        show_outputs(self._viewer, inputs.owner, layers)
        self._unfinished = None if finished else inputs
        if finished:
            self._finished = {inputs.owner: layers}

    def take_back(self) -> None:
        """Go back to the last finished result, or to none."""
        inputs, self._unfinished = self._unfinished, None
        if inputs is not None:
            show_outputs(self._viewer, inputs.owner, self._finished.get(inputs.owner, {}))
            if inputs.owner not in self._finished:
                self._set_source_visible(inputs, True)

    def _set_source_visible(self, inputs: Inputs, visible: bool) -> None:
        ids = {each.id for each in inputs.source} - {each.id for each in inputs.target}
        for layer in self._viewer.layers:
            if layer.unique_id in ids:
                layer.visible = visible
