"""What the Register widget's worker does."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...geometry.transform import Transform
from ...registration.hmm.model import HmmModel
from ...registration.settings import AffineSettings
from ...runtime.progress import SILENT, Progress
from ..display import plane_box, within
from ..outputs import Specs
from ..worker import Job
from .drawing import can_preview, result_layers
from .facts import pair_facts
from .inputs import Inputs, Outcome

_PREVIEW_PIXELS = 1 << 20
_LIVE_MEGAVOXELS = 0.15


@dataclass(frozen=True, eq=False)
class PairRun:
    """Registers a pair, and draws the result.

    Attributes
    ----------
    placed : bool
        Whether to start from where the source lies, without a search.
    live : bool
        Whether to draw only the plane that the `sliders` show, and to take a volume at a coarse level.
    """

    inputs: Inputs
    settings: AffineSettings
    landmarks: Any = None
    model: HmmModel | None = None
    placed: bool = False
    live: bool = False
    sliders: Mapping[str, int] = field(default_factory=dict)

    def __call__(self, job: Job) -> tuple[Outcome, Specs]:
        """Do the run."""
        pipeline, (registering, drawing) = self.inputs.pipeline, Progress(job.report).split([19, 1])
        grid, settings = pipeline.target.grid, self.settings
        window = within(grid.cropped(plane_box(grid, self.sliders)), _PREVIEW_PIXELS)
        if self.live and grid.ndim == 3:
            settings = settings.replace(max_megapixels=min(settings.max_megapixels, _LIVE_MEGAVOXELS))

        def preview(transform: Transform) -> None:
            if not self.live and can_preview(self.inputs, transform, window):
                job.preview = self.inputs, result_layers(self.inputs, transform, SILENT, window)

        initial = pipeline.unmoved if self.placed else None
        result = pipeline.run(
            settings,
            landmarks=self.landmarks,
            initial=initial,
            model=self.model,
            progress=registering,
            preview=preview,
        )
        drawing("Drawing the result")
        windowed = self.live and can_preview(self.inputs, result.transform, window)
        layers = result_layers(self.inputs, result.transform, drawing, window if windowed else None)
        return Outcome(self.inputs, result, self.settings, pair_facts(result, self.placed)), layers


def redraw(outcome: Outcome, job: Job) -> tuple[Outcome, Specs]:
    """The layers of an earlier run."""
    job.report("Drawing the result", 0)
    return outcome, result_layers(outcome.inputs, outcome.result.transform, Progress(job.report))
