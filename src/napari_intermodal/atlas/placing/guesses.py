"""First guesses at a section's pose: on every plate, the turn that fits best once sizes agree."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...geometry.grid import Grid, rotation
from ...geometry.interpolate import interpolate
from ...registration.start.candidates import distinct
from ..tissue.specimen import Specimen
from .detail import DETAIL_SAY, unit_detail
from .pose import Frame, Pose
from .volume import Volume

_Framing = Callable[[np.ndarray, Grid, np.ndarray], Frame]
# In radii of the tissue: wide enough for a long section, and coarse enough to try every turn on every plate.
_LATTICE = np.stack(np.meshgrid(*[np.linspace(-1.5, 1.5, 40)] * 2, indexing="ij"), -1)
_PIXELS = 48**2  # of the section, a little finer than that lattice
_MIN_AREA = 0.02  # of the largest plate; a smaller one is a tip without a shape
_TURN = 10  # degrees between the turns that are tried, half of which a fit can make up
_N_TURNS = 4  # a plate, as a rounded outline fits at every quarter turn
_ALIKE = 1.01  # twice the cosine between two turns: just under 60 degrees
_MOSTLY = 0.9  # a mask that keeps less of the tissue changes its size and centre


def turns(max_angle: float, mirror: bool) -> np.ndarray:
    """Rotations evenly spread, as (n, 2, 2) matrices, and if asked their mirror images."""
    n = int(np.ceil(max_angle / _TURN))
    angles = np.radians(np.linspace(-max_angle, max_angle, 2 * n + 1))
    found = np.array([rotation(angle) for angle in angles])
    return np.concatenate([found, found * [1, -1]]) if mirror else found


def guesses(
    specimen: Specimen,
    frame: Frame,
    volume: Volume,
    depths: np.ndarray,
    sides: tuple[int, ...],
    rotations: np.ndarray,
) -> list[list[Pose]]:
    """For each depth that has tissue, some poses that differ clearly, the likeliest first."""
    coarse = specimen.framed(_PIXELS)
    # Moments shrug off a stray piece, and the bounding box a missing one.
    looks = [_Look(coarse, _by_moments, rotations, sides), _Look(coarse, _by_box, rotations, sides)]
    if specimen.counted.sum() < _MOSTLY * specimen.tissue.sum():  # the rest still gives a size
        whole = replace(specimen, chosen=np.ones_like(specimen.chosen)).framed(_PIXELS)
        looks.append(_Look(whole, _by_moments, rotations, (0,)))
    grid = Grid(volume.grid.shape[1:], volume.grid.affine[1:, 1:])
    indices = np.rint((depths - volume.grid.affine[0, -1]) / volume.grid.spacing[0]).astype(int)
    plates = volume.maps[:, indices.clip(0, volume.grid.shape[0] - 1)]
    areas = plates[1].sum((1, 2))
    found = (
        [pose for look in looks for pose in look.poses(plates[:, k], grid, depths[k], frame)]
        for k in np.flatnonzero(areas > _MIN_AREA * areas.max())
    )
    return [sorted(poses, key=lambda pose: -pose.score) for poses in found if poses]


class _Look:
    """A section at every turn, brought to a standard place and size in one way."""

    def __init__(
        self, seen: Specimen, framing: _Framing, rotations: np.ndarray, sides: tuple[int, ...]
    ) -> None:
        self._framing, self._rotations, self._sides = framing, rotations, sides
        self._frames = [framing(seen.counted, seen.grid, turn) for turn in rotations]
        maps = np.stack([seen.stain, seen.counted, seen.outline_weight])
        views = [
            _features(maps, seen.grid, own, turn) for own, turn in zip(self._frames, rotations, strict=True)
        ]
        self._detail, self._share, self._weight = np.stack(views, 1)

    def poses(self, plate: np.ndarray, grid: Grid, depth: float, frame: Frame) -> Iterator[Pose]:
        """The best turns on a plate, and on its halves, in the coordinates of `frame`."""
        for side in self._sides:
            share = plate[1] * (side * (np.arange(grid.shape[1]) - (grid.shape[1] - 1) / 2) >= 0)
            if share.max() <= 0.5:
                continue
            theirs = self._framing(share, grid, np.eye(2))
            scores = self._agreement(*_features(np.stack([plate[0], share]), grid, theirs, np.eye(2)))
            for best in _apart(scores, self._rotations):
                own = self._frames[best]
                linear = self._rotations[best] * theirs.radius / own.radius
                terms = np.c_[theirs.centre + linear @ (frame.centre - own.centre), linear * frame.radius]
                yield Pose(np.array([depth, 0, 0]), terms, side, scores[best])

    def _agreement(self, detail: np.ndarray, share: np.ndarray) -> np.ndarray:
        both, either = ((self._weight * join(self._share, share)).sum(1) for join in (np.minimum, np.maximum))
        return both / (either + 1e-9) + DETAIL_SAY * np.abs(self._detail @ detail)


def _by_moments(share: np.ndarray, grid: Grid, turn: np.ndarray) -> Frame:
    return Frame.around(share, grid)


def _by_box(share: np.ndarray, grid: Grid, turn: np.ndarray) -> Frame:
    turned = grid.to_world(np.argwhere(share > share.max() / 2)) @ turn.T
    sides = np.ptp(turned, axis=0) + grid.spacing.mean()
    return Frame((turned.min(0) + turned.max(0)) / 2 @ turn, float(np.linalg.norm(sides)) / 8**0.5)


def _features(maps: np.ndarray, grid: Grid, frame: Frame, turn: np.ndarray) -> np.ndarray:
    """The first map's detail, of length 1, and the others, on a lattice that moves and grows with a frame."""
    at = grid.to_index(frame.centre + frame.radius * _LATTICE @ turn)
    values, share, *rest = interpolate(maps, np.moveaxis(at, -1, 0).astype(np.float32), outside=0)
    return np.array([unit_detail(values, share, fine=1), *(each.ravel() for each in (share, *rest))])


def _apart(scores: np.ndarray, rotations: np.ndarray) -> list[int]:
    """The best turns that lie 60 degrees or more from each other."""
    return distinct(np.argsort(-scores), lambda a, b: (rotations[a] * rotations[b]).sum() >= _ALIKE, _N_TURNS)
