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

_ACROSS = 230  # pixels along a plate's longer side, a little finer than the search's last round
_READ = 1 << 23  # voxels of the reference that are read, about as many as are kept
_OUTLIER = 4  # standard deviations; the reference's square is a paint too, and must not be all outliers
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
        """With the plate's finer side twice as coarse, and no axis finer than that."""
        grid = self.grid.resized(shape_at_pitch(self.grid, 2 * self.grid.spacing[1:].min()))
        at = [
            ((np.arange(n) + 0.5) * old / n).astype(int)
            for n, old in zip(grid.shape, self.grid.shape, strict=True)
        ]
        return replace(self, grid=grid, maps=resize(self.maps, grid.shape), regions=self.regions[np.ix_(*at)])

    def painted(self, values: np.ndarray, at: np.ndarray, step: float, wanted: np.ndarray) -> np.ndarray:
        """The maps and the regions' `values` at (3, n) indices, and a `step` of depth before and behind.

        Returns (3 maps, 3 depths, n). Only the tissue's share is given where a point is not `wanted`; the
        others are 0 there. The rim continues outwards.
        """
        out = np.zeros((3, 3, at.shape[1]), np.float32)
        _paint(self.maps, self.regions, values.astype(np.float32), at, np.float32(step), wanted, out)
        return out

    def regions_at(self, at: np.ndarray) -> np.ndarray:
        """The region nearest to each of (3, n) indices."""
        return _nearest(self.regions, at)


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
    maps = np.stack([np.pad(values.clip(-_OUTLIER, _OUTLIER), rim, "edge"), np.pad(inside, rim)])
    affine = inner.affine.copy()
    affine[1:3, -1] -= 2 * inner.spacing[1:]
    return Volume(Grid(maps.shape[1:], affine, inner.unit), maps, np.pad(regions, rim), n_regions)


def _numbered(ids: np.ndarray) -> tuple[np.ndarray, int]:
    numbers, found = pd.factorize(np.r_[np.zeros(1, ids.dtype), ids.ravel()].astype(np.int64))
    return numbers[1:].astype(np.int32).reshape(ids.shape), len(found)


@kernel
def _nearest(regions: np.ndarray, at: np.ndarray) -> np.ndarray:
    nz, ny, nx = regions.shape
    out = np.empty(at.shape[1], np.intp)
    for p in range(len(out)):
        k, j, i = int(at[0, p] + 0.5), int(at[1, p] + 0.5), int(at[2, p] + 0.5)
        out[p] = regions[min(max(k, 0), nz - 1), min(max(j, 0), ny - 1), min(max(i, 0), nx - 1)]
    return out


@kernel
def _paint(
    maps: np.ndarray,
    regions: np.ndarray,
    values: np.ndarray,
    at: np.ndarray,
    step: np.float32,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    nz, ny, nx = regions.shape
    reference, share, ids = maps[0].reshape(-1), maps[1].reshape(-1), regions.reshape(-1)
    zero, one = np.float32(0), np.float32(1)

    def between(x: np.float32, n: int, stride: int) -> tuple[np.uintp, np.uintp, np.float32]:
        x = np.minimum(x, np.float32(n - 1)) if x > 0 else zero
        return np.uintp(int(x) * stride), np.uintp(min(int(x) + 1, n - 1) * stride), x - np.float32(int(x))

    for p in range(at.shape[1]):
        (top, bottom, y), (left, right, x) = between(at[1, p], ny, nx), between(at[2, p], nx, 1)
        wa, wb, wc, wd = (one - y) * (one - x), (one - y) * x, y * (one - x), y * x
        for depth in range(3):
            front, back, z = between(at[0, p] + np.float32(depth - 1) * step, nz, ny * nx)
            for plate, w in ((front, one - z), (back, z)):
                a, b, c, d = (
                    plate + top + left,
                    plate + top + right,
                    plate + bottom + left,
                    plate + bottom + right,
                )
                out[1, depth, p] += w * (wa * share[a] + wb * share[b] + wc * share[c] + wd * share[d])
                if wanted[p]:
                    out[0, depth, p] += w * (
                        wa * reference[a] + wb * reference[b] + wc * reference[c] + wd * reference[d]
                    )
                    va, vb = values[np.uintp(ids[a])], values[np.uintp(ids[b])]
                    vc, vd = values[np.uintp(ids[c])], values[np.uintp(ids[d])]
                    out[2, depth, p] += w * (wa * va + wb * vb + wc * vc + wd * vd)
