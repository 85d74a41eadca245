"""What a segmentation by atlas gives the user."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...geometry.image import Image
from ...geometry.series import joined_warnings, stacked
from ...geometry.transform import Transform, checked_points
from ...io.tables.table import write_table
from ...registration.settings import AffineSettings
from ...runtime.errors import InputError
from ...runtime.files import PathLike
from ..reference.plane import Plane, View
from .anchoring import save_anchoring
from .doubts import MIN_EVIDENCE
from .overlay import Overlay
from .regions import SIDES, named, presented, summed_up, with_counts


class _Results(ABC):
    @abstractmethod
    def table(self, points: Any = None, *, summed: bool = False) -> pd.DataFrame: ...

    @cached_property
    def regions(self) -> pd.DataFrame:
        """The table of regions, as `table` gives it by default."""
        return self.table()

    def save_table(
        self, path: PathLike, points: Any = None, *, summed: bool = False, overwrite: bool = False
    ) -> None:
        """Write what `table` gives as a CSV file that is safe to open in a spreadsheet."""
        write_table(path, self.table(points, summed=summed), overwrite=overwrite)

    def save_anchoring(
        self, path: PathLike, names: Sequence[PathLike] | None = None, *, overwrite: bool = False
    ) -> None:
        """Write where each section lies as QuickNII's JSON, which VisuAlign, Nutil and PyNutil read.

        Parameters
        ----------
        path : path-like
        names : sequence of str, optional
            Of the sections' image files. By default those that were segmented, or else ``section_s001.png``
            and so on.
        overwrite : bool
        """
        sections = sections_in(self)
        known = [section._name for section in sections] if names is None else names
        save_anchoring(path, [section._overlay for section in sections], known, overwrite)


@dataclass(frozen=True, eq=False)
class Segmentation(_Results):
    """The result of `segment_with_atlas` for a section or a whole brain.

    Attributes
    ----------
    labels : Image
        The atlas's ids on the section's grid; 0 outside the atlas and the mask.
    reference : Image
        The atlas's reference on the section's grid.
    regions : pandas.DataFrame
        See `table`.
    transform : Transform
        Its target is the section. Its source is the plate in `plane`, or the atlas if there is no plane.
    plane : Plane or None
        ``None`` for a 2D atlas and for a whole brain.
    evidence : float
        How much better the atlas explains the image here than by chance, or at any distant place: under
        0.17 is no match, 0.3 is ample.
    warnings : list of str
        Reasons to doubt the result, each with what to try next.
    settings : AffineSettings
        Of the registration, with the values that were chosen automatically filled in.
    outline : Image or None
        True on what was taken for tissue, on a coarser grid in the section's world.
    alternatives : list of Plane
        The next best planes, each clearly apart from the others. Pass one as ``plane`` to try it.
    landmark_errors : (n,) ndarray
        Each pair's distance from what everything else says, in the atlas's unit.
    """

    labels: Image
    reference: Image
    transform: Transform
    plane: Plane | None
    evidence: float
    warnings: list[str]
    settings: AffineSettings
    _image: Image = field(repr=False)
    _overlay: Overlay = field(repr=False)
    _totals: pd.DataFrame = field(repr=False)
    _name: str | None = field(repr=False)
    _view: View = field(repr=False)
    _wrong_landmarks: np.ndarray = field(repr=False)
    outline: Image | None = None
    alternatives: list[Plane] = field(default_factory=list)
    landmark_errors: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def matched(self) -> bool:
        """Whether the atlas fits, and at one place only. If not, a warning says so."""
        return self.evidence >= MIN_EVIDENCE

    def table(self, points: Any = None, *, summed: bool = False) -> pd.DataFrame:
        """A row for each region in each hemisphere.

        Parameters
        ----------
        points : (n, ndim) array-like, optional
            World coordinates in the section, such as cells, to count.
        summed : bool
            Whether each region includes those below it in the ontology; their ancestors then get rows too.

        Returns
        -------
        pandas.DataFrame
            ``id``, ``acronym``, ``name``, ``hemisphere``, ``area`` or ``volume``, its ``unit``, a ``mean``
            for each channel, and with points their ``count``.
        """
        totals, ontology = self._totals, self._overlay.atlas.ontology
        if points is not None:
            totals = with_counts(totals, *self._overlay.at_points(_checked(points, self.labels.grid.ndim)))
        return presented(summed_up(totals, ontology) if summed else totals, self._image, ontology)

    def locate(self, points: Any) -> pd.DataFrame:
        """Find (n, ndim) world coordinates of the section in the atlas.

        Returns
        -------
        pandas.DataFrame
            A row a point: its region's ``id`` (0 for none), ``acronym`` and ``name``, its ``hemisphere``,
            and its world coordinates in the atlas, ``atlas axis-0`` and so on.
        """
        points = _checked(points, self.labels.grid.ndim)
        table = named(*self._overlay.at_points(points), self._overlay.atlas.ontology)
        for axis, coordinates in enumerate(self._overlay.to_atlas(points).T):
            table[f"atlas axis-{axis}"] = coordinates
        return table


@dataclass(frozen=True, eq=False)
class SeriesSegmentation(_Results):
    """The result of `segment_with_atlas` for serial sections.

    Its members are those of a `Segmentation`, for all sections: images are series, `plane` and `transform`
    are lists, tables start with the column ``section``, and points with their section's index.

    Attributes
    ----------
    sections : list of Segmentation
        Each with its own ``evidence``, ``settings``, ``outline``, ``alternatives`` and ``landmark_errors``.
    """

    sections: list[Segmentation]

    @cached_property
    def labels(self) -> Image:
        """The ids of all sections, which must share a grid."""
        return _stacked([section.labels for section in self.sections])

    @cached_property
    def reference(self) -> Image:
        """The atlas's reference on all sections, which must share a grid."""
        return _stacked([section.reference for section in self.sections])

    @property
    def plane(self) -> list[Plane | None]:
        """Each section's plane."""
        return [section.plane for section in self.sections]

    @property
    def transform(self) -> list[Transform]:
        """Each section's transform."""
        return [section.transform for section in self.sections]

    @property
    def matched(self) -> bool:
        """Whether the atlas fits every section."""
        return all(section.matched for section in self.sections)

    @property
    def warnings(self) -> list[str]:
        """The warnings of all sections, each once."""
        return joined_warnings("Section", [section.warnings for section in self.sections])

    def table(self, points: Any = None, *, summed: bool = False) -> pd.DataFrame:
        """A row for each region in each hemisphere of each section; `points` are (n, 3)."""
        split = [None] * len(self.sections) if points is None else [own for _, own in self._split(points)]
        tables = [
            section.table(own, summed=summed) for section, own in zip(self.sections, split, strict=True)
        ]
        return pd.concat(dict(enumerate(tables)), names=["section"]).reset_index(0).reset_index(drop=True)

    def locate(self, points: Any) -> pd.DataFrame:
        """Find (n, 3) points in the atlas: a row a point, in their order."""
        parts = zip(self.sections, self._split(points), strict=True)
        tables = [section.locate(own).set_index(rows) for section, (rows, own) in parts]
        return pd.concat(dict(enumerate(tables)), names=["section"]).reset_index(0).sort_index()

    def _split(self, points: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        points = _checked(points, 3)
        numbers, n = np.rint(points[:, 0]), len(self.sections)
        if not np.isin(numbers, range(n)).all():
            raise InputError(f"Some points lie on no section. Start each with an index from 0 to {n - 1}.")
        return [(np.flatnonzero(numbers == k), points[numbers == k, 1:]) for k in range(n)]


def sections_in(found: Any) -> list[Segmentation]:
    """The results of a series, or a section's alone."""
    return found.sections if isinstance(found, SeriesSegmentation) else [found]


def name_of(found: Segmentation) -> str | None:
    """Of the section's file, if it had one to itself."""
    return found._name


def frame_of(found: Segmentation) -> tuple[View, Overlay]:
    """The atlas as the section's cut sees it, and the map between the two."""
    return found._view, found._overlay


def wrong_landmarks_of(found: Segmentation) -> np.ndarray:
    """For each pair, whether it contradicts the image and the other pairs."""
    return found._wrong_landmarks


def labels_in(hemisphere: str, found: Segmentation) -> Image:
    """The labels in the hemisphere that a row of the table names."""
    return found._overlay.labels(SIDES.tolist().index(hemisphere))


def _checked(points: Any, ndim: int) -> np.ndarray:
    return checked_points(points, ndim).reshape(-1, ndim)


def _stacked(images: Sequence[Image]) -> Image:
    if not all(image.grid.matches(images[0].grid) for image in images):
        raise InputError("The sections differ in size, so they form no one image. Take each from .sections.")
    return stacked(images)
