"""What a registration gives the user."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..geometry.image import Image
from ..geometry.transform import Transform
from ..runtime.files import PathLike
from .given import Given
from .hmm.model import HmmModel
from .settings import AffineSettings


class Fit(NamedTuple):
    """Normalised mutual information, from 0 for unrelated images to 1, as first placed and as registered."""

    before: float
    after: float


@dataclass(frozen=True, eq=False)
class Registration:
    """The result of `register`.

    Attributes
    ----------
    transform : Transform
    uncertainty : Image or None
        On the target's grid: the distance, in its world units, that the error stays under with 90%
        probability. ``None`` for a method that has none.
    warnings : list of str
        Reasons to doubt the result, each with what to try next; then any mere notes.
    settings : AffineSettings
        The method's settings, with the values that were chosen automatically filled in.
    model : HmmModel or None
        The trained model of ``method="hmm"``.
    fit : named tuple
        The images' normalised mutual information, from 0 to 1, ``before`` and ``after``.
    details : dict
        What else the method can show of its work; see the method's page in the manual.
    trusted : bool
        The verdict. If it is false, the first of the `warnings` says why.
    agreement : Image
        On the target's grid, from 0 to 1: how well the images confirm the result there. NaN where neither
        shows anything. Over 4096² pixels, it is a dask array that is computed as it is read.
    alternatives : list of Transform
        The next best places that the search found, each fit to be an ``initial``.
    landmark_errors : (n,) ndarray
        How far each pair of landmarks is from what the images and the other pairs say, in the source's world
        units. Empty without landmarks.
    wrong_landmarks : (n,) ndarray of bool
        The pairs that contradict all that. They are left out, unless the ``landmark_mode`` says otherwise.
    """

    transform: Transform
    uncertainty: Image | None
    warnings: list[str]
    settings: AffineSettings
    model: HmmModel | None
    fit: Fit
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    trusted: bool = field(default=True, kw_only=True)
    agreement: Image | None = field(default=None, kw_only=True, repr=False)
    alternatives: list[Transform] = field(default_factory=list, kw_only=True, repr=False)
    landmark_errors: np.ndarray = field(default_factory=lambda: np.empty(0), kw_only=True, repr=False)
    wrong_landmarks: np.ndarray = field(default_factory=lambda: np.empty(0, bool), kw_only=True, repr=False)
    given: Given = field(default_factory=Given, kw_only=True, repr=False)

    @property
    def method(self) -> str:
        """The method that ran."""
        return self.settings.kind

    @property
    def landmarks(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The source's and the target's (n, ndim) points that guided it, in world coordinates."""
        return self.given.landmarks

    @property
    def masks(self) -> tuple[Image | None, ...]:
        """The source's and the target's mask or ``None``, at the size that the images were registered in."""
        return self.given.masks

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the transform, settings, landmarks, masks and verdict as one ``.npz`` file.

        `load_registration` and the Register widget read it all back, and `load_transform` its transform.
        """
        from .saved import save_registration  # which makes Registrations, and so imports this module

        save_registration(self, path, overwrite)
