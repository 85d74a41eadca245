"""The atlas and the section, as the landmark mode sees them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from napari import Viewer
from napari.layers import Layer

from ...geometry.grid import Grid
from ...runtime.errors import InputError
from ..axes import roles_over
from ..layers import snapshot
from ..outputs import add_scaffolding, outputs_of
from ..register.landmarks.pairs import TARGET
from ..register.landmarks.subject import Side, Subject
from .drawing import LABELS, atlas_layers
from .work import Outcome


class AtlasAndSection(Subject):
    """Those of the last `outcome`. The atlas is shown whole, so that a point can be put at any depth."""

    roles = ("atlas", "section")
    first = TARGET

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self.outcome: Outcome | None = None
        self._added: list[Layer] = []

    @property
    def key(self) -> Hashable:
        """The outcome's."""
        return self.outcome and self.outcome.inputs.key

    def grids(self) -> Sequence[Grid]:
        """The atlas's own world, and the section's; in a series, with the index in front."""
        assert self.outcome is not None
        return self.outcome.grids

    def enter(self) -> list[Side]:
        """Add the atlas's plates. A series counts as a volume, so that a point has its section's index."""
        assert self.outcome is not None
        channels = self.outcome.inputs.channels
        layers = tuple(x for each in channels for x in self._viewer.layers if x.unique_id == each.id)
        if not layers:
            raise InputError("The section has been closed. Open it, and segment it again.")
        roles = [
            "z" if role in ("time", "sections") else role for role in roles_over(layers[0], channels[0].axes)
        ]
        selected = list(self._viewer.layers.selection)
        self._added = [add_scaffolding(self._viewer, layer) for layer in atlas_layers(self.outcome)]
        self._viewer.layers.selection = selected
        atlas = snapshot(self._added[0], ["z"] * (self._added[0].ndim - 2))
        return [
            Side(tuple(self._added), tuple(self._added), atlas, self.roles[0]),
            Side(layers, layers, snapshot(layers[0], roles), self.roles[1]),
        ]

    def leave(self) -> None:
        """Remove the plates."""
        added, self._added = self._added, []
        for layer in added:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def owns(self, outcome: Outcome) -> bool:
        """Only the last."""
        return outcome is self.outcome

    def moved(self, outcome: Outcome) -> list[Layer]:
        """The regions' outlines."""
        layer = outputs_of(self._viewer, outcome.inputs.owner).get(LABELS)
        return [] if layer is None else [layer]
