"""What the landmark mode needs of the widget that it serves."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from napari.layers import Layer

from ....geometry.grid import Grid
from ...layers import Snapshot
from .pairs import SIDES, SOURCE, PointPair

_PLAIN_MISS = (4.0, 1 / 100)  # a gap that shows in the overlay: in pixels, and of the target's side


@dataclass(frozen=True, eq=False)
class Side:
    """One image: the `layers` that were picked, all the `channels` that belong to them, and its geometry."""

    layers: tuple[Layer, ...]
    channels: tuple[Layer, ...]
    image: Snapshot
    role: str

    @property
    def grid(self) -> Grid:
        """Its pixels."""
        return self.image.image.grid


class Fit(Protocol):
    """A result, and what it made of the pairs that it was given."""

    @property
    def settings(self) -> Any:
        """Of the registration."""

    @property
    def grids(self) -> Sequence[Grid]:
        """The source's and the target's."""

    @property
    def errors(self) -> dict[PointPair, float]:
        """How far off each pair is, in the source's world."""

    @property
    def wrong(self) -> list[PointPair]:
        """The pairs that contradict the images and the other pairs."""

    @property
    def overruled(self) -> list[PointPair]:
        """The pairs that were weighed against the images, and that the result still plainly misses."""

    def across(self, side: int, points: np.ndarray) -> np.ndarray:
        """Where it puts (..., ndim) array indices of one side on the other."""


class Subject:
    """The two images that pairs are placed in.

    Attributes
    ----------
    roles : (str, str)
        What the user calls the source and the target.
    first : int
        The side that the mode shows first.
    """

    roles: tuple[str, str] = SIDES
    first = SOURCE

    @property
    def key(self) -> Hashable:
        """Tells these images from others; each key has its own pairs."""
        raise NotImplementedError

    @property
    def has_view(self) -> bool:
        """Whether the widget is showing something else in place of the images."""
        return False

    def grids(self) -> Sequence[Grid]:
        """Those whose worlds the points of a file are in."""
        raise NotImplementedError

    def enter(self) -> list[Side]:
        """The source and the target, as layers in the viewer."""
        raise NotImplementedError

    def leave(self) -> None:
        """Remove what `enter` added."""

    def clear_view(self) -> None:
        """The mode is about to choose the layers to show."""

    def owns(self, outcome: Any) -> bool:
        """Whether a result is of these images."""
        raise NotImplementedError

    def moved(self, outcome: Any) -> list[Layer]:
        """The layers that show a result's source on the target."""
        raise NotImplementedError

    def viewed(self) -> list[Layer]:
        """The layers that show both sides at once."""
        return []


def plainly_missed(misses: np.ndarray, target: Grid) -> np.ndarray:
    """Which of these distances in the target's world show in the overlay."""
    n_pixels, share = _PLAIN_MISS
    return misses > max(n_pixels * target.spacing.min(), share * target.extent.max())
