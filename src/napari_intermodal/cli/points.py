"""Send files of points and of annotations through a transform, or through one for each frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..geometry.grid import apply_affine
from ..geometry.outlines import bent_lines
from ..geometry.transform import Transform
from ..io.doubts import doubt
from ..io.images.turns import Turns
from ..io.tables.geojson import Annotations
from ..io.tables.point_list import Backdrop, PointList
from ..io.tables.points import open_points
from ..io.transforms.world import to_itk
from ..runtime.errors import InputError

_TOLERANCE = 0.1  # pixels of the target, by which an edge may cut a bend
_PROBES_A_CELL = 4  # of the field, which is linear within one
_UPRIGHT = 1e-3  # radians; an ellipse that is turned further is one no more for QuPath


@dataclass(frozen=True)
class Carrier:
    """The transforms, with the turns and any files of the image that they start from and of the other."""

    transforms: Sequence[Transform]
    series: bool
    turns: Sequence[Turns]
    files: Sequence[Path | None]

    def carry(self, path: Path, result: Path, *, in_pixels: bool) -> tuple[np.ndarray, np.ndarray]:
        """Write the moved file, and return its points' world coordinates before and after."""
        found = open_points(path)
        if isinstance(found, Annotations):
            before, after = self._annotations(found, result)
        else:
            before, after = self._points(found.in_pixels(in_pixels), result)
        grid = self.transforms[0].source
        indices = grid.to_index(before)
        if len(before) and ((indices < -1) | (indices > grid.shape)).any(1).mean() > 0.5:
            doubt(
                f"Most points of {path.name} lie outside the image that the transform starts from. Check the "
                "direction (--inverse), and their unit (--in-pixels)."
            )
        return before, after

    def _points(self, points: PointList, result: Path) -> tuple[np.ndarray, np.ndarray]:
        start, end = self._backdrops(points)
        ndim = start.grid.ndim
        points.check_axes(ndim, numbered=self.series and (not points.frames or len(points.units) > ndim))
        before, frames = points.to_world(start), np.zeros(len(points.coordinates))
        if self.series:
            frames = points.frames() if points.frames else points.coordinates[:, 0]
        placed, after = np.isfinite(before).all(1), before.copy()
        for transform, own in self._by_frame(frames[placed], points.path):
            rows = np.flatnonzero(placed)[own]
            after[rows] = transform.source_to_target(before[rows])
        assert points.write is not None
        points.write(result, points.from_world(after, end))
        return before[placed], after[placed]

    def _annotations(self, found: Annotations, result: Path) -> tuple[np.ndarray, np.ndarray]:
        if self.transforms[0].source.ndim != 2:
            raise InputError(f"{found.path} holds flat shapes, but the transform is 3D. Give a 2D one.")
        vertices = found.vertices()
        start, end = self._backdrops(vertices)
        enter = start.grid.affine @ np.linalg.inv(vertices.from_indices(start))
        leave = vertices.from_indices(end) @ end.grid.from_world
        lines, origins, upright = list(found.lines), list(found.lines), True
        for transform, own in self._by_frame(
            found.frames() if self.series else np.zeros(len(lines)), found.path
        ):
            step = _probing_step(transform) / start.grid.spacing.max()
            steps = [step if found.joined[index] else math.inf for index in own]
            move = partial(_moved, enter, transform, leave)
            for index, *new in zip(
                own, *bent_lines([lines[i] for i in own], move, steps, _TOLERANCE), strict=True
            ):
                lines[index], origins[index] = new
            (a, b), (c, d) = np.abs(leave @ transform.affine @ enter)[:2, :2]
            upright &= transform.field is None and min(b + c, a + d) < _UPRIGHT * (a + b + c + d)
        found.write(result, lines, origins, keep_ellipses=upright)
        after = np.concatenate([np.empty((0, 2)), *lines])
        return apply_affine(enter, vertices.coordinates), apply_affine(np.linalg.inv(leave), after)

    def _backdrops(self, points: PointList) -> list[Backdrop]:
        grids = self.transforms[0].source, self.transforms[0].target
        return [
            Backdrop(grid, turns, to_itk(grid, file) if file and points.program == "itk" else None)
            for grid, turns, file in zip(grids, self.turns, self.files, strict=True)
        ]

    def _by_frame(self, frames: np.ndarray, path: Path) -> list[tuple[Transform, np.ndarray]]:
        """Each transform that is needed, and the positions of its frame among `frames`."""
        frames, n = np.rint(frames), len(self.transforms)
        if not np.isin(frames, range(n)).all():
            raise InputError(f"Some points in {path} lie in no frame. Count them from 0 to {n - 1}.")
        return [(self.transforms[int(k)], np.flatnonzero(frames == k)) for k in np.unique(frames)]


def _moved(enter: np.ndarray, transform: Transform, leave: np.ndarray, points: np.ndarray) -> np.ndarray:
    return apply_affine(leave, transform.source_to_target(apply_affine(enter, points)))


def _probing_step(transform: Transform) -> float:
    """A part of the field's cell, as a length in the source's world."""
    if transform.field is None:
        return math.inf
    cell = (
        transform.field.grid.affine if transform.inverted else transform.matrix @ transform.field.grid.affine
    )
    return float(np.linalg.norm(cell[:-1, :-1], -2)) / _PROBES_A_CELL
