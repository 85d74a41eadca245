"""What the Segment by atlas widget's worker does."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...atlas.reference.atlas import Atlas
from ...atlas.report.result import Segmentation, SeriesSegmentation, labels_in
from ...atlas.segment import segment_with_atlas
from ...geometry.image import Image
from ...runtime.progress import Progress
from ..layers import Snapshot, merged
from ..masks import Mask
from ..specs import settled
from ..wording import number_text, unit_text
from ..worker import Job
from .source import MakeAtlas


@dataclass(frozen=True, eq=False)
class Inputs:
    """The layers of a run, and the other arguments of `segment_with_atlas`."""

    name: str
    channels: tuple[Snapshot, ...]
    mask: Mask
    atlas: MakeAtlas
    options: dict[str, Any]

    @property
    def owner(self) -> Hashable:
        """Runs with the same owner update the same layers."""
        return "atlas", self.channels[0].id


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished segmentation, with its images ready to draw and the ids that they hold."""

    inputs: Inputs
    atlas: Atlas
    result: Segmentation | SeriesSegmentation
    labels: Image
    reference: Image
    ids: list[int]

    @property
    def sections(self) -> list[Segmentation]:
        """One, or all of a series."""
        return self.result.sections if isinstance(self.result, SeriesSegmentation) else [self.result]

    @property
    def facts(self) -> str:
        """Where each section was found."""
        unit, several = unit_text(self.atlas.labels.unit or ""), len(self.sections) > 1
        lines = []
        for k, section in enumerate(self.sections):
            parts = [f"{section.regions['id'].nunique()} regions"]
            if (plane := section.plane) is not None:
                depth = f"Depth {number_text(plane.depth)} {unit}".strip()
                parts.insert(0, depth + ", tilts {:.1f}° and {:.1f}°".format(*plane.tilts))
            lines += [f"{k}: {', '.join(parts)}"] if several else parts
        return "\n".join(lines)


def segment(inputs: Inputs, job: Job) -> Outcome:
    """Do a run."""
    job.report("Opening the atlas", 0)
    atlas, progress = inputs.atlas(), Progress(job.report)
    result = segment_with_atlas(
        merged(inputs.channels), atlas, mask=inputs.mask(), progress=progress.span(0, 0.95), **inputs.options
    )
    labels, reference = (
        settled(image, progress.span(0.95, 1)) for image in (result.labels, result.reference)
    )
    return Outcome(inputs, atlas, result, labels, reference, result.regions["id"].unique().tolist())


def tabulate(
    outcome: Outcome, points: np.ndarray | None, summed: bool, job: Job
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The table of regions, and if there are points, where each lies."""
    job.report("Counting", 0)
    located = None if points is None else outcome.result.locate(points)
    return outcome.result.table(points, summed=summed), located


def one_hemisphere(outcome: Outcome, hemisphere: str, job: Job) -> Image:
    """The labels on one side, ready to draw."""
    return settled(labels_in(hemisphere, outcome.result), Progress(job.report))
