"""A series is classified by one model, so that its frames' classes can be compared."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..geometry.image import Image, on_grid
from ..geometry.intake import intake
from ..geometry.series import count_frames, take_frame
from ..runtime.errors import InputError
from ..runtime.memory import require_memory
from ..runtime.progress import SILENT, Progress
from ..runtime.threads import parallel_map
from .checks import Doubt
from .model import ClassModel
from .result import Classification
from .settings import AnySettings, UnmixingSettings
from .stages import Stages
from .taught.examples import Examples, Strokes
from .taught.pupil import learn

_N_CANDIDATES = 8  # frames that are read in search of the clearest; a long series must not be read twice
_CANDIDATE_PIXELS = 1 << 20  # enough to measure a frame's contrast


class SeriesStages:
    """Classifies a series; the stages of the frame that the model is fitted to are kept."""

    def __init__(self, image: Image, mask: Any) -> None:
        self._image, self._mask = image, mask
        self._n_frames = count_frames(image)
        self._reference: Stages | None = None

    def find(self, k: int, method: str, settings: AnySettings, progress: Progress) -> Classification:
        """Fit `k` classes to the clearest frame, and apply them to each frame."""
        reference, fitting, applying = self._start(k, progress)
        return self._each(reference.find(k, method, settings, fitting), method, settings, {}, applying)

    def apply(
        self, model: ClassModel, method: str, settings: AnySettings, progress: Progress
    ) -> Classification:
        """Match a model to the clearest frame, and apply it to each frame."""
        reference, fitting, applying = self._start(len(model.means), progress)
        return self._each(reference.apply(model, method, settings, fitting), method, settings, {}, applying)

    def teach(self, examples: Examples, settings: UnmixingSettings, progress: Progress) -> Classification:
        """Learn from all painted frames, and apply that to each frame."""
        self._require_memory(len(examples.ids))
        learning, fitting, applying = progress.split([len(examples.frames) / 2, 1, self._n_frames / 2])
        painted = list(examples.frames.items())
        frames = (painted[turn] for turn in learning.count("Learning from the examples", len(painted)))
        sheets = ((Stages(*self._frame(index)).pupil(), strokes) for index, strokes in frames)
        lesson = learn(examples.ids, sheets, settings.density, SILENT)
        # The classes' intensities are measured where most of them were painted.
        ranked = sorted(painted, key=lambda frame: -len(np.unique(frame[1].classes)))
        candidates = ((Stages(*self._frame(index)), strokes) for index, strokes in ranked)
        reference, strokes = next(each for each in candidates if each[0].pupil())
        first = reference.follow(lesson, strokes, settings, fitting)
        return self._each(first, "auto", settings, examples.frames, applying)

    def _start(self, k: int, progress: Progress) -> tuple[Stages, Progress, Progress]:
        """The clearest frame, and the shares of the progress for it and for all frames."""
        self._require_memory(k)
        choosing, fitting, applying = progress.split([0.2, 1, self._n_frames / 2])
        self._reference = self._reference or Stages(*self._frame(self._clearest(choosing)))
        return self._reference, fitting, applying

    def _require_memory(self, k: int) -> None:
        n_bytes = 4.0 * k * self._n_frames * self._image.grid.size
        require_memory(n_bytes, "The series' memberships", "Classify fewer frames at once.")

    def _each(
        self,
        first: Classification,
        method: str,
        settings: AnySettings,
        strokes: Mapping[int, Strokes],
        applying: Progress,
    ) -> Classification:
        """Apply the model of the `first` result to every frame."""
        k, n, shape = len(first.memberships), self._n_frames, self._image.grid.shape
        # Frames keep the model's brightness unless asked: a class that is absent must not be made up.
        each = settings.replace(rescale=bool(settings.rescale))
        memberships, warnings = np.zeros((k, n, *shape), np.float32), {}
        done: list[int] = []

        def classify_frame(index: int) -> Callable[[], np.ndarray]:
            report = Progress(lambda *_: applying("Classifying frames", len(done) / n))
            try:
                found = Stages(*self._frame(index)).apply(
                    first.model, method, each, report, strokes.get(index)
                )
            except InputError as error:
                warnings[index] = f"Frame {index} was left out. {error}"
                return partial(np.zeros, shape, np.int32)
            finally:
                done.append(index)
            memberships[:, index] = found.memberships
            return found._find_regions

        regions = partial(_stack, parallel_map(classify_frame, range(n)))
        doubts = (*first._doubts, *(Doubt(warnings[index]) for index in sorted(warnings)))
        return replace(
            first,
            memberships=memberships,
            settings=settings,
            warnings=list(map(str, doubts)),
            _find_regions=regions,
            _doubts=doubts,
        )

    def _clearest(self, progress: Progress) -> int:
        """Of a few evenly spaced frames, the one likeliest to show all classes."""
        candidates = np.unique(np.linspace(0, self._n_frames - 1, _N_CANDIDATES).round().astype(int))
        contrasts = []
        for turn in progress.count("Choosing a frame", len(candidates)):
            try:
                pixels = intake(*self._frame(int(candidates[turn])), max_pixels=_CANDIDATE_PIXELS)
                contrasts.append(pixels.values[:, pixels.valid].std(1) @ pixels.gain)
            except InputError:
                contrasts.append(0.0)
        return int(candidates[np.argmax(contrasts)])

    def _frame(self, index: int) -> tuple[Image, Any]:
        """One frame, and its mask: the same for all, or one for each."""
        image, mask = self._image, self._mask
        bare = mask.data if isinstance(mask, Image) else mask
        if isinstance(mask, Image) and mask.series_axis is not None:
            if count_frames(mask) != self._n_frames:
                raise InputError("The mask has other frames than the image. Give one mask, or one a frame.")
            mask = take_frame(mask, index)
        elif np.shape(bare) == (self._n_frames, *image.grid.shape):
            mask = on_grid(bare[index], image.grid)
        return take_frame(image, index), mask


def _stack(finders: list[Callable[[], np.ndarray]]) -> np.ndarray:
    return np.stack(parallel_map(lambda find: find(), finders))
