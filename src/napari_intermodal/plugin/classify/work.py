"""What the Classify widget's worker does."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...classification.classify import Classifier
from ...classification.model import ClassModel
from ...classification.result import Classification
from ...geometry.image import Image, on_grid
from ...geometry.reading import read_box
from ...geometry.series import take_frame
from ...runtime.settings import Settings
from ..layers import Snapshot, merged
from ..masks import Mask
from ..sliders import plane_box
from ..worker import Job
from .histogram import Histogram, histograms


@dataclass(frozen=True, eq=False)
class Inputs:
    """The layers of a run. With `sliders`, only the frame and the plane that they show are classified."""

    owner: Hashable
    name: str
    channels: tuple[Snapshot, ...]
    mask: Mask
    sliders: Mapping[str, int] = field(default_factory=dict)

    @cached_property
    def image(self) -> Image:
        """The pixels to classify."""
        channels = [each.frame(self.sliders["T"]) if "T" in self.sliders else each for each in self.channels]
        if channels[0].image.series_axis is None:
            channels = [replace(each, image=_plane(each.image, self.sliders)) for each in channels]
        return merged(channels)

    @cached_property
    def classifier(self) -> Classifier:
        """Keeps its stages from one preview to the next."""
        mask = self.mask()
        return Classifier(
            self.image, mask and take_frame(mask, self.sliders["T"]) if "T" in self.sliders else mask
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished classification, with all that takes time to derive from it."""

    inputs: Inputs
    result: Classification
    labels: np.ndarray
    volumes: pd.DataFrame
    histograms: list[Histogram]

    @property
    def shares(self) -> pd.Series:
        """Each class's share of the volume; of a series, the mean."""
        return self.volumes.groupby("class")["share"].mean()

    @property
    def is_series(self) -> bool:
        """Whether the maps start with an axis of frames."""
        return self.labels.ndim > self.result.grid.ndim

    def image(self, data: np.ndarray) -> Image:
        """A map of this result, in its place."""
        grid = self.result.grid
        return Image(data, affine=grid.affine, unit=grid.unit, series_axis=0 if self.is_series else None)


def classify(
    inputs: Inputs, n_classes: int, method: str, settings: Settings, model: ClassModel | None, job: Job
) -> Outcome:
    """Do a run."""
    options: dict[str, Any] = {"method": method, "model": model, "settings": settings, "progress": job.report}
    result = inputs.classifier.run(None if model else n_classes, **options)
    job.report("Measuring the classes", 1)
    return Outcome(replace(inputs), result, result.labels, result.volumes, histograms(inputs.image, result))


def _plane(image: Image, sliders: Mapping[str, int]) -> Image:
    box = plane_box(image.grid, sliders)
    if (grid := image.grid.cropped(box)).shape == image.grid.shape:
        return image
    return on_grid(read_box(image, box), grid, channel_axis=None if image.channel_axis is None else 0)
