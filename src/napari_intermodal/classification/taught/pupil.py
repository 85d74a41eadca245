"""One image's way from strokes to memberships. All that does not depend on the strokes is kept."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...runtime.errors import InputError
from ...runtime.progress import SILENT, Progress
from ...runtime.stages import KeptStages
from ..regions import Graph, connect, settle_boundaries, watershed
from ..scan import Scale, Scan
from ..stains import in_density, is_stained, stray_light
from .borders import refine
from .examples import Strokes
from .features import FINE, Basis, describe, principal_basis
from .looks import Looks, fit_classes
from .spread import link, spread

_CONFUSED = 0.3  # the share of a class's strokes that may look like another class
_CLOSE = 8.0  # in pixels: planes farther apart show other objects, which would mislead each other


@dataclass(frozen=True, eq=False)
class Lesson:
    """What examples teach.

    Attributes
    ----------
    ids : tuple of int
        Each class's label.
    looks : Looks
    floor : (n_channels,) ndarray or None
        That of `stains.log_light`, if the looks are in optical density.
    confused : list of (int, int)
        The pairs of classes whose strokes look alike.
    n_outside : int
        The painted voxels that do not count.
    """

    ids: tuple[int, ...]
    looks: Looks
    floor: np.ndarray | None
    confused: list[tuple[int, int]]
    n_outside: int


class Pupil:
    """An image that can be learned from, and classified by what was learned."""

    def __init__(self, scan: Scan) -> None:
        self.scan, self._keep = scan, KeptStages()

    def choose_floor(self, k: int, density: bool | None) -> np.ndarray | None:
        """The floor of the optical density, if that is asked for or suits this image."""
        if density is None:
            density = self._keep("stained", k, lambda: is_stained(self.scan, k))
        return stray_light(self.scan) if density else None

    def seen(self, floor: np.ndarray | None) -> Pupil:
        """The same image in optical density; without a `floor`, as it is."""
        if floor is None:
            return self
        return self._keep("dense", floor.tobytes(), lambda: Pupil(in_density(self.scan, floor)))

    def classify(self, looks: Looks, scale: Scale, strokes: Strokes | None, progress: Progress) -> np.ndarray:
        """The (k, lattice.size) memberships, of the image on this `scale`. Strokes keep their class."""
        describing, linking, spreading, refining = progress.split([4, 2, 1, 2])
        k, lattice = len(looks.classes.means), self.scan.lattice
        features = self.features(scale.within(Scale(looks.offset, looks.gain)), looks.basis, describing)
        graph = self._graph()
        links = self._keep("links", (), lambda: link(graph, linking))
        regions = spread(graph, links, looks.evidence(features), self.painted(strokes, k), spreading)
        colours = looks.basis.components(self.scan.values)
        memberships = refine(lattice, colours, graph.paint(regions), refining)
        voxels, classes = self._inside(strokes)
        memberships[:, voxels] = classes == np.arange(k)[:, None]
        return memberships

    def features(self, scale: Scale, basis: Basis, progress: Progress) -> np.ndarray:
        """The (n_features, n_regions) features of the values on a `scale`."""

        def measure() -> np.ndarray:
            graph, values = self._graph(progress.span(0, 0.3)), scale.apply(self.scan.values)
            return describe(self.scan.lattice, values, graph, basis, progress.span(0.3, 1))

        key = scale.offset.tobytes(), scale.gain.tobytes(), basis.axes.tobytes(), basis.n_textured
        return self._keep("features", key, measure)

    def painted(self, strokes: Strokes | None, k: int) -> np.ndarray:
        """How many voxels of each region are painted with each class, (k, n_regions)."""
        graph, (voxels, classes) = self._graph(), self._inside(strokes)
        counts = np.zeros((k, len(graph.sizes)), np.float32)
        np.add.at(counts, (classes, graph.region[voxels]), 1)
        return counts

    def _inside(self, strokes: Strokes | None) -> tuple[np.ndarray, np.ndarray]:
        """The painted voxels that count, on the lattice, and their classes."""
        if strokes is None:
            return np.zeros(0, int), np.zeros(0, int)
        voxels = self.scan.lattice.locate(strokes.indices)
        inside = self.scan.lattice.valid[voxels]
        return voxels[inside], strokes.classes[inside]

    def _graph(self, progress: Progress = SILENT) -> Graph:
        """Each region lies within a plane, as its features do. Close planes are neighbours."""

        def build() -> Graph:
            lattice, planes = self.scan.lattice, self.scan.lattice.in_planes()
            smooth = planes.averager(FINE)(self.scan.values)
            flooding, settling, connecting = progress.split([2, 1, 1])
            basins = connect(planes, smooth, watershed(planes, smooth, flooding), settling)
            touching = lattice if lattice.spacing.max() <= _CLOSE else planes
            return connect(touching, smooth, settle_boundaries(planes, smooth, basins), connecting)

        return self._keep("graph", (), build)


def learn(
    ids: Sequence[int],
    sheets: Iterable[tuple[Pupil | None, Strokes]],
    density: bool | None,
    progress: Progress,
) -> Lesson:
    """Pool the strokes on several images, in the terms of the first. ``None`` is one that shows nothing."""
    k, n_painted, terms = len(ids), 0, None
    rows, tallies, variances = [], [np.zeros((k, 0))], []
    for pupil, strokes in sheets:
        n_painted += len(strokes.indices)
        if pupil is None:
            continue
        if terms is None:
            floor = pupil.choose_floor(k, density)
            scan = pupil.seen(floor).scan
            terms = floor, scan.scale, principal_basis(scan.samples)
        floor, unit, basis = terms
        seen = pupil.seen(floor)
        features = seen.features(seen.scan.scale.within(unit), basis, progress)
        painted = seen.painted(strokes, k)
        rows.append(features[:, painted.any(0)])
        tallies.append(painted[:, painted.any(0)])
        variances.append(features.var(1, dtype=float))
        progress = progress.span(1, 1)  # there is no telling how many follow
    counts = np.hstack(tallies)
    if not counts.any(1).all():
        raise InputError(
            f"All strokes of label {ids[int(counts.any(1).argmin())]} lie outside the mask, or where the "
            "image has no data. Paint that class inside, or use no mask."
        )
    features = np.hstack(rows)
    looks = Looks(unit.offset, unit.gain, basis, fit_classes(features, counts, np.mean(variances, axis=0)))
    n_outside = n_painted - round(counts.sum(dtype=float))
    return Lesson(tuple(ids), looks, floor, _confused(looks, features, counts), n_outside)


def _confused(looks: Looks, features: np.ndarray, counts: np.ndarray) -> list[tuple[int, int]]:
    taken_for = counts @ np.eye(len(counts))[looks.evidence(features).argmax(0)] / counts.sum(1)[:, None]
    pairs = np.argwhere(np.triu(np.maximum(taken_for, taken_for.T), 1) > _CONFUSED)
    return [(i, j) for i, j in pairs.tolist()]
