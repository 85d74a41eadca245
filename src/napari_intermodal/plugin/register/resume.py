"""Puts a saved registration back into the widget, and notes what that takes when one is saved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ...geometry.grid import Grid
from ...registration.result import Registration
from ...runtime.errors import InputError
from ..panels.basics import Question
from ..specs import placement
from ..wording import field_text
from ..workbench import Workbench
from .inputs import Outcome
from .landmarks.pairs import SIDES, PointPair, from_world, in_world
from .matching import Candidate, Likeness, Match, best_matches, candidates
from .pair_picker import PairPicker

_OTHER_IMAGES = (
    "This registration was made for other images, and has not been checked on these. Press Register."
)


@dataclass(frozen=True, eq=False)
class Work:
    """A loaded registration, with all the `pairs` of its table and those that it `used`."""

    name: str
    result: Registration
    pairs: Sequence[PointPair]
    used: Sequence[PointPair]
    rank: int
    placed: bool
    reused_model: bool


def noted(outcome: Outcome, pairs: Sequence[PointPair]) -> Registration:
    """The result, with all that the widget knows beyond it."""
    inputs = outcome.inputs
    notes = {
        "names": [inputs.name, inputs.target[0].name],
        "files": [path and str(Path(path).absolute()) for path in inputs.files],
        "readers": inputs.readers,
        "roles": inputs.roles,
        "channels": [side.channel for side in inputs.sides],
        "pairs": [astuple(pair) for pair in pairs],
        "used": [astuple(pair) for pair in outcome.pairs],
        "rank": outcome.rank,
        "placed": outcome.placed,
        "reused_model": outcome.reused_model,
    }
    return replace(
        outcome.result, given=replace(outcome.result.given, settings=outcome.settings, notes=notes)
    )


class Resume:
    """Finds a registration's images, and asks before it takes any that differ. `adopt` gets the work."""

    def __init__(
        self, bench: Workbench, picker: PairPicker, question: Question, adopt: Callable[[Work], None]
    ) -> None:
        self._bench, self._picker, self._question, self._adopt = bench, picker, question, adopt

    def __call__(self, path: Path, result: Registration) -> None:
        """Go on from the result that was read from this file."""
        sides = [candidates(self._picker, result, side) for side in range(2)]
        if all(sides):
            done = partial(self._on_matches, path, result)
            self._bench.runner.submit(partial(best_matches, result, sides), done, "load")
        else:
            self._ask(path, result, ["They are not open."], None)

    def _on_matches(self, path: Path, result: Registration, matches: list[Match]) -> None:
        if all(likeness == Likeness.SAME for likeness, _ in matches):
            self._take(path.name, result, matches)
            return
        faults = [
            _fault(side, result, *match) for side, match in zip(SIDES, matches, strict=True) if match[0]
        ]
        self._ask(path, result, faults, matches)

    def _ask(self, path: Path, result: Registration, faults: list[str], matches: list[Match] | None) -> None:
        names = result.given.notes.get("names", ("a source", "a target"))
        shapes = (" × ".join(map(str, getattr(result.transform, side).shape)) for side in SIDES)
        images = " and ".join(f"{each} ({shape})" for each, shape in zip(names, shapes, strict=True))
        answers: dict[str, Callable[[], None]] = {}
        if matches is not None and all(likeness <= Likeness.MOVED for likeness, _ in matches):
            answers["Put back and load"] = partial(self._take, path.name, result, matches)
        else:
            if closed := self._closed_files(path, result):
                faults = [*faults, f"It was made from {' and '.join(file.name for file in closed)}."]
                answers["Open and load"] = partial(self._open, closed, path, result)
            else:
                faults = [*faults, "Open its images, and look again."]
                answers["Look again"] = partial(self, path, result)
            if matches is not None:
                answers["Use anyway"] = partial(self._take, path.name, result, matches)
        self._question.ask(" ".join([f"{path.name} is for {images}.", *faults]), answers)
        self._bench.scroll_to(self._question)

    def _closed_files(self, path: Path, result: Registration) -> dict[Path, str | None]:
        """The images' files that are not open, with their readers: where they were, or else beside `path`."""
        notes, closed = result.given.notes, {}
        opened = {Path(x.source.path).absolute() for x in self._bench.viewer.layers if x.source.path}
        for file, reader in zip(notes.get("files", ()), notes.get("readers", ()), strict=True):
            # Windows' rules find the name in a path of any system.
            places = (Path(file), path.absolute().parent / PureWindowsPath(file).name) if file else ()
            if not opened.intersection(places) and (found := next(filter(Path.exists, places), None)):
                closed[found] = reader
        return closed

    def _open(self, files: dict[Path, str | None], path: Path, result: Registration) -> None:
        with self._bench.reporting():
            for file, reader in reversed(files.items()):  # the source goes on top
                try:
                    self._bench.viewer.open(file, plugin=reader)
                except Exception as error:  # any plugin's reader may fail in any way
                    raise InputError(f"{file} did not open ({error}). Open it, and load again.") from error
            self(path, result)

    def _take(self, name: str, result: Registration, matches: list[Match]) -> None:
        saved, notes = (result.transform.source, result.transform.target), result.given.notes
        with self._bench.reporting():
            if any(layer not in self._bench.viewer.layers for _, each in matches for layer in each.layers):
                raise InputError(f"An image was closed meanwhile. Load {name} again.")
            for (likeness, found), (images, axes, channel), grid in zip(
                matches, self._picker.sides, saved, strict=True
            ):
                if likeness == Likeness.MOVED:
                    _put_back(found, grid)
                images.value, axes.roles, channel.value = found.layers, found.roles, found.channel
            if "pairs" in notes:
                pairs, used = ([_pair(*row) for row in notes[key]] for key in ("pairs", "used"))
            else:
                pairs = used = from_world(*result.landmarks, saved) if result.landmarks else []
            if any(likeness > Likeness.MOVED for likeness, _ in matches):
                now = [side[0].image.grid for side in self._picker.read()]
                pairs, used = (_restated(each, saved, now) for each in (pairs, used))
                result = replace(
                    result, trusted=False, warnings=[_OTHER_IMAGES], agreement=None, uncertainty=None
                )
            start = notes.get("rank", 0), notes.get("placed", False), notes.get("reused_model", False)
            self._adopt(Work(name, result, pairs, used, *start))


def _fault(side: str, result: Registration, likeness: Likeness, found: Candidate) -> str:
    name, saved = found.snapshots[0].name, getattr(result.transform, side)
    if likeness == Likeness.MOVED:
        return f"The {side} {name!r} has another place or pixel size now; it covered {field_text(saved)}."
    if likeness == Likeness.OTHER_PIXELS:
        return f"The {side} {name!r} shows something else."
    return f"The {side} {name!r} is {' × '.join(map(str, found.grid.shape))}."


def _put_back(found: Candidate, grid: Grid) -> None:
    """Give the layers the place that they had, as after a drag or a corrected pixel size."""
    place = placement(grid, found.snapshots[0].axes)
    for layer in found.layers:
        layer.rotate, layer.shear = np.eye(layer.ndim), np.eye(layer.ndim)
        for name in ("units", "scale", "translate", "affine"):
            setattr(layer, name, place[name])


def _pair(number: int, points: list[Any], on: bool, name: str) -> PointPair:
    source, target = (None if point is None else tuple(point) for point in points)
    return PointPair(number, (source, target), on, name)


def _restated(pairs: Sequence[PointPair], old: Sequence[Grid], new: Sequence[Grid]) -> list[PointPair]:
    source, target = in_world(pairs, old)
    moved = from_world(source, target, new)
    return [replace(pair, points=there.points) for pair, there in zip(pairs, moved, strict=True)]
