"""First guesses at a section's pose: on every plate, the turn that fits best once sizes agree."""

from __future__ import annotations

import numpy as np

from ..geometry.filters import blur
from ..geometry.grid import Grid, apply_affine
from ..geometry.interpolate import interpolate
from .fit import Frame, Pose
from .specimen import Specimen
from .volume import Volume

_LATTICE = np.stack(np.meshgrid(*[np.linspace(-1.5, 1.5, 40)] * 2, indexing="ij"), -1)
_MIN_AREA = 0.02  # of the largest plate


def turns(max_angle: float, mirror: bool) -> np.ndarray:
    """Rotations at most 10 degrees apart, as (n, 2, 2) matrices, and if asked their mirror images."""
    n = int(np.ceil(max_angle / 10))
    angles = np.radians(np.linspace(-max_angle, max_angle, 2 * n + 1))
    cos, sin = np.cos(angles), np.sin(angles)
    found = np.moveaxis(np.array([[cos, -sin], [sin, cos]]), -1, 0)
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
    coarse = specimen.framed(48**2)
    outlines = [(frame, coarse.counted, coarse, sides)]
    if specimen.counted.sum() < 0.9 * specimen.tissue.sum():  # the tissue outside the mask still gives a size
        whole = Specimen(
            specimen.grid, specimen.stain, specimen.tissue, np.ones_like(specimen.chosen)
        ).framed(48**2)
        outlines.append((Frame.around(whole.tissue, whole.grid), whole.tissue, whole, (0,)))
    plate = Grid(volume.grid.shape[1:], volume.grid.affine[1:, 1:])
    indices = np.rint((depths - volume.grid.affine[0, -1]) / volume.grid.spacing[0]).astype(int)
    plates = volume.maps[:, indices.clip(0, volume.grid.shape[0] - 1)]
    areas = plates[1].sum((1, 2))
    found: dict[int, list[Pose]] = {int(k): [] for k in np.flatnonzero(areas > _MIN_AREA * areas.max())}
    for own, tissue, seen, its_sides in outlines:
        views = [_features(np.stack([seen.stain, tissue]), seen.grid, own, turn.T) for turn in rotations]
        for k, poses in found.items():
            for side in its_sides:
                maps = plates[:, k].copy()
                maps[1] *= side * (np.arange(plate.shape[1]) - (plate.shape[1] - 1) / 2) >= 0
                if maps[1].any():
                    theirs = Frame.around(maps[1], plate)
                    scores = _agreement(np.array(views), _features(maps, plate, theirs, np.eye(2)))
                    for best in _apart(scores, rotations):
                        linear = rotations[best] * theirs.radius / own.radius
                        terms = np.c_[
                            theirs.centre + linear @ (frame.centre - own.centre), linear * frame.radius
                        ]
                        poses.append(Pose(np.array([depths[k], 0, 0]), terms, side, scores[best]))
    return [sorted(poses, key=lambda pose: -pose.score) for poses in found.values() if poses]


def _features(maps: np.ndarray, grid: Grid, frame: Frame, turn: np.ndarray) -> np.ndarray:
    """The detail, of length 1, and the outline, on a lattice that moves and grows with the tissue."""
    at = apply_affine(grid.from_world, frame.centre + frame.radius * _LATTICE @ turn.T)
    values, share = interpolate(maps, np.moveaxis(at, -1, 0).astype(np.float32), outside=0)
    fine, broad = (blur(values * share, s) / (blur(share, s) + 1e-3) for s in ((1, 1), (4, 4)))
    detail = (fine - broad) * share
    return np.stack([detail / (np.linalg.norm(detail) + 1e-9), share]).reshape(2, -1)


def _agreement(views: np.ndarray, plate: np.ndarray) -> np.ndarray:
    overlap = np.minimum(views[:, 1], plate[1]).sum(1) / np.maximum(views[:, 1], plate[1]).sum(1)
    return overlap + 0.4 * np.abs(views[:, 0] @ plate[0])


def _apart(scores: np.ndarray, rotations: np.ndarray) -> list[int]:
    """The best turns that lie 60 degrees or more from each other."""
    kept: list[int] = []
    for turn in np.argsort(-scores):
        if len(kept) < 4 and all((rotations[turn] * rotations[other]).sum() < 1.01 for other in kept):
            kept.append(int(turn))
    return kept
