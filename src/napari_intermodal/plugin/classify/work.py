"""What the Classify widget's worker does."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...classification.background import SURROUNDING
from ...classification.classify import Classifier
from ...classification.model import ClassModel
from ...classification.result import Classification
from ...classification.settings import MAX_CLASSES, AnySettings, UnmixingSettings
from ...classification.stages import Stages
from ...classification.taught.examples import Examples, Strokes, read_examples
from ...classification.taught.pupil import learn
from ...geometry.image import Image, on_grid
from ...geometry.reading import read_box
from ...geometry.series import take_frame
from ...runtime.progress import Progress
from ...runtime.threads import serial_blas
from ..layers import SPACE, Snapshot, merged
from ..masks import Mask, without_channels
from ..sliders import plane_box
from ..worker import Job
from .histogram import Histogram, histograms

_MAX_PLANES = 8  # a preview learns from about so many painted planes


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


Planes = dict[tuple[tuple[str, int], ...], Inputs]
"""The planes whose stages are kept, by their sliders."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished classification, with all that takes time to derive from it.

    `ground` is the class that surrounds the others. Taught classes have their labels as `ids`, and the id of
    their layer as `teacher`. `reused` says that a model was given.
    """

    inputs: Inputs
    result: Classification
    labels: np.ndarray
    volumes: pd.DataFrame
    histograms: list[Histogram]
    ground: int | None
    ids: tuple[int, ...] = ()
    teacher: Hashable = None
    reused: bool = False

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

    def with_model(self, model: ClassModel) -> Outcome:
        """The same, under the names and colours of this model."""
        if (model.names, model.colours) == (self.result.model.names, self.result.model.colours):
            return self
        return replace(self, result=replace(self.result, model=model))


def classify(
    inputs: Inputs, n_classes: int, method: str, settings: AnySettings, model: ClassModel | None, job: Job
) -> Outcome:
    """Do a run without examples."""
    options: dict[str, Any] = {"method": method, "model": model, "settings": settings, "progress": job.report}
    result = inputs.classifier.run(None if model else n_classes, **options)
    return replace(_outcome(inputs, result, job), reused=model is not None)


def teach(inputs: Inputs, layer: Snapshot, kept: Planes, settings: UnmixingSettings, job: Job) -> Outcome:
    """Do a run with examples. A preview learns from the painted planes, whose stages are `kept`."""
    job.report("Reading the examples", 0)
    examples = read_examples(without_channels(layer.image, np.max), inputs.channels[0].image)
    stages, progress = inputs.classifier.stages, Progress(job.report)
    with serial_blas():
        if isinstance(stages, Stages):
            result = _teach_plane(inputs, stages, examples, kept, settings, progress)
        else:
            result = stages.teach(examples, settings, progress)
    return replace(_outcome(inputs, result, job), ids=examples.ids, teacher=layer.id)


def merge(outcome: Outcome, joined: list[int], job: Job) -> Outcome:
    """Join some classes, in the place of the first."""
    job.report("Merging the classes", 0)
    groups = [joined if k == joined[0] else [k] for k in range(len(outcome.shares)) if k not in joined[1:]]
    ids = tuple(outcome.ids[group[0]] for group in groups) if outcome.ids else ()
    fewer = _outcome(outcome.inputs, outcome.result.merged(groups), job)
    return replace(fewer, ids=ids, teacher=outcome.teacher, reused=outcome.reused)


def _teach_plane(
    inputs: Inputs,
    stages: Stages,
    examples: Examples,
    kept: Planes,
    settings: UnmixingSettings,
    progress: Progress,
) -> Classification:
    """Classify what the sliders show; without sliders, that is the whole image."""
    here, painted = tuple(inputs.sliders.items()), _by_plane(inputs, examples)
    wanted = _most_painted(painted, here)
    chosen = {key: strokes for key, strokes in painted.items() if key in wanted}
    planes = {key: kept.get(key) or replace(inputs, sliders=dict(key)) for key in chosen} | {here: inputs}
    kept.clear()
    kept.update(planes)
    learning, following = progress.split([2, 3])
    sheets = ((planes[key].classifier.stages, strokes) for key, strokes in chosen.items())
    pupils = ((each.pupil() if isinstance(each, Stages) else None, strokes) for each, strokes in sheets)
    return stages.follow(
        learn(examples.ids, pupils, settings.density, learning), painted.get(here), settings, following
    )


def _by_plane(inputs: Inputs, examples: Examples) -> dict[Any, Strokes]:
    """The strokes on each plane that lies as the one on screen does, by its sliders."""
    grid, planes = inputs.channels[0].image.grid, {}
    axes = {letter: axis for axis, letter in enumerate(SPACE) if letter in inputs.sliders and grid.ndim == 3}
    shape = grid.cropped(plane_box(grid, inputs.sliders)).shape
    for frame, strokes in examples.frames.items():
        at = np.array(np.unravel_index(strokes.indices, grid.shape))
        depths = at[next(iter(axes.values()))] if axes else np.zeros(len(strokes.indices), int)
        for depth in np.unique(depths).tolist():
            sliders = {x: frame if x == "T" else depth if x in axes else n for x, n in inputs.sliders.items()}
            own = depths == depth
            indices = np.ravel_multi_index(tuple(at[:, own]), shape, mode="clip")
            planes[tuple(sliders.items())] = Strokes(indices, strokes.classes[own])
    return planes


def _most_painted(painted: Mapping[Any, Strokes], here: Hashable) -> set[Hashable]:
    """The plane on screen, the most painted ones, and the best of each class."""
    counts = {key: np.bincount(strokes.classes, minlength=MAX_CLASSES) for key, strokes in painted.items()}
    keys, table = list(counts), np.array(list(counts.values()))
    best = [*np.argsort(-table.sum(1), kind="stable")[:_MAX_PLANES], *table.argmax(0)[table.any(0)]]
    return {here, *(keys[index] for index in best)}


def _outcome(inputs: Inputs, result: Classification, job: Job) -> Outcome:
    job.report("Measuring the classes", 1)
    labels, found = result.labels, histograms(inputs.image, result)
    rim = np.concatenate([labels[..., [0, -1], :].ravel(), labels[..., [0, -1]].ravel()])
    shares = np.bincount(rim, minlength=2)[1:] / len(rim)
    ground = int(shares.argmax()) if shares.max() > SURROUNDING else None
    return Outcome(replace(inputs), result, labels, result.volumes, found, ground)


def _plane(image: Image, sliders: Mapping[str, int]) -> Image:
    box = plane_box(image.grid, sliders)
    if (grid := image.grid.cropped(box)).shape == image.grid.shape:
        return image
    return on_grid(read_box(image, box), grid, channel_axis=None if image.channel_axis is None else 0)
