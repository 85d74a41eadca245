"""Find a section's plane: rough poses at every depth, of which ever fewer are fitted ever more finely."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.grid import Grid, apply_affine, homogeneous
from ...geometry.pixels import shape_at_pitch
from ...geometry.transform import Transform
from ...registration.pair.fields import with_shifts
from ...registration.start.candidates import distinct
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from ..reference.plane import Plane
from ..tissue.specimen import Specimen
from .fit import Match
from .guesses import guesses
from .pose import Frame, Limits, Pose
from .scope import Scope
from .volume import Volume


@dataclass(frozen=True)
class _Round:
    pixels: int
    halvings: int  # of the atlas
    waves: int
    n_poses: int
    steps: int


_ROUNDS = (
    _Round(52**2, 2, 1, 108, 5),
    _Round(84**2, 1, 4, 20, 8),
    _Round(128**2, 0, 6, 4, 10),
    _Round(180**2, 0, 9, 1, 10),
)
_N_DEPTHS = 44
_TILT_STARTS = 0.1 * np.array([[0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])


class Search:
    """One section's search through an atlas, which is given as it is and halved twice.

    Attributes
    ----------
    frame : Frame
    rounds : list of list of Pose
        What each round of `run` found, the best first.
    """

    def __init__(self, specimen: Specimen, volumes: Sequence[Volume]) -> None:
        self.specimen, self._volumes = specimen, volumes
        self.frame = Frame.around(specimen.counted, specimen.grid)
        self.rounds: list[list[Pose]] = []

    def run(self, scope: Scope, progress: Progress) -> Pose:
        """The best pose."""
        progress("Searching the atlas")
        poses, self.rounds = self._first_poses(scope), []
        for number, share in enumerate(progress.span(0.1, 1).split([3, 3, 2, 1])):
            if number:
                poses = distinct(self.rounds[-1], Pose.is_near)
            if number == 1 and scope.limits.low[1:] != scope.limits.high[1:]:
                poses = _with_tilted(poses)
            self.rounds.append(self._fit(_ROUNDS[number], poses, scope.limits, share))
        return self.rounds[-1][0]

    def refit(self, pose: Pose, limits: Limits, progress: Progress) -> Pose:
        """A pose near to one that was found, within other limits."""
        self.rounds[1:] = []
        for round_, share in zip(_ROUNDS[1:], progress.split([1, 2, 3]), strict=True):
            (pose,) = self._fit(round_, [pose], limits, share)
            self.rounds.append([pose])
        return pose

    @property
    def evidence(self) -> float:
        """The best score, averaged over the resolutions at which the plate may bend."""
        return float(np.mean([poses[0].score for poses in self.rounds[1:]]))

    def plane(self, pose: Pose) -> Plane:
        """A finished pose's plane, at the section's centre."""
        centre = self._places(pose, self.specimen.middle[None])[0]
        depth = pose.depth + pose.plane[1:] @ (centre - pose.terms[:, 0])
        down, across = np.degrees(np.arctan(pose.plane[1:])).tolist()
        return Plane(float(depth), (down, across), (float(centre[0]), float(centre[1])))

    def transform(self, pose: Pose, plate: Grid, section: Grid) -> Transform:
        """A finished pose as the map between the plate and the section."""
        linear = pose.linear / self.frame.radius
        matrix = homogeneous(linear, pose.terms[:, 0] - linear @ self.frame.centre)
        grid = section.resized(shape_at_pitch(section, self.frame.radius / 24))
        points = grid.points().reshape(-1, 2)
        moved = apply_affine(np.linalg.inv(matrix), self._places(pose, points))
        shifts = (grid.to_index(moved) - grid.to_index(points)).T.reshape(2, *grid.shape)
        return with_shifts(Transform(plate, section, matrix), shifts, grid)

    def _places(self, pose: Pose, points: np.ndarray) -> np.ndarray:
        """Where a finished pose puts (n, 2) points of the section's world on the plate."""
        return (pose.terms @ self.frame.basis(points, _ROUNDS[-1].waves)[0]).T

    def _first_poses(self, scope: Scope) -> list[Pose]:
        """At every depth the best guesses that clearly differ, then the best of the rest."""
        low, high, volume = scope.limits.low[0], scope.limits.high[0], self._volumes[-1]
        depths = np.linspace(low, high, int(np.ceil(_N_DEPTHS * (high - low) / volume.grid.extent[0])) + 1)
        found = guesses(self.specimen, self.frame, volume, depths, scope.sides, scope.rotations)
        if not found:
            raise InputError("The atlas has no labels at that depth. Choose a plane that passes through it.")
        leading = [pose for poses in found for pose in distinct(poses, Pose.is_turned_like, 2)]
        rest = (pose for poses in found for pose in poses if pose not in leading)
        return leading + sorted(rest, key=lambda pose: -pose.score)

    def _fit(self, round_: _Round, poses: list[Pose], limits: Limits, progress: Progress) -> list[Pose]:
        specimen, volume = self.specimen.framed(round_.pixels), self._volumes[round_.halvings]
        match, poses = Match(specimen, self.frame, volume, round_.waves), poses[: round_.n_poses]
        fitted: list[Pose] = []
        for start in range(0, len(poses), 8):
            progress("Searching the atlas", start / len(poses))
            fitted += parallel_map(
                lambda pose: match.fit(pose, limits, round_.steps), poses[start : start + 8]
            )
        return sorted(fitted, key=lambda pose: -pose.score)


def _with_tilted(poses: list[Pose]) -> list[Pose]:
    """Add the best two, tilted each way, since the first round finds tilts poorly."""
    tilted = (replace(pose, plane=pose.plane + tilt) for pose in poses[:2] for tilt in _TILT_STARTS)
    return [*poses[:8], *tilted, *poses[8:]]
