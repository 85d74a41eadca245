"""The source and the target, and what their axes are."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from napari import Viewer
from napari.layers import Layer

from ...runtime.errors import InputError
from ..axes import ROLES, guess_roles, layer_shape, stated_role
from ..layers import Snapshot
from ..panels.channel import ChannelRow
from ..panels.pickers import ImagePicker
from ..panels.roles import RolesRow

_ONLY_Z = (
    "There is no target, and the source's planes are taken as z, so it is one volume. Choose a target. "
    "To align the planes to one another, say beside axes that they are time or sections."
)


class PairPicker:
    """Two pickers, each over its axes and channel. A series without a target is aligned to its own frames."""

    def __init__(self, viewer: Viewer) -> None:
        tip = "The image that stays where it is. Without one, the source's frames are aligned to one another."
        self._dims = viewer.dims
        self.source = ImagePicker(
            viewer, name="source", suggest=(1, 0), newest=2, tooltip="The image that moves."
        )
        self.target = ImagePicker(
            viewer, name="target", among=2, newest=2, empty="none: align the frames", tooltip=tip
        )
        self.source_axes, self.target_axes = RolesRow(self.source), RolesRow(self.target)
        self.source_channel = ChannelRow(self.source, self.source_axes)
        self.target_channel = ChannelRow(self.target, self.target_axes)
        self.sides = (
            (self.source, self.source_axes, self.source_channel),
            (self.target, self.target_axes, self.target_channel),
        )
        self.rows: list[Any] = [row for side in self.sides for row in side]
        self.source_axes.edited.connect(self._match_axes)
        self.target.picked.connect(self._match_axes)

    @property
    def layers(self) -> list[Layer]:
        """All that are chosen."""
        return [*self.source.layers, *self.target.layers]

    @property
    def key(self) -> Hashable:
        """Tells one pair of images from another. Which channel is picked counts only within one image."""
        images = [(picker.identity, axes.roles) for picker, axes, _ in self.sides]
        channels = [(tuple(x.unique_id for x in picker.layers), row.value) for picker, _, row in self.sides]
        return tuple(images), tuple(channels) if images[0] == images[1] else None

    @property
    def own_frames(self) -> bool:
        """Whether the source is a series to be aligned to itself."""
        return self.source_axes.is_series and self._is_alone

    def series_size(self) -> tuple[int, list[str]]:
        """The source's number of frames, and the names of its channels."""
        first = self.source.layers[0]
        sizes = dict(zip(map(ROLES.get, self.source_axes.roles), layer_shape(first), strict=False))
        names = [layer.name for layer in self.source.layers] if self.source.layers[1:] else []
        if self.source_channel.value is not None:
            return sizes["T"], []
        return sizes["T"], names or [f"channel {index}" for index in range(sizes.get("C", 0))]

    def sliders(self) -> dict[str, int]:
        """The source's frame and the target's plane that are on screen."""
        frames = self.source_axes.sliders(self._dims) if self.source_axes.is_series else {}
        return frames | self.target_axes.sliders(self._dims)

    def read(self) -> tuple[tuple[Snapshot, ...], tuple[Snapshot, ...]]:
        """The layers of the source and of the target; `InputError` if their axes do not go together."""
        source = self.source_channel.read()
        if self.own_frames:
            return source, ()
        if not self.target.layers and "z" in self.source_axes.roles:
            raise InputError(_ONLY_Z)
        target = self.target_channel.read()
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

    @property
    def _is_alone(self) -> bool:
        same_channel = self.source_channel.value == self.target_channel.value
        return not self.target.layers or (self.target.layers == self.source.layers and same_channel)

    def _match_axes(self) -> None:
        """What the user says of the source's axes holds for a target with as many that states none."""
        self.target_axes.guess()
        if self.target.layers and len(roles := self.source_axes.roles) == len(self.target_axes):
            target, chosen = self.target.layers[0], self.source.layers
            silent = all(stated_role(target, axis) is None for axis in range(len(roles)))
            said = bool(chosen) and chosen[0].ndim == target.ndim and roles != guess_roles(chosen[0])
            if silent and (said or self.source_axes.is_series):
                self.target_axes.roles = roles
