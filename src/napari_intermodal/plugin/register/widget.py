"""The Register widget: reads the form, and shows what the worker found."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import napari

from ...registration.methods import METHODS
from ...registration.register import register
from ...registration.settings import AffineSettings, AutoSettings
from ...samples.pairs import ellipses
from ..outputs import Shown, outputs_of
from ..panels.form import SettingsForm
from ..panels.history import History, Run
from ..quirks import unproxied
from ..specs import Specs
from ..workbench import Task, Workbench
from ..worker import Job
from .checks import Checks
from .guides import Guides
from .hmm import HmmOptions
from .inputs import Inputs, Outcome
from .pair_picker import PairPicker
from .reuse import Reuse
from .series import SeriesOptions
from .summary import Summary
from .verdict import Verdict
from .views import Views
from .work import PairRun, SeriesRun, redraw

_METHODS = "auto bends the source and learns its parameters; affine only places it. The others follow papers."
_FOR_OWN_FRAMES = AffineSettings(motion="rigid")  # a deformable fit would erase real motion


class Register(Workbench):
    """Lines a source up with a target, or the frames of a series with one another."""

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        viewer = unproxied(viewer)
        self._pair = PairPicker(viewer)
        settings = {name: method.settings for name, method in METHODS.items()}
        self.form = SettingsForm(settings, _METHODS, self.reporting)
        super().__init__(viewer, [*self._pair.rows, self.form.method], "Register")
        self.outcome: Outcome | None = None
        self._inputs: Inputs | None = None
        self._sliders: dict[str, int] = {}
        self._rank, self._flipping = 0, False
        self._suggested: AffineSettings = AutoSettings()
        self._shown = Shown(viewer)
        self._add_panels()
        self._wire()

    @staticmethod
    def warm_up(job: Job) -> None:
        """Register a tiny pair."""
        source, target, _ = ellipses(side=96)
        register(source, target, progress=job.report).transform.warp(source)

    def read_task(self, live: bool) -> Task:
        """A preview keeps the stages of the last run; Run starts afresh, as pixels can change unnoticed."""
        if not (live or self._flipping) or self._inputs is None:
            self._inputs = self._read_inputs()
        self._sliders = self._pair.sliders()
        if live and self._inputs.is_series:
            self._inputs = self._inputs.frame(self._sliders.get("T", 0), as_estimated=True)
        inputs, settings, model = self._inputs, self.form.settings, self.hmm.model
        if inputs.is_series:
            return Task(SeriesRun(inputs, settings, model), self._pair.layers)
        run = PairRun(inputs, settings, model=model, rank=self._rank, live=live, sliders=self._sliders)
        if not self.source_axes.is_series:
            run = replace(run, landmarks=self.guides.landmarks(inputs), placed=self.guides.placed.isChecked())
        return Task(run, self._pair.layers + self.guides.layers)

    def show_result(self, result: tuple[Outcome, Specs], seconds: float | None) -> None:
        """Show the layers and the summary, and list the run."""
        self._present(result, preview=seconds is None)
        if seconds is not None:
            kept = replace(result[0], inputs=result[0].inputs.without_stages())
            name, settings = kept.inputs.name, kept.settings
            said = kept.facts[0] + ", not trusted" * (not getattr(kept.result, "trusted", True))
            self.history.append(Run(name, settings.kind, settings, said, seconds, kept, kept.n_bytes))
            self._runs.show()

    def show_preview(self, preview: tuple[Inputs, Specs] | None) -> None:
        """Show a level's overlay, or go back to the last finished one."""
        if preview is None:
            self._shown.take_back()
        else:
            self._shown.show(preview[0].owner, preview[1], covers=preview[0].covered, finished=False)
        self.views.hide_others()

    def on_close(self) -> None:
        """Stop, leave the view, and let go of the results, since PySide keeps a closed widget alive."""
        super().on_close()
        self.views.switch(None)
        self.outcome = self._inputs = None
        for panel in (self.views, self.checks, self.history):
            panel.forget()
        for section in (self._result, self._checks, self._runs):
            section.hide()

    def on_removed(self) -> None:
        """The summary goes with the last of its layers."""
        if self.outcome and not outputs_of(self.viewer, self.outcome.inputs.owner) and not self.views.active:
            self._result.hide()
            self._checks.hide()

    def _add_panels(self) -> None:
        self.checks, self.views, self.reuse, self.history = Checks(self), Views(self), Reuse(self), History()
        self.summary, self.series = Summary(self.checks.scores), SeriesOptions()
        self.verdict = Verdict(self.views.buttons["Agreement"])
        self.guides = Guides(self.viewer, self.source, self.target)
        self.hmm = HmmOptions(self, self._read_inputs, self.form)
        self._series = self.add_section("Series", self.series, expanded=True)
        self._result = self.add_section(
            "Result", self.verdict, self.summary, self.views, expanded=True, visible=False
        )
        self.add_section("Parameters", self.live.native, self.form)
        self._guides = self.add_section("Masks and landmarks", self.guides)
        self._hmm = self.add_section("Classes and model", self.hmm, visible=False)
        self._checks = self.add_section("Check against points or labels", self.checks, visible=False)
        self.add_section("Apply, save and load", self.reuse)
        self._runs = self.add_section("Runs", self.history, visible=False)

    def _wire(self) -> None:
        masks = self.guides.source_mask, self.guides.target_mask
        for each in (*self._pair.rows, self.hmm.memberships, *masks):
            each.edited.connect(self._on_inputs)
        for panel in (self.form, self.guides, self.hmm.models):
            panel.changed.connect(self.refresh)
        self.guides.changed.connect(self._forget_place)
        self.verdict.chosen.connect(self._go_to_place)
        self.series.changed.connect(self._forget_stages)
        self.method.changed.connect(self._on_method)
        self.history.chosen.connect(self._go_back)
        self.viewer.dims.events.point.connect(self._on_slider)
        self.viewer.dims.events.ndisplay.connect(self._on_slider)
        self.source_axes.guess()
        self._on_inputs()

    def _read_inputs(self) -> Inputs:
        source, target = self._pair.read()
        files = self.source.layers[0].source.path, self._pair.layers[-1].source.path
        inputs = Inputs(("register", source[0].id), self.source.title, source, target, files=files)
        if inputs.is_series:
            return replace(inputs, reference=self.series.reference, channels=self.series.channels())
        return replace(inputs, masks=self.guides.masks(inputs), memberships=self.hmm.classes())

    def _present(self, result: tuple[Outcome, Specs], preview: bool = False) -> None:
        self.outcome, layers = result
        inputs = self.outcome.inputs
        self._shown.show(inputs.owner, layers, covers=inputs.covered)
        self.views.hide_others()
        self.verdict.follow(self.outcome)
        self.summary.follow(self.outcome, preview)
        self.reuse.follow(self.outcome, preview)
        self.checks.follow(self.outcome)
        self.views.follow(self.outcome, self._sliders.get("T", 0))
        if not inputs.is_series:
            self.form.show_chosen(self.outcome.result.settings)
            self.hmm.models.offer(self.outcome.result.model, inputs.name)
        self._result.show()
        self._checks.setVisible(not inputs.is_series)

    def _go_back(self, run: Run) -> None:
        self.form.settings, self._rank = run.settings, run.outcome.rank
        self.supersede(partial(redraw, run.outcome), self._present)

    def _go_to_place(self, rank: int) -> None:
        """The choice holds for later runs too, until the images or the guides change."""
        self._rank, self._flipping = rank, True
        self._on_run()
        self._flipping = False

    def _forget_place(self) -> None:
        self._rank = 0
        self.verdict.places.hide()

    def _forget_stages(self) -> None:
        self._inputs = None
        self._forget_place()
        self.refresh()

    def _on_inputs(self) -> None:
        is_series = self.source_axes.is_series
        if is_series:
            self.series.describe(*self._pair.series_size(), self._pair.own_frames)
        self._series.setVisible(is_series and self.series.has_options)
        self._guides.setVisible(not is_series)
        suggested = _FOR_OWN_FRAMES if self._pair.own_frames else AutoSettings()
        if self.form.settings == self._suggested != suggested:  # else the user has made a choice
            self.form.settings = self._suggested = suggested
        self._forget_stages()

    def _on_method(self) -> None:
        self._hmm.setVisible(self.method.value == "hmm")
        if self.hmm.memberships.layers:
            self._forget_stages()

    def _on_slider(self) -> None:
        before, self._sliders = self._sliders, self._pair.sliders()
        if self._sliders.get("T") != before.get("T"):
            self._inputs = None
            if self.outcome is not None and self.outcome.inputs.is_series and not self.live.value:
                self.views.follow(self.outcome, self._sliders.get("T", 0))
        if self._sliders != before:
            self.refresh()
