"""Find a section's plane: rough poses at every depth, of which ever fewer are fitted ever more finely."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...geometry.grid import Grid, apply_affine, homogeneous
from ...geometry.pixels import shape_at_pitch
from ...geometry.transform import Transform
from ...registration.pair.fields import with_shifts
from ...registration.pair.landmarks import Landmarks
from ...registration.start.candidates import distinct
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from ..reference.plane import Plane
from ..tissue.specimen import Specimen
from .fit import Match
from .guesses import guesses
from .landmarks import pose_through
from .nearby import best_first, shaken, walked
from .pose import Frame, Limits, Pose
from .rivals import consensus, rivals
from .scope import Scope
from .volume import Volume


@dataclass(frozen=True)
class _Round:
    pixels: int
    halvings: int  # of the atlas
    waves: int
    n_poses: int
    n_places: int  # of these poses, how many must lie clearly apart
    steps: int
    judges: tuple[int, ...] = ()  # the other rounds whose scales have a say in the scores


# The first round has no say in later scores: among so many depths and turns, some fit few pixels by chance.
_ROUNDS = (
    _Round(52**2, 2, 1, 140, 0, 6),
    _Round(84**2, 1, 4, 24, 20, 8),
    _Round(128**2, 0, 6, 8, 6, 14, judges=(1, 3)),
    _Round(180**2, 0, 9, 1, 1, 10),
)
_PACING = (4, 6)  # steps of the first two rounds at each depth of a walk; the coarse ones undo a caught layer
_SETTLING = 4  # steps within the plane that the finalists agree on
_POOR_OUTLINE = 0.12  # of the tissue; the outlines of whole, well-stained sections miss by 0.03 to 0.1
_N_DEPTHS = 44  # 0.3 mm apart in a mouse, which the first round can bridge
_N_TURNS = 2  # at each depth, since an outline often fits upside down as well
_NODES = 24  # of the final field, to a radius of the tissue: several to the shortest wave
_BATCH = 8  # fits between two reports of the progress


class Search:
    """One section's search through an atlas, which is given as it is and halved twice.

    Attributes
    ----------
    frame : Frame
    rough : list of Pose
        What the first round found at all depths, the best first.
    finalists : list of Pose
        The last poses that were compared, the best first.
    """

    def __init__(
        self, specimen: Specimen, volumes: Sequence[Volume], landmarks: Landmarks | None = None
    ) -> None:
        self.specimen, self._volumes, self._landmarks = specimen, volumes, landmarks
        self.frame = Frame.around(specimen.counted, specimen.grid)
        self.rough: list[Pose] = []
        self.finalists: list[Pose] = []
        self._framed = cache(specimen.framed)

    def survey(self, scope: Scope, progress: Progress) -> list[Pose]:
        """The `rough` poses."""
        progress("Searching the atlas")
        self.rough = self._fit(_ROUNDS[0], self._first_poses(scope), scope.limits, progress.span(0.2, 1))
        return self.rough

    def run(self, scope: Scope, progress: Progress) -> Pose:
        """The best pose."""
        surveying, refining = progress.split([1, 2])
        poses = _survivors(self.rough or self.survey(scope, surveying), _ROUNDS[1])
        return self.refit(poses, scope.limits, refining)

    def refit(self, poses: list[Pose], limits: Limits, progress: Progress) -> Pose:
        """The best pose near to any of these."""
        shares = progress.split([2, 2, 1, 3, 1])
        poses = self._walked(self._fit(_ROUNDS[1], poses, limits, shares[0]), limits, shares[1])
        poses = best_first(poses + self._fit(_ROUNDS[1], shaken(poses, limits), limits, shares[2]))
        self.finalists = self._fit(_ROUNDS[2], _survivors(poses, _ROUNDS[2]), limits, shares[3])
        (best,) = self._fit(_ROUNDS[3], self.finalists, limits, shares[4])
        if limits.low == limits.high:
            return best
        agreed = consensus([replace(best, score=self.finalists[0].score), *self.finalists[1:]])
        plane = tuple(agreed.clip(limits.low, limits.high))
        return self._match(_ROUNDS[3], _ROUNDS[3].waves).fit(best, Limits(plane, plane), _SETTLING)

    def rivals(self, scope: Scope) -> list[Pose]:
        """The finalists that lie far from the best."""
        coarse = self._framed(_ROUNDS[0].pixels)
        basis, _ = self.frame.basis(coarse.grid.points()[coarse.counted > 0.5], _ROUNDS[2].waves)
        return rivals(self.finalists, basis, self._volumes[0].grid, 0 if scope.side_by_depth else 2)

    def alternatives(self) -> list[Plane]:
        """The planes of the next best places."""
        places = distinct(self.finalists, Pose.is_at_depth_of)
        return [self.plane(pose) for pose in places[1:]]

    def misfit(self, pose: Pose) -> float:
        """The area between the tissue's outline and a rough pose's plate's, as a share of the tissue."""
        return self._match(_ROUNDS[0], _ROUNDS[0].waves).misfit(pose)

    def grains(self) -> float:
        """How many independent grains of detail the section has, at the coarsest scale of its score."""
        return self._match(_ROUNDS[1], 1).grains

    def plane(self, pose: Pose) -> Plane:
        """A pose's plane, at the section's centre."""
        depth, *centre = self._locate(pose, self.specimen.middle[None])[0]
        down, across = np.degrees(np.arctan(pose.plane[1:])).tolist()
        return Plane(float(depth), (down, across), (float(centre[0]), float(centre[1])))

    def transform(self, pose: Pose, plate: Grid, section: Grid) -> Transform:
        """A finished pose as the map between the plate and the section."""
        linear = pose.linear / self.frame.radius
        matrix = homogeneous(linear, pose.terms[:, 0] - linear @ self.frame.centre)
        grid = section.resized(shape_at_pitch(section, self.frame.radius / _NODES))
        points = grid.points().reshape(-1, 2)
        moved = apply_affine(np.linalg.inv(matrix), self._locate(pose, points)[:, 1:])
        shifts = (grid.to_index(moved) - grid.to_index(points)).T.reshape(2, *grid.shape)
        return with_shifts(Transform(plate, section, matrix), shifts, grid)

    def _locate(self, pose: Pose, points: np.ndarray) -> np.ndarray:
        """The (n, 3) depths, rows and columns at which a pose puts points of the section's world."""
        return pose.locate(self.frame.basis(points, _ROUNDS[-1].waves)[0]).T

    def _first_poses(self, scope: Scope) -> list[Pose]:
        """At every depth the best guesses that clearly differ, then the best of the rest."""
        low, high, volume = scope.limits.low[0], scope.limits.high[0], self._volumes[-1]
        depths = np.linspace(low, high, int(np.ceil(_N_DEPTHS * (high - low) / volume.grid.extent[0])) + 1)
        found = guesses(self.specimen, self.frame, volume, depths, scope.sides, scope.rotations)
        if not found:
            raise InputError("The atlas has no labels at that depth. Choose a plane that passes through it.")
        leading = [pose for poses in found for pose in distinct(poses, Pose.is_turned_like, _N_TURNS)]
        rest = [pose for poses in found for pose in poses if pose not in leading]
        given = self._landmarks and pose_through(self._landmarks, self.frame)
        leading[:0] = [replace(given, side=side) for side in scope.sides] if given else []
        return leading + best_first(rest)

    def _match(self, round_: _Round, waves: int) -> Match:
        volume = self._volumes[round_.halvings]
        return Match(self._framed(round_.pixels), self.frame, volume, waves, self._landmarks)

    def _walked(self, poses: list[Pose], limits: Limits, progress: Progress) -> list[Pose]:
        matches = [self._match(round_, round_.waves) for round_ in _ROUNDS[: len(_PACING)]]

        def fit(pose: Pose, held: Limits) -> Pose:
            for match, steps in zip(matches, _PACING, strict=True):
                pose = match.fit(pose, held, steps)
            return pose

        return walked(poses, fit, limits, progress)

    def _fit(self, round_: _Round, poses: list[Pose], limits: Limits, progress: Progress) -> list[Pose]:
        """Fit the first poses at one scale. Their scores are the means over it and its judges' scales."""
        match = self._match(round_, round_.waves)
        judges = [self._match(_ROUNDS[k], round_.waves) for k in round_.judges]

        def fit(pose: Pose) -> Pose:
            pose = match.fit(pose, limits, round_.steps)
            return replace(pose, score=float(np.mean([pose.score, *(each.score(pose) for each in judges)])))

        poses = poses[: round_.n_poses]
        fitted: list[Pose] = []
        for start in range(0, len(poses), _BATCH):
            progress("Searching the atlas", start / len(poses))
            fitted += parallel_map(fit, poses[start : start + _BATCH])
        return best_first(fitted)


def _survivors(poses: list[Pose], round_: _Round) -> list[Pose]:
    """The best poses at different places, so that no place crowds out the rest, and then the others."""
    places = distinct(poses, Pose.is_at_place_of, round_.n_places)
    return places + [pose for pose in distinct(poses, Pose.is_near) if pose not in places]


def by_best_outline(searches: Sequence[Search], scope: Scope, progress: Progress) -> Search:
    """Of the searches with the stain's outline and with the mask's, the one that the atlas bears out."""
    if len(searches) == 1:
        return searches[0]
    (stain, mask), shares = searches, progress.split([1, 1])
    pose = stain.survey(scope, shares[0])[0]
    # A loose mask has a brain's shape too, and the tissue's edge within it passes for detail.
    if not stain.specimen.speckled and stain.misfit(pose) < _POOR_OUTLINE:
        return stain
    return mask if mask.survey(scope, shares[1])[0].score > pose.score else stain
