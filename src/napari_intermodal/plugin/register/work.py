"""What the Register widget's worker does."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...geometry.grid import Grid
from ...geometry.pixels import grid_within
from ...geometry.transform import Transform
from ...registration.hmm.model import HmmModel
from ...registration.result import Registration
from ...registration.settings import AffineSettings
from ...registration.stack.register import register_stack
from ...runtime.progress import SILENT, Progress
from ..layers import merged
from ..masks import for_frames
from ..sliders import plane_box
from ..specs import Specs
from ..worker import Job
from .drawing import can_preview, moved_layers, result_layers
from .facts import pair_facts, series_facts
from .inputs import Inputs, Outcome
from .landmarks.pairs import PointPair, in_world

_PREVIEW_PIXELS = 1 << 20  # about a canvas; it is drawn anew for each level
_LIVE_MEGAVOXELS = 0.15  # about 53³: a volume's preview must keep up with the form
_NEXT_LIVE_SECONDS = 0.5  # between a live run's unfinished pictures; drawing each would delay the result


@dataclass(frozen=True, eq=False)
class PairRun:
    """Registers a pair, and draws the result.

    Attributes
    ----------
    placed : bool
        Whether to start from where the source lies, without a search.
    rank : int
        Which of the places that the search finds to start from; 0 is the best.
    live : bool
        Whether to draw only the plane that the `sliders` show, and to take a volume at a coarse level.
    unseen : float
        The seconds before the first level is drawn.
    """

    inputs: Inputs
    settings: AffineSettings
    pairs: Sequence[PointPair] = ()
    model: HmmModel | None = None
    placed: bool = False
    rank: int = 0
    live: bool = False
    sliders: Mapping[str, int] = field(default_factory=dict)
    unseen: float = 0.0

    def __call__(self, job: Job) -> tuple[Outcome, Specs]:
        """Do the run."""
        pipeline, (registering, drawing) = self.inputs.pipeline, Progress(job.report).split([19, 1])
        grid, settings = pipeline.target.grid, self.settings
        window = grid_within(grid.cropped(plane_box(grid, self.sliders)), _PREVIEW_PIXELS)
        if self.live and grid.ndim == 3:
            settings = settings.replace(max_megapixels=min(settings.max_megapixels, _LIVE_MEGAVOXELS))

        initial = pipeline.unmoved if self.placed else None
        result = pipeline.run(
            settings,
            landmarks=in_world(self.pairs, self.inputs.grids) if self.pairs else None,
            numbers=[pair.number for pair in self.pairs],
            initial=initial,
            model=self.model,
            rank=self.rank,
            progress=registering,
            preview=_Previews(self.inputs, window, job, self.live, self.unseen),
        )
        drawing("Drawing the result")
        windowed = self.live and can_preview(self.inputs, result.transform, window)
        layers = result_layers(self.inputs, result.transform, drawing, window if windowed else None)
        return self.outcome(result), layers

    def outcome(self, result: Registration) -> Outcome:
        """A result of this run, with what the widget says of it."""
        return Outcome(
            self.inputs,
            result,
            self.settings,
            pair_facts(result, self.placed),
            self.rank,
            self.placed,
            self.model is not None,
            tuple(self.pairs),
        )


class _Previews:
    """Draws each level. A live run draws a few, without arrows, and not the start, which would flicker."""

    def __init__(self, inputs: Inputs, window: Grid, job: Job, live: bool, unseen: float) -> None:
        self._inputs, self._window, self._job, self._live = inputs, window, job, live
        self._due = time.monotonic() + (0 if live else unseen)

    def __call__(self, transform: Transform) -> None:
        if (self._live and transform.field is None) or time.monotonic() < self._due:
            return
        if can_preview(self._inputs, transform, self._window):
            layers = result_layers(self._inputs, transform, SILENT, self._window, with_arrows=not self._live)
            self._job.preview = self._inputs, layers
            self._due = time.monotonic() + _NEXT_LIVE_SECONDS * self._live


@dataclass(frozen=True, eq=False)
class SeriesRun:
    """Registers every frame, and draws the result."""

    inputs: Inputs
    settings: AffineSettings
    model: HmmModel | None = None

    def __call__(self, job: Job) -> tuple[Outcome, Specs]:
        """Do the run."""
        inputs = self.inputs
        result = register_stack(
            merged(inputs.source),
            reference=merged(inputs.target) if inputs.target else inputs.reference,
            method=self.settings.kind,
            channels=inputs.channels,
            mask=for_frames(inputs.masks[0]),
            model=self.model,
            settings=self.settings,
            progress=Progress(job.report, stop=0.95),
        )
        facts = series_facts(result.transforms, len(result.skipped))
        return redraw(Outcome(inputs, result, self.settings, facts), job)


def redraw(outcome: Outcome, job: Job) -> tuple[Outcome, Specs]:
    """The layers of a finished run."""
    inputs, progress = outcome.inputs, Progress(job.report, 0.95)
    progress("Drawing the result")
    if inputs.is_series:
        moved = [outcome.result.warp(each.image, crop=inputs.crop) for each in inputs.source]
        return outcome, moved_layers(inputs, moved)
    return outcome, result_layers(inputs, outcome.result.transform, progress)
