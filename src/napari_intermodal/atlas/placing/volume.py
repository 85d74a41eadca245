"""An atlas as the search sees it: small, with its regions numbered from 0."""

from __future__ import annotations

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ...geometry.filters import resize
from ...geometry.grid import Grid
from ...geometry.intake import intake
from ...geometry.interpolate import interpolate, lattice
from ...geometry.pixels import shape_at_pitch
from ...geometry.warp import warp
from ...registration.pair.components import principal_signal
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from ...runtime.threads import kernel
from ..reference.atlas import Atlas
from ..reference.plane import View

_ACROSS = 230  # pixels along a plate's longer side
_READ = 1 << 23
_KEPT: WeakKeyDictionary[Atlas, dict[bytes, list[Volume]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Volume:
    """An atlas on a grid of depth, row and column.

    Attributes
    ----------
    grid : Grid
    maps : (2, *grid.shape) ndarray of float32
        The reference, with a variance of 1 in the tissue, and the tissue's share of each voxel.
    regions : grid.shape ndarray of int32
        0 outside the tissue, and below `n_regions`.
    n_regions : int
    """

    grid: Grid
    maps: np.ndarray
    regions: np.ndarray
    n_regions: int

    def halved(self) -> Volume:
        """With pixels twice as wide."""
        grid = self.grid.resized(shape_at_pitch(self.grid, 2 * self.grid.spacing[1:].max()))
        at = [
            ((np.arange(n) + 0.5) * old / n).astype(int)
            for n, old in zip(grid.shape, self.grid.shape, strict=True)
        ]
        return replace(self, grid=grid, maps=resize(self.maps, grid.shape), regions=self.regions[np.ix_(*at)])

    def painted(self, values: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The (3, ...) maps and regions' `values` at (3, ...) indices; the rim continues outwards."""
        out = np.empty((3, at[0].size), np.float32)
        _paint(self.maps, self.regions, values, at.reshape(3, -1), out)
        return out.reshape(at.shape)

    def regions_at(self, at: np.ndarray) -> np.ndarray:
        """The region nearest to each of (3, ...) indices."""
        return self.regions.take(np.ravel_multi_index(tuple((at + 0.5).astype(int)), self.grid.shape, "clip"))


def read_volumes(view: View, progress: Progress) -> list[Volume]:
    """An atlas at the search's three resolutions, the finest first. They are kept for the next section."""
    kept = _KEPT.setdefault(view.atlas, {})
    if (key := view.to_world.tobytes()) not in kept:
        finest = _resampled(view, progress)
        half = finest.halved()
        kept[key] = [finest, half, half.halved()]
    return kept[key]


def _resampled(view: View, progress: Progress) -> Volume:
    """Resample an atlas. Empty rows and columns are added all round, so that its tissue always ends."""
    reference, labels = view.atlas.reference, view.atlas.labels
    inner = view.grid.resized(shape_at_pitch(view.grid, view.plate.extent.max() / _ACROSS))
    pixels = intake(reference, name="atlas's reference", max_pixels=_READ, progress=progress.span(0, 0.6))
    pixels = principal_signal(pixels.at_pitch(inner.spacing.min()))
    to_world = view.to_world @ inner.affine
    values = interpolate(pixels.values[:1], lattice(pixels.grid.from_world @ to_world, inner.shape))[0]
    progress("Reading the atlas's labels", 0.7)
    to_index, shape = (labels.grid.from_world @ to_world)[:, view.flat :], inner.shape[view.flat :]
    ids = warp(
        labels,
        Grid(shape, np.eye(len(shape) + 1)),
        lambda tile: lattice(to_index @ tile.affine, tile.shape, np.float64),
        labels=True,
        fill=0,
    )
    regions, n_regions = _numbered(np.asarray(ids).reshape(inner.shape))
    inside = regions > 0
    if not inside.any():
        raise InputError("The atlas's labels are all 0. Give an image of region ids.")
    values = (values - values[inside].mean()) / (values[inside].std() + 1e-6)
    rim = [(0, 0), (2, 2), (2, 2)]
    maps = np.stack([np.pad(values.clip(-4, 4), rim, "edge"), np.pad(inside, rim)])
    affine = inner.affine.copy()
    affine[1:3, -1] -= 2 * inner.spacing[1:]
    return Volume(Grid(maps.shape[1:], affine, inner.unit), maps, np.pad(regions, rim), n_regions)


def _numbered(ids: np.ndarray) -> tuple[np.ndarray, int]:
    numbers, found = pd.factorize(np.r_[np.zeros(1, ids.dtype), ids.ravel()].astype(np.int64))
    return numbers[1:].astype(np.int32).reshape(ids.shape), len(found)


@kernel
def _paint(
    maps: np.ndarray, regions: np.ndarray, values: np.ndarray, at: np.ndarray, out: np.ndarray
) -> None:
    nz, ny, nx = regions.shape
    for p in range(at.shape[1]):
        z = min(at[0, p], nz - 1.0) if at[0, p] > 0 else 0.0
        y = min(at[1, p], ny - 1.0) if at[1, p] > 0 else 0.0
        x = min(at[2, p], nx - 1.0) if at[2, p] > 0 else 0.0
        k, j, i = int(z), int(y), int(x)
        reference = share = value = 0.0
        for corner in range(8):
            dk, dj, di = corner >> 2, corner >> 1 & 1, corner & 1
            weight = (
                (z - k if dk else 1 - z + k) * (y - j if dj else 1 - y + j) * (x - i if di else 1 - x + i)
            )
            if weight > 0:
                c, b, a = np.uintp(k + dk), np.uintp(j + dj), np.uintp(i + di)
                reference += weight * maps[0, c, b, a]
                share += weight * maps[1, c, b, a]
                value += weight * values[regions[c, b, a]]
        out[0, p], out[1, p], out[2, p] = reference, share, value
