"""What the Segment by atlas widget's worker does."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...atlas.inputs import Sections, is_anchoring, masks_of
from ...atlas.reference.atlas import Atlas
from ...atlas.reference.plane import View
from ...atlas.report.result import (
    Segmentation,
    SeriesSegmentation,
    frame_of,
    labels_in,
    name_of,
    sections_in,
    wrong_landmarks_of,
)
from ...atlas.segment import segment_with_atlas, without_landmarks
from ...geometry.grid import Grid, homogeneous
from ...geometry.image import Image
from ...geometry.series import padded_stack, stacked
from ...runtime.progress import Progress
from ..layers import Snapshot, merged
from ..masks import Mask
from ..register.landmarks.pairs import SOURCE, TARGET, PointPair, in_world
from ..register.landmarks.subject import plainly_missed
from ..specs import settled
from ..wording import number_text, unit_text
from ..worker import Job
from .folder import SectionFile, sections_from
from .source import MakeAtlas


class Key(NamedTuple):
    """Is the same for all runs whose pairs of points mean the same."""

    section: Hashable
    roles: tuple[str, ...]
    atlas: Hashable
    cut: str


@dataclass(frozen=True, eq=False)
class Inputs:
    """The layers of a run, and the other arguments of `segment_with_atlas`.

    Attributes
    ----------
    pairs : tuple of PointPair
        Array indices: of the atlas as the cut sees it, and of the section, in a series after its index.
    """

    name: str
    channels: tuple[Snapshot, ...]
    mask: Mask
    atlas: MakeAtlas
    options: dict[str, Any]
    files: Sequence[SectionFile]
    key: Key
    pairs: tuple[PointPair, ...]

    @property
    def owner(self) -> Hashable:
        """Runs with the same owner update the same layers."""
        return "atlas", self.channels[0].id

    @property
    def is_series(self) -> bool:
        """Whether the layers hold several sections."""
        return "T" in self.channels[0].axes

    def pairs_on(self, k: int) -> tuple[PointPair, ...]:
        """Those on one section."""
        points = ((pair, pair.points[TARGET]) for pair in self.pairs)
        return tuple(pair for pair, at in points if not self.is_series or (at and round(at[0]) == k))

    def grids(self, view: View) -> tuple[Grid, Grid]:
        """Those that take the pairs to the worlds in which `segment_with_atlas` wants them."""
        atlas, section = view.atlas.labels.grid, self.channels[0].image.grid
        if not view.flat:
            atlas = Grid(view.grid.shape, view.to_world @ view.grid.affine, atlas.unit)
        if self.is_series:
            affine = homogeneous(np.eye(3))
            affine[1:, 1:] = section.affine
            section = Grid((self.channels[0].axes["T"].size, *section.shape), affine, section.unit)
        return atlas, section


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished segmentation, with its images ready to draw and the ids that they hold.

    Attributes
    ----------
    searched : list of Segmentation
        For each section, what the search found, with the planes that it offers.
    ranks : mapping
        For each section whose next best planes were tried, which is shown; 0 is the best.
    first : Outcome or None
        The run that this corrects.
    tried : dict
        The results in the next best planes, by what was `searched` and the rank.
    """

    inputs: Inputs
    atlas: Atlas
    result: Segmentation | SeriesSegmentation
    labels: Image
    reference: Image
    ids: list[int]
    searched: list[Segmentation]
    ranks: Mapping[int, int] = field(default_factory=dict)
    first: Outcome | None = None
    tried: Mapping[tuple[Segmentation, int], Segmentation] = field(default_factory=dict)

    @property
    def sections(self) -> list[Segmentation]:
        """One, or all of a series."""
        return sections_in(self.result)

    @property
    def view(self) -> View:
        """The atlas as the cut sees it."""
        return frame_of(self.sections[0])[0]

    def facts(self, k: int) -> str:
        """Where a section was found; in a series, also which are in doubt."""
        section, lines = self.sections[k], []
        if self.inputs.is_series:
            doubted = [str(index) for index, each in enumerate(self.sections) if not each.matched]
            lines.append(f"{len(self.sections)} sections; in doubt: {', '.join(doubted) or 'none'}")
            lines.append(f"Section {k}" + (f": {name}" if (name := name_of(section)) else ""))
        if (plane := section.plane) is not None:
            depth = f"Depth {number_text(plane.depth)} {unit_text(self.atlas.labels.unit or '')}".strip()
            lines.append(depth + ", tilts {:.1f}° and {:.1f}°".format(*plane.tilts))
        return "\n".join([*lines, f"{section.regions['id'].nunique()} regions"])

    def warnings(self, k: int) -> list[str]:
        """A section's, but for those of wrong pairs, which their table names by the numbers on screen."""
        return [each for each in self.sections[k].warnings if not each.startswith("Landmark ")]

    @property
    def settings(self) -> Any:
        """As they were asked for."""
        return self.inputs.options["settings"]

    @cached_property
    def grids(self) -> tuple[Grid, Grid]:
        """The atlas's and the section's, which the pairs are indices of."""
        return self.inputs.grids(self.view)

    @cached_property
    def errors(self) -> dict[PointPair, float]:
        """How far off each pair is, in the atlas's world."""
        return {
            pair: error
            for k, section in enumerate(self.sections)
            for pair, error in zip(self.inputs.pairs_on(k), section.landmark_errors.tolist(), strict=True)
        }

    @cached_property
    def wrong(self) -> list[PointPair]:
        """The pairs that contradict the image and the other pairs."""
        flags = map(wrong_landmarks_of, self.sections)
        return [pair for k, own in enumerate(flags) for pair in compress(self.inputs.pairs_on(k), own)]

    @cached_property
    def overruled(self) -> list[PointPair]:
        """The pairs that were weighed against the image, and that the result still plainly misses."""
        found: list[PointPair] = []
        for k, section in enumerate(self.sections):
            if (pairs := self.inputs.pairs_on(k)) and self.settings.landmark_mode == "evidence":
                there, here = in_world(pairs, self.grids)
                gaps = frame_of(section)[1].from_atlas(there) - here[:, int(self.inputs.is_series) :]
                found += compress(pairs, plainly_missed(np.linalg.norm(gaps, axis=1), section.labels.grid))
        return [pair for pair in found if pair not in self.wrong]

    def across(self, side: int, points: np.ndarray) -> np.ndarray:
        """Where (..., ndim) indices of one side lie on the other; the atlas's, on the nearest section."""
        here, there, series = self.grids[side], self.grids[1 - side], int(self.inputs.is_series)
        overlays = [frame_of(section)[1] for section in self.sections]
        found = []
        for point in here.to_world(np.reshape(points, (-1, here.ndim)))[:, None]:
            if side == SOURCE:
                places = [overlay.from_atlas(point) for overlay in overlays]
                gaps = [
                    np.linalg.norm(x.to_atlas(at) - point) for x, at in zip(overlays, places, strict=True)
                ]
                k = int(np.argmin(gaps))
                found.append(np.r_[[k] * series, places[k][0]])
            else:
                k = int(np.clip(round(point[0, 0]), 0, len(overlays) - 1))
                found.append(overlays[k].to_atlas(point[:, series:])[0])
        return there.to_index(np.reshape(found, (*np.shape(points)[:-1], there.ndim)))

    def in_its_cut(self) -> Outcome:
        """The same, as if the cut that an anchoring gave had been asked for."""
        cut, inputs = self.view.name, self.inputs
        inputs = replace(inputs, options=inputs.options | {"cut": cut}, key=inputs.key._replace(cut=cut))
        return replace(self, inputs=inputs)


def segment(inputs: Inputs, job: Job) -> Outcome:
    """Do a run."""
    job.report("Opening the atlas", 0)
    atlas, progress = inputs.atlas(), Progress(job.report)
    result = segment_with_atlas(
        sections_from(merged(inputs.channels), inputs.files),
        atlas,
        mask=inputs.mask(),
        landmarks=in_world(inputs.pairs, inputs.grids(View(atlas, inputs.options["cut"]))),
        progress=progress.span(0, 0.95),
        **inputs.options,
    )
    return _outcome(inputs, atlas, sections_in(result), progress.span(0.95, 1))


def correct(inputs: Inputs, last: Outcome, job: Job) -> Outcome:
    """Follow the pairs. Only the sections whose pairs have changed are searched for again, each alone."""
    first, progress = last.first or last, Progress(job.report)
    sections, searched, ranks = list(last.sections), list(last.searched), dict(last.ranks)
    changed = [k for k in range(len(sections)) if _asked(inputs, k) != _asked(last.inputs, k)]
    for k, share in zip(changed, progress.span(0, 0.95).split([1] * len(changed)), strict=True):
        if _asked(inputs, k) == _asked(first.inputs, k):
            sections[k] = first.sections[k]
        else:
            plane = inputs.options.get("plane")
            sections[k] = _alone(inputs, last, k, None if is_anchoring(plane) else plane, share)
        searched[k] = sections[k]
        ranks.pop(k, None)
    tried = {key: found for key, found in last.tried.items() if key[0] in searched}
    outcome = _outcome(inputs, last.atlas, sections, progress.span(0.95, 1))
    return replace(outcome, searched=searched, ranks=ranks, first=first, tried=tried)


def flip(last: Outcome, k: int, rank: int, job: Job) -> Outcome:
    """Put one section into another of the planes that its search found."""
    best, progress = last.searched[k], Progress(job.report)
    found = last.tried.get((best, rank)) if rank else best
    if found is None:
        found = _alone(last.inputs, last, k, best.alternatives[rank - 1], progress.span(0, 0.95))
    sections = [found if index == k else each for index, each in enumerate(last.sections)]
    return replace(
        _outcome(last.inputs, last.atlas, sections, progress.span(0.95, 1)),
        searched=last.searched,
        ranks={**last.ranks, k: rank},
        first=last.first or last,
        tried={**last.tried, (best, rank): found},
    )


def tabulate(
    outcome: Outcome, points: np.ndarray | None, summed: bool, job: Job
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The table of regions, and if there are points, where each lies."""
    job.report("Counting", 0)
    located = None if points is None else outcome.result.locate(points)
    return outcome.result.table(points, summed=summed), located


def one_hemisphere(outcome: Outcome, hemisphere: str, job: Job) -> Image:
    """The labels on one side, ready to draw."""
    labels = [labels_in(hemisphere, section) for section in outcome.sections]
    return _drawable(labels, outcome.inputs, Progress(job.report))


def _asked(inputs: Inputs, k: int) -> Hashable:
    pairs = inputs.pairs_on(k)
    return pairs, pairs and inputs.options["settings"].landmark_mode


def _alone(inputs: Inputs, last: Outcome, k: int, plane: Any, progress: Progress) -> Segmentation:
    images, series, names = sections_from(merged(inputs.channels), inputs.files)
    there, here = in_world(inputs.pairs_on(k), last.grids)
    options: dict[str, Any] = inputs.options | {"plane": plane}
    if not len(here):
        options["settings"] = without_landmarks(options["settings"])
    found = segment_with_atlas(
        Sections(images[k : k + 1], False, names[k : k + 1]),
        last.atlas,
        mask=masks_of(inputs.mask(), images, series)[k],
        landmarks=(there, here[:, int(series) :]),
        progress=progress,
        **options,
    )
    return sections_in(found)[0]


def _outcome(inputs: Inputs, atlas: Atlas, sections: list[Segmentation], progress: Progress) -> Outcome:
    result = SeriesSegmentation(sections) if inputs.is_series else sections[0]
    labels = _drawable([section.labels for section in sections], inputs, progress)
    reference = _drawable([section.reference for section in sections], inputs, progress)
    return Outcome(inputs, atlas, result, labels, reference, result.regions["id"].unique().tolist(), sections)


def _drawable(images: list[Image], inputs: Inputs, progress: Progress) -> Image:
    if not inputs.is_series:
        return settled(images[0], progress)
    return stacked(images) if len({x.grid.shape for x in images}) == 1 else padded_stack(images, fill=0)
