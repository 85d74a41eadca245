"""What a user should know before trusting the classes."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage as ndi

from ..geometry.intake import MAX_SPANS
from ..mixture import Mixture
from .lattice import Lattice
from .model import ClassModel
from .scan import Scan
from .taught.pupil import Lesson

_EMPTY = 1e-5  # of the voxels; a class with less is empty, but for the others' rounding
_APART = 2.0  # in standard deviations; two Gaussians that are closer make a single peak
_SLICES = 4.2  # the cores of two slices of a single peak are about this far apart
_CLEAR = 6.5  # from here on, noise and texture do not turn one class into the other
_SPECK = 30  # voxels; a smaller island of a faint class is taken for noise or texture
_SPECKLED = 0.06  # the share of a class that may lie in specks
_BINS = [-0.25, 0.25, 0.75, 1.25]  # equally wide: around one class at 0, between them, and the other at 1
_PAINT = "paint examples of the classes that you mean"


@dataclass(frozen=True)
class Doubt:
    """A warning about some classes, counted from 0. Its `text` has a ``{}`` for the number of each."""

    text: str
    classes: tuple[int, ...] = ()

    def __str__(self) -> str:
        return self.text.format(*(k + 1 for k in self.classes)) if self.classes else self.text


def regrouped(doubts: Sequence[Doubt], groups: list[list[int]]) -> list[Doubt]:
    """The doubts that outlast a merge: all but those about one of the joined classes, or between two."""
    new = {old: index for index, group in enumerate(groups) for old in group}
    kept = []
    for doubt in doubts:
        now = tuple(sorted({new[old] for old in doubt.classes}))
        if len(now) == len(doubt.classes) and (len(now) != 1 or len(groups[now[0]]) == 1):
            kept.append(Doubt(doubt.text, now))
    return list(dict.fromkeys(kept))


def class_doubts(scan: Scan, classes: Mixture, memberships: np.ndarray) -> list[Doubt]:
    """About `classes` that were found without examples, and their (k, lattice.size) memberships."""
    empty = memberships.sum(1, dtype=float) < _EMPTY * np.count_nonzero(scan.lattice.valid)
    doubts = [Doubt("Class {} is empty. Try fewer classes.", (k,)) for k in np.flatnonzero(empty).tolist()]
    present = np.flatnonzero(~empty).tolist()
    distances = {pair: _distance(classes, *pair) for pair in itertools.combinations(present, 2)}
    for pair, distance in distances.items():
        if distance < _APART or _share_a_peak(scan.samples, classes, *pair, distance):
            text = f"Classes {{}} and {{}} can hardly be told apart. Try fewer classes, or {_PAINT}."
            doubts.append(Doubt(text, pair))
    # Small objects that stand out clearly are real.
    faint = sorted({k for pair, distance in distances.items() if distance < _CLEAR for k in pair})
    specks = {k: _share_in_specks(scan.lattice, memberships[k]) for k in faint}
    if specks and specks[worst := max(specks, key=specks.__getitem__)] > _SPECKLED:
        text = f"Class {{}} is speckled, so intensity alone does not tell it apart. Instead, {_PAINT}."
        doubts.append(Doubt(text, (worst,)))
    return doubts


def lesson_doubts(lesson: Lesson) -> list[Doubt]:
    """About painted examples."""
    text = "The examples of classes {} and {} look alike. Check their labels, and paint more of both."
    doubts = [Doubt(text, pair) for pair in lesson.confused]
    if lesson.n_outside:
        text = "painted pixels lie outside the mask, or where the image has no data, and were left out."
        doubts.append(Doubt(f"{lesson.n_outside} {text}"))
    return doubts


def model_doubts(model: ClassModel, method: str, rescaled: bool) -> list[Doubt]:
    """About a model that was applied by `method`."""
    texts = []
    if rescaled:
        texts.append("The model was matched to this image's brightness. Turn off 'rescale' to keep its own.")
    if (model.method == "auto") != (method == "auto"):
        texts.append(f"The model was fitted by {model.method!r}, and works best with that method.")
    return list(map(Doubt, texts))


def range_doubts(values: np.ndarray) -> list[Doubt]:
    """Whether the entry check had to cut off what is far brighter than the rest."""
    text = (
        f"A few spots are over {MAX_SPANS} times as bright as the rest, and were cut off there. If they are "
        "a class, mask a smaller area around them; if they are dirt, mask them out."
    )
    return [Doubt(text)] if values.max() >= MAX_SPANS else []


def _share_a_peak(samples: np.ndarray, classes: Mixture, i: int, j: int, distance: float) -> bool:
    """Whether two close classes have no valley between them, or two farther ones are cut at the summit."""
    gap = classes.means[j] - classes.means[i]
    axis = np.linalg.solve(classes.covariances[[i, j]].mean(0), gap)
    (first, middle, second), (_, n_between, _) = (
        np.histogram((points - classes.means[i]) @ axis / (gap @ axis), _BINS)[0]
        for points in (samples.T, classes.means)
    )
    if distance < _SLICES:
        return bool(middle >= min(first, second))
    return bool(distance < _CLEAR and middle > max(first, second) and not n_between)


def _share_in_specks(lattice: Lattice, membership: np.ndarray) -> float:
    sizes = np.bincount(ndi.label(membership.reshape(lattice.shape) > 0.5)[0].ravel())[1:]
    return float(sizes[sizes < _SPECK].sum() / max(sizes.sum(), 1))


def _distance(classes: Mixture, i: int, j: int) -> float:
    gap = classes.means[i] - classes.means[j]
    return float(np.sqrt(gap @ np.linalg.solve(classes.covariances[[i, j]].mean(0), gap)))
