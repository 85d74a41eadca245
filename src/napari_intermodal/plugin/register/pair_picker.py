"""The source and the target, and what their axes are."""

from __future__ import annotations

from typing import Any

from napari import Viewer
from napari.layers import Layer

from ...runtime.errors import InputError
from ..axes import ROLES, layer_shape
from ..layers import Snapshot
from ..panels.pickers import ImagePicker
from ..panels.roles import RolesRow


class PairPicker:
    """Two pickers, each over its row of axes. A source without a target is aligned to its own frames."""

    def __init__(self, viewer: Viewer) -> None:
        tip = "The image that stays where it is. Without one, the source's frames are aligned to one another."
        self._dims = viewer.dims
        self.source = ImagePicker(
            viewer, name="source", suggest=(1, 0), newest=2, tooltip="The image that moves."
        )
        self.target = ImagePicker(
            viewer, name="target", among=2, newest=2, empty="none: align the frames", tooltip=tip
        )
        self.source_axes = RolesRow(self.source, self._source_is_likely_a_series)
        self.target_axes = RolesRow(self.target, self._target_is_likely_a_series)
        self.rows: list[Any] = [self.source, self.source_axes, self.target, self.target_axes]
        self.target.edited.connect(self.source_axes.guess)
        self.source_axes.edited.connect(self.target_axes.guess)

    @property
    def layers(self) -> list[Layer]:
        """All that are chosen."""
        return [*self.source.layers, *self.target.layers]

    @property
    def own_frames(self) -> bool:
        """Whether the source is a series to be aligned to itself."""
        return self.source_axes.is_series and self.target.layers in ((), self.source.layers)

    def series_size(self) -> tuple[int, list[str]]:
        """The source's number of frames, and the names of its channels."""
        first = self.source.layers[0]
        sizes = dict(zip(map(ROLES.get, self.source_axes.roles), layer_shape(first), strict=False))
        names = [layer.name for layer in self.source.layers] if self.source.layers[1:] else []
        return sizes["T"], names or [f"channel {index}" for index in range(sizes.get("C", 0))]

    def sliders(self) -> dict[str, int]:
        """The source's frame and the target's plane that are on screen."""
        frames = self.source_axes.sliders(self._dims) if self.source_axes.is_series else {}
        return frames | self.target_axes.sliders(self._dims)

    def read(self) -> tuple[tuple[Snapshot, ...], tuple[Snapshot, ...]]:
        """The layers of the source and of the target; `InputError` if their axes do not go together."""
        source = self.source_axes.read()
        if self.own_frames:
            return source, ()
        target = self.target_axes.read()
        ndims = [side[0].image.grid.ndim for side in (source, target)]
        frames = [side[0].axes["T"].size if "T" in side[0].axes else 1 for side in (source, target)]
        if ndims[0] != ndims[1]:
            raise InputError(
                "The source is {}D and the target is {}D. ".format(*ndims)
                + "If an axis is time, sections or channels, say so under its layer; or take one plane."
            )
        if self.target_axes.is_series and not (self.source_axes.is_series and frames[0] == frames[1]):
            raise InputError(
                f"The target has {frames[1]} frames, but the source has {frames[0]}. "
                "Choose series of the same length, or one image as the target."
            )
        return source, target

    def _source_is_likely_a_series(self) -> bool:
        return self.target.layers in ((), self.source.layers) or self.target.layers[0].ndim == 2

    def _target_is_likely_a_series(self) -> bool:
        return self.source_axes.is_series and len({layer.ndim for layer in self.layers}) == 1
