"""Lay a whole brain into the atlas, whatever its voxel size and the order of its axes."""

from __future__ import annotations

import itertools

import numpy as np

from ...geometry.filters import blur
from ...geometry.grid import Grid, homogeneous
from ...geometry.interpolate import interpolate, lattice
from ...geometry.transform import Transform, sampling_points
from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from ..reference.orientation import directions
from ..reference.plane import CUTS, View
from ..tissue.specimen import Specimen
from .detail import DETAIL_SAY, UNEXPLAINED_FLOOR, unit_detail
from .volume import Volume

_SIDE = 36  # voxels on which turns are compared; the large structures tell them apart
_JUDGED = 64**3  # voxels on which the evidence is taken, about as fine as the halved atlas
_LATTICE = homogeneous(np.eye(3) * 5 / (_SIDE - 1), -2.5)  # in standard deviations of the tissue


def place_brain(
    specimen: Specimen, view: View, volume: Volume, orientation: str | None, progress: Progress
) -> np.ndarray:
    """The matrix from the brain's world to the atlas's, which makes their tissue's moments agree.

    Without an `orientation`, the axes are exchanged in the way that fits best and does not mirror.
    """
    progress("Orienting the brain")
    grid = specimen.grid
    ours, theirs = _moments(specimen.counted, grid), _moments(volume.maps[1], volume.grid)
    atlas = _sampled(volume.maps, volume.grid, theirs)
    maps = blur(np.stack([specimen.stain, specimen.counted]), [n / (3 * _SIDE) for n in grid.shape])
    axes = grid.affine[:3, :3] / grid.spacing
    if orientation is None:
        hand = np.linalg.det(view.to_world[:3, :3]) * np.linalg.det(axes)
        turns = [axes @ turn for turn in _exchanges() if np.linalg.det(turn) * hand > 0]
    else:
        seen = directions(view.atlas.labels.grid, view.atlas.orientation, CUTS["coronal"])
        turns = [directions(grid, orientation, CUTS["coronal"]) @ np.linalg.inv(seen) @ view.to_world[:3, :3]]
    starts = [ours @ homogeneous(turn) for turn in turns]
    scores = parallel_map(lambda start: _agreement(_sampled(maps, grid, start), atlas), starts)
    return view.to_world @ theirs @ np.linalg.inv(starts[int(np.argmax(scores))])


def brain_evidence(specimen: Specimen, view: View, volume: Volume, transform: Transform) -> float:
    """How much of the brain's detail the registered reference explains, as a log ratio."""
    seen = specimen.framed(_JUDGED)
    at = sampling_points(transform, seen.grid, volume.grid.from_world @ np.linalg.inv(view.to_world))
    reference = interpolate(volume.maps[:1], at.astype(np.float32))[0]
    ours, *theirs = (unit_detail(values, seen.counted) for values in (seen.stain, reference, reference**2))
    fitted = np.linalg.lstsq(np.transpose(theirs), ours)[0] @ theirs
    return float(-np.log(((ours - fitted) ** 2).sum() + UNEXPLAINED_FLOOR))


def _exchanges() -> list[np.ndarray]:
    """The 48 ways to exchange and reverse three axes."""
    orders, signs = itertools.permutations(range(3)), list(itertools.product((1, -1), repeat=3))
    return [np.eye(3)[list(order)] * sign for order in orders for sign in signs]


def _moments(weights: np.ndarray, grid: Grid) -> np.ndarray:
    """The stretch without a turn that takes a ball of variance 1 onto the tissue."""
    points = grid.to_world(np.argwhere(weights > 0.5))
    variances, axes = np.linalg.eigh(np.cov(points.T) + np.diag(grid.spacing**2) / 12)
    return homogeneous(axes * np.sqrt(variances) @ axes.T, points.mean(0))


def _sampled(maps: np.ndarray, grid: Grid, matrix: np.ndarray) -> np.ndarray:
    return interpolate(maps, lattice(grid.from_world @ matrix @ _LATTICE, (_SIDE,) * 3), outside=0)


def _agreement(ours: np.ndarray, theirs: np.ndarray) -> float:
    overlap = np.minimum(ours[1], theirs[1]).sum() / np.maximum(ours[1], theirs[1]).sum()
    return overlap + DETAIL_SAY * abs(unit_detail(*ours) @ unit_detail(*theirs))
