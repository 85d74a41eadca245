"""A reference image, its labels and their ontology."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ...geometry.grid import Grid, unit_ratio
from ...geometry.image import Image, as_image
from ...geometry.interpolate import nearest
from ...io.images import read_image
from ...runtime.errors import InputError
from ...runtime.files import PathLike
from .brainglobe import open_brainglobe
from .header import stated_orientation
from .ontology import Ontology, read_ontology
from .orientation import checked_orientation, leftwards

_LEFT, _RIGHT = 1, 2  # as in BrainGlobe's maps of the hemispheres
_SPACING_SLACK, _AXES_SLACK = 0.01, 0.05  # files round them; a wrong resolution or order is far off


class Atlas:
    """A 2D or 3D reference image with a region's id at every pixel.

    The arrays are not copied, and a small version of them is kept: after changing one, make a new atlas.

    Parameters
    ----------
    reference : Image, array-like or path-like
        What the tissue looks like, in any modality.
    labels : Image, array-like or path-like
        Whole numbers, 0 outside the tissue, with the reference's shape. If only one of the two states a
        spacing, it holds for both.
    ontology : path-like, optional
        A CSV table with the columns id and name, and if wanted acronym, parent and colour.
    orientation : str, optional
        BrainGlobe's axis code: the side at which each array axis starts, of anterior or posterior, superior
        or inferior, and left or right. A 2D atlas takes two letters, or the last two of three. By default
        it is what the header of a NIfTI file states, and else ``"asr"``.

    Attributes
    ----------
    reference, labels : Image
    ontology : mapping
        Each id's ``name``, ``acronym``, ``parent`` and ``colour``; empty if none was given.
    orientation : str
    """

    def __init__(
        self,
        reference: Any,
        labels: Any,
        *,
        ontology: PathLike | Ontology | None = None,
        orientation: str | None = None,
    ) -> None:
        given, reference, labels = (reference, labels), opened(reference), opened(labels)
        grid = _shared_grid(reference, labels)
        self.reference = reference.with_data(list(reference.levels), grid)
        self.labels = labels.with_data(_whole_numbers(labels.data), grid)
        if orientation is None:
            orientation = stated_orientation(*given) or "asr"
        self.orientation = checked_orientation(orientation, grid.ndim)
        self._sides: np.ndarray | None = None
        if not isinstance(ontology, Ontology | str | os.PathLike | None):
            raise InputError("The ontology is not a file. Give the path of a CSV table of ids and names.")
        self.ontology = (
            read_ontology(ontology) if isinstance(ontology, str | os.PathLike) else ontology or Ontology()
        )

    @classmethod
    def from_brainglobe(cls, name: str, *, folder: PathLike | None = None) -> Atlas:
        """Open an atlas through ``brainglobe-atlasapi``, which downloads it if it is not on disk yet.

        Parameters
        ----------
        name : str
            Such as ``"allen_mouse_25um"``.
        folder : path-like, optional
            Where BrainGlobe keeps its atlases, if not where its own configuration says.
        """
        reference, labels, ontology, orientation, sides = open_brainglobe(name, folder)
        atlas = cls(reference, labels, ontology=ontology, orientation=orientation)
        atlas._sides = sides
        return atlas

    def __repr__(self) -> str:
        return f"<Atlas {self.labels.grid.shape}, {self.orientation!r}, {len(self.ontology)} named regions>"


def sides_at(atlas: Atlas, to_world: np.ndarray, at: np.ndarray) -> np.ndarray:
    """1 for left, 2 for right, or 0 for no sides, at (k, n) coordinates that a matrix takes to the world.

    The atlas's own map decides where there is one, and else the middle of its left-right axis.
    """
    if (left := leftwards(atlas.labels.grid, atlas.orientation)) is None:
        return np.zeros(at.shape[1], int)
    left = left @ to_world
    sides = np.where(left[:-1] @ at + left[-1] >= 0, _LEFT, _RIGHT)
    if atlas._sides is None:
        return sides
    to_index = (atlas.labels.grid.from_world @ to_world)[:-1]
    mapped = nearest(atlas._sides[None], to_index[:, :-1] @ at + to_index[:, -1:])[0]
    return np.where((mapped == _LEFT) | (mapped == _RIGHT), mapped, sides)


def opened(image: Any) -> Image:
    """An `Image`, an array or a file as an `Image`."""
    return read_image(image) if isinstance(image, str | os.PathLike) else as_image(image)


def _shared_grid(reference: Image, labels: Image) -> Grid:
    if labels.channel_axis is not None or labels.series_axis is not None or reference.series_axis is not None:
        raise InputError(
            "The atlas is a series, or its labels have colours or channels. "
            "Give one reference image, and one id for each of its pixels."
        )
    ours, theirs = reference.grid, labels.grid
    if ours.shape != theirs.shape:
        raise InputError(
            f"The atlas's reference has shape {ours.shape} and its labels have {theirs.shape}. "
            "Give both at the same resolution."
        )
    placed = [grid for grid in (ours, theirs) if grid.placed]
    if len(placed) == 2 and not np.allclose(
        ours.spacing, theirs.spacing * unit_ratio(theirs.unit, ours.unit), rtol=_SPACING_SLACK, atol=0
    ):
        raise InputError(
            f"The atlas's reference has the spacing {reference.spacing} and its labels have "
            f"{labels.spacing}. Give both the same."
        )
    axes = [grid.affine[:-1, :-1] / grid.spacing for grid in placed]
    if len(placed) == 2 and not np.allclose(axes[0], axes[1], atol=_AXES_SLACK):
        raise InputError(
            "The axes of the atlas's reference and of its labels point in different directions. "
            "Store both in one orientation."
        )
    return placed[0] if placed else ours


def _whole_numbers(data: Any) -> Any:
    if data.dtype.kind in "iu":
        return data
    values = np.nan_to_num(np.asarray(data), posinf=0, neginf=0)
    if values.dtype.kind == "f" and (values != np.rint(values)).any():
        raise InputError(
            "The atlas's labels are not whole numbers. Check that reference and labels are not exchanged."
        )
    return values.astype(np.int64 if np.abs(values).max() >= 2**31 else np.int32)
