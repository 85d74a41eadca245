"""What a user should know before trusting the classes."""

from __future__ import annotations

import itertools

import numpy as np

from ..geometry.intake import MAX_SPANS
from ..mixture import Mixture
from .model import ClassModel

_EMPTY = 1e-5
_APART = 2.0  # in standard deviations; two Gaussians that are closer make a single peak


def class_warnings(
    classes: Mixture, shares: np.ndarray, method: str, given: ClassModel | None, rescaled: bool
) -> list[str]:
    """Sentences about fitted `classes` with these `shares` of the image, or about a `given` model."""
    if given is not None:
        warnings = []
        if rescaled:
            warnings.append(
                "The model was matched to this image's brightness. Turn off 'rescale' to keep its own."
            )
        if (given.method == "auto") != (method == "auto"):
            warnings.append(f"The model was fitted by {given.method!r}, and works best with that method.")
        return warnings
    empty = shares < _EMPTY
    return [f"Class {k + 1} is empty. Try fewer classes." for k in np.flatnonzero(empty)] + [
        f"Classes {i + 1} and {j + 1} can hardly be told apart. Try fewer classes."
        for i, j in itertools.combinations(np.flatnonzero(~empty).tolist(), 2)
        if _distance(classes, i, j) < _APART
    ]


def range_warnings(values: np.ndarray) -> list[str]:
    """A sentence if the entry check had to cut off what is far brighter than the rest."""
    if values.max() < MAX_SPANS:
        return []
    return [
        f"A few spots are over {MAX_SPANS} times as bright as the rest, and were cut off there. If they are "
        "a class, mask a smaller area around them; if they are dirt, mask them out."
    ]


def _distance(classes: Mixture, i: int, j: int) -> float:
    gap = classes.means[i] - classes.means[j]
    return float(np.sqrt(gap @ np.linalg.solve(classes.covariances[[i, j]].mean(0), gap)))
