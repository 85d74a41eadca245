"""A series is classified by one model, so that its frames' classes can be compared."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..geometry.image import Image, on_grid
from ..geometry.intake import intake
from ..geometry.series import count_frames, take_frame
from ..runtime.errors import InputError
from ..runtime.memory import require_memory
from ..runtime.progress import Progress
from ..runtime.threads import parallel_map
from .model import ClassModel
from .result import Classification
from .stages import AnySettings, Stages

_N_CANDIDATES = 8


class SeriesStages:
    """Classifies a series; the stages of the frame that the model is fitted to are kept."""

    def __init__(self, image: Image, mask: Any) -> None:
        self._image, self._mask = image, mask
        self._n_frames = count_frames(image)
        self._reference: Stages | None = None

    def run(
        self, k: int, method: str, model: ClassModel | None, settings: AnySettings, progress: Progress
    ) -> Classification:
        """Fit `k` classes to the clearest frame, or take a `model`, and apply that to each frame."""
        n, shape = self._n_frames, self._image.grid.shape
        require_memory(
            4.0 * k * n * math.prod(shape), "The series' memberships", "Classify fewer frames at once."
        )
        choosing, fitting, applying = progress.split([0.2, 1, n / 2])
        self._reference = self._reference or Stages(*self._frame(self._clearest(choosing)))
        first = self._reference.run(k, method, model, settings, fitting)
        # Frames keep the model's brightness unless asked: a class that is absent must not be made up.
        each = settings.replace(rescale=bool(settings.rescale))
        memberships, warnings = np.zeros((k, n, *shape), np.float32), {}
        done: list[int] = []

        def classify_frame(index: int) -> Callable[[], np.ndarray]:
            report = Progress(lambda *_: applying("Classifying frames", len(done) / n))
            try:
                found = Stages(*self._frame(index)).run(k, method, first.model, each, report)
            except InputError as error:
                warnings[index] = f"Frame {index} was left out. {error}"
                return partial(np.zeros, shape, np.int32)
            finally:
                done.append(index)
            memberships[:, index] = found.memberships
            return found._find_regions

        regions = partial(_stack, parallel_map(classify_frame, range(n)))
        notes = first.warnings + [warnings[index] for index in sorted(warnings)]
        return replace(
            first, memberships=memberships, settings=settings, warnings=notes, _find_regions=regions
        )

    def _clearest(self, progress: Progress) -> int:
        """Of a few evenly spaced frames, the one likeliest to show all classes."""
        candidates = np.unique(np.linspace(0, self._n_frames - 1, _N_CANDIDATES).round().astype(int))
        contrasts = []
        for turn in progress.count("Choosing a frame", len(candidates)):
            try:
                pixels = intake(*self._frame(int(candidates[turn])), max_pixels=1 << 20)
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
