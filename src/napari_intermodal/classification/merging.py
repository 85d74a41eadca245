"""Joining classes."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.errors import InputError
from .model import ClassModel, parts_of


def checked_groups(groups: Any, k: int) -> list[list[int]]:
    """A user's groups of `k` classes, as lists."""
    listed = [list(g) if np.iterable(g) else [g] for g in groups] if np.iterable(groups) else []
    members = [each for group in listed for each in group]
    whole = all(isinstance(each, numbers.Integral) for each in members)
    if not whole or sorted(members) != list(range(k)) or not all(listed):
        raise InputError(
            f"The groups cannot be {groups!r}. Name each class from 0 to {k - 1} once, "
            f"as in {[[0, 1], *([n] for n in range(2, k))]}."
        )
    return [[int(each) for each in group] for group in listed]


def pooling(groups: list[list[int]], sizes: np.ndarray) -> np.ndarray:
    """The (n_groups, k) weights that average over each group's classes, by their `sizes`."""
    weights = np.array([np.isin(np.arange(len(sizes)), group) for group in groups]) * (sizes + 1e-9)
    return weights / weights.sum(1, keepdims=True)


def merged_model(model: ClassModel, groups: list[list[int]], weights: np.ndarray) -> ClassModel:
    """The model that looks for the same parts, and adds them up. A group is called as its first class."""
    members, parts = weights > 0, parts_of(model)
    new_class, means = members.argmax(0), weights @ model.means
    gaps = model.means - means[new_class]
    return replace(
        model,
        means=means,
        covariances=np.tensordot(weights, model.covariances + gaps[:, :, None] * gaps[:, None], 1),
        transitions=weights @ model.transitions @ members.T,
        names=tuple(model.names[group[0]] for group in groups),
        colours=tuple(model.colours[group[0]] for group in groups),
        _parts=replace(parts, groups=new_class[parts.groups]),
    )
