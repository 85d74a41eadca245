"""Scores a registration against points or labels that did not guide it."""

from __future__ import annotations

from napari.layers import Labels, Points

from ..masks import mask_of
from ..panels.basics import Note, Panel
from ..panels.pickers import LayerPicker
from ..workbench import Workbench
from ..worker import Job
from .facts import label_overlap, landmark_error
from .guides import paired_points
from .inputs import Outcome


class Checks(Panel):
    """Pickers for check points and check labels. `scores` is for the summary to place."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._outcome: Outcome | None = None
        self.scores = Note()
        points = "Points that correspond, in the same order. They only measure the error."
        labels = "Labels of the same structures, with the same ids."
        self.source_points, self.target_points = (
            LayerPicker(bench.viewer, Points, tooltip=points) for _ in "st"
        )
        self.source_labels, self.target_labels = (
            LayerPicker(bench.viewer, Labels, tooltip=labels) for _ in "st"
        )
        for name in ("source_points", "target_points", "source_labels", "target_labels"):
            self.add(getattr(self, name), label=name.replace("_", " "))
            getattr(self, name).edited.connect(self._score)

    def forget(self) -> None:
        """Let go of the result."""
        self._outcome = None

    def follow(self, outcome: Outcome) -> None:
        """Score this result from now on."""
        self._outcome = None if outcome.inputs.is_series else outcome
        self._score()

    def _score(self) -> None:
        self.scores.say("")
        self._bench.runner.cancel("checks")
        points, labels = (self.source_points, self.target_points), (self.source_labels, self.target_labels)
        has_points, has_labels = (all(picker.layers for picker in pair) for pair in (points, labels))
        if self._outcome is None or not (has_points or has_labels):
            return
        transform, on = self._outcome.result.transform, self._outcome.inputs.sides
        with self._bench.reporting():
            pairs = paired_points(points, on, "check points") if has_points else None
            images = [mask_of(p.value, side) for p, side in zip(labels, on, strict=True) if has_labels]

            def work(job: Job) -> str:
                job.report("Checking the result", 0)
                lines = [landmark_error(transform, *pairs)] if pairs else []
                read = [image for make in images if (image := make())]
                return "\n".join(lines + ([label_overlap(transform, *read)] if read else []))

            self._bench.runner.submit(work, self.scores.say, "checks")
