"""The names and colours that a user has given, and the classes that they belong to."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ...classification.model import ClassModel, plain_legend
from ...classification.palette import class_colour
from .work import Outcome

_SAME = 0.35  # a class is the same while its mean moves by less than this share of the way to its neighbour


class _Entry(NamedTuple):
    mean: np.ndarray
    reach: float
    name: str
    colour: str


class Legend:
    """A taught class is known by its label, and one that was found by its intensity in that image.

    A model that is reused brings its own names.
    """

    def __init__(self, stroke_colour: Callable[[int], str | None]) -> None:
        self._stroke_colour = stroke_colour
        self._taught: dict[tuple[Hashable, int], tuple[str, str]] = {}
        self._found: dict[Hashable, list[_Entry]] = defaultdict(list)

    def named(self, outcome: Outcome) -> ClassModel:
        """The outcome's model, with the names and colours that its classes have been given."""
        model = outcome.result.model
        if outcome.reused:
            return model
        if outcome.ids:
            plain = zip(outcome.ids, *plain_legend(outcome.ids), strict=True)
            given = {n: self._taught.get((outcome.teacher, n), (name, colour)) for n, name, colour in plain}
            colours = [self._stroke_colour(n) or colour for n, (_, colour) in given.items()]
            return model.named([name for name, _ in given.values()], colours)
        entries = self._found[_subject(outcome)]
        known = {k: entries[index] for k, index in _matches(entries, model.means).items()}
        taken = {entry.colour for entry in known.values()}
        spare = (colour for colour in map(class_colour, itertools.count()) if colour not in taken)
        classes = range(len(model.means))
        names = [(known[k].name if k in known else "") or f"class {k + 1}" for k in classes]
        colours = [known[k].colour if k in known else next(spare) for k in classes]
        return model.named(names, colours)

    def remember(self, outcome: Outcome, k: int) -> None:
        """Keep the name and colour that class `k` has in the outcome's model."""
        model = outcome.result.model
        name, colour = model.names[k], model.colours[k]
        if outcome.ids:
            self._taught[outcome.teacher, outcome.ids[k]] = name, colour
        elif not outcome.reused:
            entries = self._found[_subject(outcome)]
            gap = np.sort(cdist(model.means, model.means)[k])[:2].max()  # to the nearest other class
            if (old := _matches(entries, model.means).get(k)) is not None:
                del entries[old]
            own = "" if name == f"class {k + 1}" else name  # a number belongs to the row
            entries.append(_Entry(model.means[k], _SAME * gap, own, colour))


def _subject(outcome: Outcome) -> Hashable:
    return tuple(channel.id for channel in outcome.inputs.channels), outcome.result.means.shape[1]


def _matches(entries: list[_Entry], means: np.ndarray) -> dict[int, int]:
    """For each class that has an entry, its index: the two are nearest to each other, and near enough."""
    if not entries:
        return {}
    distances = cdist(means, [entry.mean for entry in entries])
    return {
        k: index
        for k, index in enumerate(distances.argmin(1).tolist())
        if distances[:, index].argmin() == k and distances[k, index] <= entries[index].reach
    }
