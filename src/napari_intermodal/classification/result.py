"""What a classification gives back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..geometry.grid import Grid, size_unit
from .checks import Doubt, regrouped
from .merging import checked_groups, merged_model, pooling
from .model import ClassModel
from .settings import RegionHmmSettings, UnmixingSettings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Classification:
    """The classes of an image. For a series, ``shape`` below starts with the frames.

    Attributes
    ----------
    memberships : ``(n_classes, *shape)`` ndarray of float32
        The darkest class first, or in the order of the examples' labels or of a given model.
        They sum to 1 in the mask, and are 0 outside.
    grid : Grid
        The image's spatial shape, affine and unit.
    means, spreads : (n_classes, n_channels) ndarray
        Each class's intensity, and the standard deviation of its voxels about it, in the image's own values.
    model : ClassModel
        To save, or to apply to the next image.
    settings : UnmixingSettings or RegionHmmSettings
        With the values that were chosen automatically, unless each frame of a series chose its own.
    warnings : list of str
    """

    memberships: np.ndarray
    grid: Grid
    means: np.ndarray
    spreads: np.ndarray
    model: ClassModel
    settings: UnmixingSettings | RegionHmmSettings
    warnings: list[str]
    _find_regions: Callable[[], np.ndarray] = field(kw_only=True)
    _doubts: tuple[Doubt, ...] = field(default=(), kw_only=True)  # the warnings, with their classes

    @cached_property
    def labels(self) -> np.ndarray:
        """The strongest class of each voxel, as uint8 from 1; 0 outside the mask."""
        labels, best = np.zeros(self.memberships.shape[1:], np.uint8), np.zeros_like(self.memberships[0])
        for label, membership in enumerate(self.memberships, 1):
            labels[membership > best] = label
            np.maximum(best, membership, out=best)
        return labels

    @cached_property
    def volumes(self) -> pd.DataFrame:
        """A row for each class (and ``frame``): ``class``, ``volume``, its ``unit``, and ``share`` of all.

        A volume is the sum of the memberships times the size of a voxel; in 2D it is an area.
        """
        import pandas as pd  # slow to import

        k, ndim = len(self.memberships), self.grid.ndim
        voxels = self.memberships.reshape(k, -1, self.grid.size).sum(2, dtype=float).T
        frames, classes = np.indices(voxels.shape)
        columns = {"frame": frames.ravel()} if self.memberships.ndim > ndim + 1 else {}
        return pd.DataFrame(
            columns
            | {
                "class": classes.ravel() + 1,
                "volume": voxels.ravel() * abs(np.linalg.det(self.grid.affine)),
                "unit": size_unit(self.grid),
                "share": (voxels / np.maximum(voxels.sum(1, keepdims=True), 1e-30)).ravel(),
            }
        )

    def merged(self, groups: Sequence[Sequence[int]]) -> Classification:
        """The same result with some classes joined. Its model joins them in the next image too.

        Parameters
        ----------
        groups : sequence of sequence of int
            For each new class, the indices of those that it joins, from 0, as in ``[[0, 1], [2]]``.
            Every class is in one group, and a group takes the name and the colour of its first.
        """
        listed = checked_groups(groups, len(self.memberships))
        weights = pooling(listed, np.array([each.sum(dtype=float) for each in self.memberships]))
        memberships = np.zeros((len(listed), *self.memberships.shape[1:]), np.float32)
        for joined, group in zip(memberships, listed, strict=True):
            for index in group:
                joined += self.memberships[index]
        means, doubts = weights @ self.means, regrouped(self._doubts, listed)
        variances = self.spreads**2 + (self.means - means[weights.argmax(0)]) ** 2
        return replace(
            self,
            memberships=np.minimum(memberships, 1, out=memberships),
            means=means,
            spreads=np.sqrt(weights @ variances),
            model=merged_model(self.model, listed, weights),
            warnings=list(map(str, doubts)),
            _doubts=tuple(doubts),
        )

    def mixedness(self) -> np.ndarray:
        """The part of each voxel that is not its strongest class: 0 if pure, 0.5 if half and half."""
        strongest = self.memberships.max(0)
        return np.where(strongest > 0, 1 - strongest, 0)

    def watershed(self) -> np.ndarray:
        """The watershed regions, as int32 from 1; 0 outside the mask. They are computed at each call."""
        return self._find_regions()

    def __repr__(self) -> str:
        return f"Classification({len(self.memberships)} classes of {self.memberships.shape[1:]})"
