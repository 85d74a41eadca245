"""Transforms between photographs, which are turned upright here and shown as stored by napari and ImageJ.

A saved transform notes the turns, so that either view's images and points can be sent through it.
"""

from __future__ import annotations

import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...geometry.transform import Transform, load_transform, restated
from ..damage import reading
from ..images.turns import Turns, as_stored, upright

_UPRIGHT, _STORED = "turns", "stored_turns"  # the entry, by the view that was registered


def note_turns(path: Path, turns: Sequence[Turns], *, stored: bool = False) -> None:
    """Add the source's and the target's turns to a new archive, if there are any."""
    if any(each != Turns() for each in turns):
        with (
            zipfile.ZipFile(path, "a") as archive,
            archive.open(f"{_STORED if stored else _UPRIGHT}.npy", "w") as entry,
        ):
            np.lib.format.write_array(entry, np.array(turns))


def noted_turns(path: Path) -> list[Turns]:
    """The source's and the target's turns, as far as a saved transform knows them."""
    return _noted(path, _UPRIGHT) or _noted(path, _STORED) or [Turns(), Turns()]


def load_upright(path: Path) -> Transform:
    """A saved transform, for images as `read_image` gives them."""
    transform = load_transform(path)
    return for_upright(transform, turns) if (turns := _noted(path, _STORED)) else transform


def for_upright(transform: Transform, turns: Sequence[Turns]) -> Transform:
    """A transform between photographs as stored, for their upright pixels. The worlds stay."""
    source, target = (each.viewers for each in turns)
    return replace(
        transform, source=upright(transform.source, source), target=upright(transform.target, target)
    )


def for_stored(transform: Transform, path: Path) -> Transform:
    """The transform that was loaded from `path`, in the worlds that napari's own reader gives."""
    source, target = (each.viewers for each in _noted(path, _UPRIGHT) or [Turns(), Turns()])
    if source == target == 1:
        return transform
    return restated(transform, as_stored(transform.source, source), as_stored(transform.target, target))


def _noted(path: Path, entry: str) -> list[Turns]:
    with reading(path, "a saved transform"), np.load(path) as archive:
        return [Turns(*row) for row in archive[entry].tolist()] if entry in archive else []
