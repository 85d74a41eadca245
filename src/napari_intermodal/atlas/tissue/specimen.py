"""A section as the search sees it: one stain and an outline, on square pixels around the tissue."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.stats import rankdata

from ...geometry.filters import blur, resize
from ...geometry.grid import Grid, homogeneous
from ...geometry.image import Image
from ...geometry.intake import intake
from ...geometry.interpolate import interpolate, lattice
from ...geometry.masks import mask_on
from ...geometry.pixels import Pixels
from ...registration.pair.components import principal_signal
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from .outline import Tissue, find_tissue
from .shapes import grown

_READ_PIXELS = 1 << 22  # enough for a closer look at a small piece on a large slide
_OUTLINED = {2: 300**2, 3: 72**3}  # pixels on which the outline is found, finer than any round of the search
_FINER = 4  # times as many, which still show a stain's grain
_SMALL_PIECE = 0.1  # of the image: tissue in a smaller box would have too few of those pixels
_RIM = 0.01  # of the tissue's width: about two of those pixels, in which the stain is mixed with the ground
_SLIVER = 0.05  # of a pixel; less tissue than this gives no mean stain
_OUTLIERS = 0.005  # of the stain at either end, such as dust and folds
_MARGIN = 1.25  # times the tissue's box, so that a larger plate's outline shows too
_UNSURE = 0.15  # the say of an outline that was guessed across unstained tissue
_GRAIN = 0.005  # of the tissue's width: a blur that merges the specks of single cells
_FILLED = 0.85  # a mask with less tissue than this in it is loose, or knows of tissue that is not stained
_EMPTY = 0.05  # with less than this, the user knows better
_LEAST_PIXELS = 64  # of tissue: fewer have no shape


@dataclass(frozen=True, eq=False)
class Specimen:
    """A section or a brain, with its tissue found. All maps are float32, on `grid`.

    Attributes
    ----------
    grid : Grid
    stain : ndarray
        The main combination of the channels, with outliers tamed.
    tissue : ndarray
        1 on tissue, within the user's mask or not.
    chosen : ndarray
        1 on the pixels with data within the user's mask.
    sure : ndarray
        From 0 to 1: how well the stain shows, near each pixel, where the tissue ends.
    speckled : bool
        Whether the outline is a guess around specks.
    """

    grid: Grid
    stain: np.ndarray
    tissue: np.ndarray
    chosen: np.ndarray
    sure: np.ndarray
    speckled: bool = False

    @cached_property
    def counted(self) -> np.ndarray:
        """The tissue within the mask."""
        return self.tissue * self.chosen

    @property
    def outline_weight(self) -> np.ndarray:
        """How much each pixel says about where the atlas's tissue ends."""
        beside = blur(self.chosen, [2.0] * self.grid.ndim) * (1 - self.chosen) * (1 - self.tissue)
        # A mask may trace the tissue, and then the ground beside it has to do.
        return self.sure * (self.chosen + beside)

    @cached_property
    def middle(self) -> np.ndarray:
        """The image's centre, moved if need be into the middle half of the tissue's box."""
        at = self.grid.to_world(np.argwhere(self.counted > 0.5))
        quarter = np.ptp(at, axis=0) / 4
        return self.grid.centre.clip(at.min(0) + quarter, at.max(0) - quarter)

    def framed(self, n_pixels: int) -> Specimen:
        """On about this many square pixels, along the world's axes and around the counted tissue."""
        at = self.grid.to_world(np.argwhere(self.counted > 0.5))
        low, high = at.min(0), at.max(0)
        sides = _MARGIN * (high - low + self.grid.spacing.max())
        pitch = (sides.prod() / n_pixels) ** (1 / len(sides))
        shape = np.maximum(np.rint(sides / pitch), 4).astype(int)
        first = (low + high - pitch * (shape - 1)) / 2
        grid = Grid(tuple(shape.tolist()), homogeneous(pitch * np.eye(len(shape)), first), self.grid.unit)
        coarse = self.grid.resized(np.clip(np.rint(self.grid.extent / pitch), 1, self.grid.shape).astype(int))
        maps = resize(
            np.stack([self.stain * self.counted, self.tissue, self.chosen, self.sure]), coarse.shape
        )
        at = lattice(coarse.from_world @ grid.affine, grid.shape)
        stain, *shares = interpolate(maps, at, outside=0)
        tissue, chosen, sure = np.clip(shares, 0, 1)
        return Specimen(
            grid, stain / np.maximum(tissue * chosen, _SLIVER), tissue, chosen, sure, self.speckled
        )


def read_specimen(image: Image, mask: Any, name: str, progress: Progress) -> list[Specimen]:
    """Pass an image through the entry check, and find its tissue.

    If the stain leaves the outline in doubt, a second specimen follows, whose outline is the mask's.
    """
    pixels = intake(image, name=name, max_pixels=_READ_PIXELS, progress=progress)
    progress("Finding the tissue", 0.8)
    whole, (pixels, (tissue, shown, speckled)) = pixels, _with_tissue(pixels)
    chosen = pixels.valid if mask is None else pixels.valid & mask_on(pixels.grid, mask, image.grid, name)
    found = []
    if (tissue & chosen).sum() >= _LEAST_PIXELS:
        sure = _UNSURE + (1 - _UNSURE) * shown
        found.append(_specimen(pixels, tissue, chosen, sure, speckled=speckled))
    if mask is not None:
        closer, pixels = pixels, whole.within(_FINER * _OUTLINED[whole.grid.ndim])
        traced = pixels.valid & mask_on(pixels.grid, mask, image.grid, name)
        share = (
            (tissue & chosen).sum() * (closer.grid.spacing / pixels.grid.spacing).prod() / (traced.sum() + 1)
        )
        if traced.sum() >= _LEAST_PIXELS and (speckled or share < _FILLED):
            own = _specimen(pixels, traced, pixels.valid, pixels.valid, speckled=speckled)
            found = [*found, own] if share > _EMPTY else [own]
    if not found:
        raise InputError(
            f"The {name} shows too little tissue. Give an image in which it is 30 pixels across."
        )
    return found


def _specimen(
    pixels: Pixels, tissue: np.ndarray, chosen: np.ndarray, sure: np.ndarray, *, speckled: bool
) -> Specimen:
    if speckled:
        pixels = replace(pixels, values=blur(pixels.values, [_GRAIN * np.sqrt(tissue.sum())] * 2))
    stain = _stain(pixels, tissue & chosen)
    if not speckled and stain.ndim == 2:
        stain = _without_rim(stain, tissue, chosen)
    stain, tissue, chosen, sure = (each.astype(np.float32) for each in (stain, tissue, chosen, sure))
    return Specimen(pixels.grid, stain, tissue, chosen, sure, speckled)


def _with_tissue(pixels: Pixels, *, closer: bool = True) -> tuple[Pixels, Tissue]:
    """The pixels at a working size, and their tissue. A small piece on a large slide gets a `closer` look."""
    budget, shape = _OUTLINED[pixels.grid.ndim], np.array(pixels.grid.shape)
    fine = pixels.within(_FINER * budget)
    tissue, shown, speckled = find_tissue(fine, budget)
    at = (np.argwhere(tissue) + 0.5) / tissue.shape
    if closer and (sides := np.ptp(at, axis=0)).prod() < _SMALL_PIECE:
        ends = (np.array([at.min(0) - sides / 4, at.max(0) + sides / 4]).clip(0, 1) * shape).astype(int)
        return _with_tissue(pixels.cropped(tuple(map(slice, ends[0], ends[1] + 1))), closer=False)
    return fine, Tissue(resize(tissue, fine.grid.shape) > 0.5, resize(shown, fine.grid.shape), speckled)


def _stain(pixels: Pixels, counted: np.ndarray) -> np.ndarray:
    """Half the values and half their ranks, so that a bright spot does not drown a pale stain."""
    values = principal_signal(replace(pixels, valid=counted)).values[0][counted]
    values = values.clip(*np.quantile(values, [_OUTLIERS, 1 - _OUTLIERS]))
    stain = np.zeros(counted.shape)
    for each in (values, rankdata(values)):
        stain[counted] += (each - each.mean()) / (2 * each.std() + 1e-9)
    return stain


def _without_rim(stain: np.ndarray, tissue: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The stain with its rim filled from within. The fade into the ground fits the edge of any plate."""
    core = chosen & ~grown(~tissue, _RIM * np.sqrt(tissue.sum()))
    if not core.any():
        return stain
    nearest = ndimage.distance_transform_edt(~core, return_distances=False, return_indices=True)
    return stain[*nearest] * (tissue & chosen)
