"""A source and a target as the methods see them, and what a deformable method gives back."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...geometry.field import Field
from ...geometry.grid import Grid
from ...geometry.image import Image
from ...geometry.pixels import LEAST_SIDE, Pixels, pitch_for, shape_at_pitch
from ...geometry.transform import Transform
from ...runtime.errors import InputError
from ...runtime.stages import KeptStages, Once
from ..hmm.model import HmmModel
from ..settings import AffineSettings
from .components import principal_signal
from .cues import Cues
from .details import HeldDetail, TiledDetail
from .features import detail, with_classes
from .fields import carried
from .pyramid import Pyramid, cropped_to_valid, magnification

_KEPT_LEVELS = 24  # of detail, the latest; Live would otherwise pile them up
_EQUAL = 0.999  # so that rounding does not decide between images of one size
_SCALES_AN_OCTAVE = 3  # to which magnifications are rounded, so that few levels of the source are made
_SMALLER = 1.5  # the source sets the pitch only if it is this many times narrower than the target
_MOST_EXCESS = 16  # times the pixels asked for, which the target may then have
_MAX_CLASSES = 32  # as in `HmmSettings`
_EMPTY = 1e-3  # of the largest sum of memberships; a pixel with less has none
_HELD_PIXELS = 4.2e6  # the default budget; features and detail take 80 bytes a pixel

Preview = Callable[[Transform], object]
"""Shown the transform so far, after each level."""


class Side:
    """One image of a pair, cropped to its valid pixels.

    Attributes
    ----------
    channels : Pixels
        Every channel, as the entry check gave it.
    signal : Pyramid
        The few combinations of channels that show structure.
    cues : Cues
        What the start and the verdict compare.
    features : callable
        Gives the `Pyramid` of the signal and its soft classes; of a huge image, from a coarser level on.
    """

    def __init__(self, pixels: Pixels, name: str) -> None:
        self.channels = cropped_to_valid(pixels)
        if pixels.valid.sum() < LEAST_SIDE**2 or sorted(self.channels.grid.shape)[-2] < LEAST_SIDE:
            raise InputError(
                f"The {name} has too few pixels to register. "
                f"Give it at least {LEAST_SIDE} x {LEAST_SIDE} that count."
            )
        self.signal = Pyramid(principal_signal(self.channels))
        self.cues = Cues(self.signal)
        self.grid = self.channels.grid
        self.features = Once(partial(_features, self.signal))
        self._details: dict[tuple[int, ...], Once[Pixels]] = {}
        self._lock = threading.Lock()

    def compared(self, pitch: float) -> HeldDetail | TiledDetail:
        """Like `detail`, also where that is finer than the `features`."""
        if math.prod(shape_at_pitch(self.grid, pitch)) > self.features().grid.size:
            return TiledDetail(self.signal.at(pitch))
        return HeldDetail(self.detail(pitch))

    def detail(self, pitch: float) -> Pixels:
        """The detail of the image's features at about `pitch` world units; the latest few are kept."""
        shape, features = shape_at_pitch(self.grid, pitch), self.features()
        with self._lock:
            found = self._details.pop(shape, None) or Once(lambda: detail(features.at(pitch)))
            self._details = dict([*self._details.items(), (shape, found)][-_KEPT_LEVELS:])
        return found()


def _features(signal: Pyramid) -> Pyramid:
    level, pitch = signal.finest, signal.pitch
    while signal.grid.size > _HELD_PIXELS and level.grid.size > _HELD_PIXELS / 2:
        level = signal.at(pitch := 2 * pitch)
    return Pyramid(with_classes(level))


@dataclass(frozen=True, eq=False)
class Pair:
    """Two images, and what else the user gave: the source's class memberships, and a trained model.

    `support` is what speaks for the start, in nats: infinite where the user vouches for it. `bend` is
    the part of the start's field that landmarks ask for, and that is therefore not held against the result.
    """

    source: Side
    target: Side
    memberships: Pixels | None = None
    model: HmmModel | None = None
    support: float = math.inf
    bend: Field | None = None
    keep: KeptStages = field(default_factory=KeptStages)

    def target_is_smaller(self, scale: float) -> bool:
        """Whether it shows less than the source, at `scale` source units for a target unit."""
        return self.source.cues.size > _EQUAL * self.target.cues.size * scale**self.target.grid.ndim

    def scale(self, matrix: np.ndarray) -> float:
        """A matrix's magnification, rounded so that similar matrices share the source's levels."""
        pixels = self.source.signal.pitch / self.target.signal.pitch
        steps = round(_SCALES_AN_OCTAVE * math.log2(magnification(matrix) / pixels))
        return pixels * 2 ** (steps / _SCALES_AN_OCTAVE)

    def pitch(self, scale: float, n_pixels: tuple[int, int]) -> float:
        """The target's pitch at which the smaller image has about `n_pixels`, given for 2D and for 3D."""
        n = n_pixels[self.target.grid.ndim - 2]
        own, other = pitch_for(self.target.grid, n), pitch_for(self.source.grid, n) / scale
        return own if other > own / _SMALLER else max(other, pitch_for(self.target.grid, _MOST_EXCESS * n))


@dataclass(frozen=True, eq=False)
class Deformation:
    """What a method found.

    Attributes
    ----------
    transform : Transform
        Its field, if it has one, lies on a grid with the target's axes.
    settings : AffineSettings
        With the values that were learned.
    uncertainty : callable
        Gives the 90% error radius on any grid with the target's axes, in the target's world units, or
        ``None``. It may take long the first time, and can then run beside the verdict.
    model : object or None
    details : dict
        Whatever else the method can show of its work.
    """

    transform: Transform
    settings: AffineSettings
    uncertainty: Callable[[], Image | None] = lambda: None
    model: Any = None
    details: dict[str, Any] = field(default_factory=dict)


def membership_pixels(given: Any, grid: Grid, source: Pixels) -> Pixels:
    """A user's memberships of a source on `grid`, on the pixels that are registered and summing to 1."""
    given = getattr(given, "memberships", given)
    values = np.asarray(given, np.float32)
    if isinstance(given, Image) and given.channel_axis is not None:
        values = np.moveaxis(values, given.channel_axis, 0)
    if values.shape[1:] != grid.shape or not 2 <= len(values) <= _MAX_CLASSES:
        raise InputError(
            f"The memberships have shape {values.shape}, but the source has {grid.shape}. "
            f"Give one map of that shape for each of 2 to {_MAX_CLASSES} classes, the classes first."
        )
    values = carried(np.nan_to_num(values, posinf=0).clip(0), grid, source.grid)
    total = values.sum(0)
    valid = source.valid & (total > _EMPTY * total.max())
    if not valid.any():
        raise InputError("The memberships are 0 all over the source. Give fractions that sum to 1.")
    return replace(
        source, values=np.divide(values, total, out=np.zeros_like(values), where=valid), valid=valid
    )
