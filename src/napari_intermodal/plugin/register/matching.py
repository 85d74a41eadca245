"""Finds the images of a saved registration among those that are open."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from napari.layers import Layer

from ...geometry.grid import Grid, apply_affine, unit_affine
from ...geometry.intake import intake
from ...registration.given import look_alike, thumbnail
from ...registration.result import Registration
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from ..axes import guess_roles
from ..layers import Snapshot, merged, snapshot
from ..worker import Job
from .landmarks.pairs import SIDES
from .pair_picker import PairPicker

_SLACK = 0.02  # of the longest side: the levels of a pyramid differ by a coarse pixel or so


class Likeness(IntEnum):
    """How an open image differs from the saved one; less is better."""

    SAME, MOVED, OTHER_PIXELS, OTHER_SHAPE = range(4)


@dataclass(frozen=True, eq=False)
class Candidate:
    """What one of the pickers could be set to."""

    layers: tuple[Layer, ...]
    roles: tuple[str, ...]
    channel: int | None
    snapshots: tuple[Snapshot, ...]

    @property
    def grid(self) -> Grid:
        """Its pixels."""
        return self.snapshots[0].image.grid


Match = tuple[Likeness, Candidate]


def candidates(picker: PairPicker, result: Registration, side: int) -> list[Candidate]:
    """The open images of the right kind, the picked one first, each with its axes and channel as saved."""
    (images, axes, channels), notes, found = picker.sides[side], result.given.notes, []
    for layers in images.candidates:
        picked = layers == images.layers
        readings = [(tuple(notes["roles"][side]), notes["channels"][side])] if "roles" in notes else []
        readings.append((axes.roles, channels.value) if picked else (guess_roles(layers[0]), None))
        for roles, channel in dict.fromkeys(readings):
            with suppress(InputError, IndexError):  # it has no such axes, or no such channel
                if all(layer.ndim == len(roles) + 2 for layer in layers) and (
                    channel is None or not layers[1:]
                ):
                    read = [snapshot(layer, roles) for layer in layers]
                    read = read if channel is None else [read[0].one_channel(channel)]
                    if read[0].image.grid.ndim == result.transform.target.ndim and "T" not in read[0].axes:
                        found.append(Candidate(layers, roles, channel, tuple(read)))
    return found


def best_matches(result: Registration, sides: Sequence[list[Candidate]], job: Job) -> list[Match]:
    """For each side, the candidate that is the saved image; and where there is none, the first."""
    matches: list[Match] = []
    for side, (each, progress) in enumerate(zip(sides, Progress(job.report).split([1, 1]), strict=True)):
        for candidate in each:
            if (likeness := _likeness(result, side, candidate, progress)) <= Likeness.MOVED:
                matches.append((likeness, candidate))
                break
        else:
            taken = [candidate.layers for _, candidate in matches]
            first = next((candidate for candidate in each if candidate.layers not in taken), each[0])
            same_shape = first.grid.shape == getattr(result.transform, SIDES[side]).shape
            matches.append((Likeness.OTHER_PIXELS if same_shape else Likeness.OTHER_SHAPE, first))
    return matches


def same_field(one: Grid, other: Grid) -> bool:
    """Whether two grids cover the same part of the world, with however many pixels."""
    corners = np.argwhere(np.ones([2] * one.ndim))
    own, theirs = (grid.to_world(corners * grid.shape - 0.5) for grid in (one, other))
    gaps = apply_affine(unit_affine(one.unit, other.unit, one.ndim), own) - theirs
    return bool(np.abs(gaps).max() <= _SLACK * other.extent.max())


def _likeness(result: Registration, side: int, candidate: Candidate, progress: Progress) -> Likeness:
    saved = getattr(result.transform, SIDES[side])
    if candidate.grid.shape != saved.shape:
        return Likeness.OTHER_SHAPE
    if result.given.thumbnails:
        budget, mask = 1e6 * result.settings.max_megapixels, result.masks[side]
        try:
            image = merged(candidate.snapshots)
            # As it lay then, so that the mask and the size that it is read at are the same.
            pixels = intake(
                image.with_data(list(image.levels), saved), mask, max_pixels=budget, progress=progress
            )
        except InputError:
            return Likeness.OTHER_PIXELS
        if not look_alike(thumbnail(pixels), result.given.thumbnails[side]):
            return Likeness.OTHER_PIXELS
    return (
        Likeness.SAME
        if candidate.grid.matches(saved) and candidate.grid.unit == saved.unit
        else Likeness.MOVED
    )
