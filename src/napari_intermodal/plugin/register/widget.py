"""The Register widget: reads the form, and shows what the worker found."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import napari

from ...registration.methods import METHODS
from ...registration.register import register
from ...registration.settings import AffineSettings, AutoSettings
from ...runtime.errors import InputError
from ...samples.pairs import ellipses
from ..outputs import Shown, outputs_of
from ..panels.basics import Note
from ..panels.form import SettingsForm
from ..panels.history import History, Run
from ..quirks import unproxied
from ..specs import Specs
from ..workbench import Task, Workbench
from ..worker import Job
from .arrows import Arrows
from .checks import Checks
from .guides import Guides
from .hmm import HmmOptions
from .inputs import Inputs, Outcome
from .landmarks.panel import Landmarks
from .pair_picker import PairPicker
from .resume import Work
from .reuse import Reuse
from .series import SeriesOptions
from .subject import PickedPair
from .summary import Summary
from .verdict import Verdict
from .views import Views
from .work import PairRun, SeriesRun, redraw

_METHODS = "The first suits most pairs, and learns its parameters from them. The last two follow papers."
_PREVIEW = "A preview. Register gives the result."
_OUTDATED = "This result is from before your last change. Press Register to bring it up to date."
_NO_PAIRS = "The landmarks alone decide, but there are none. Place some, or let them guide the images."
_UNSEEN_SECONDS = 1.0  # a run that is done by then goes straight from the old result to the new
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
        self._rank, self._keeping, self._correcting = 0, False, False
        self._correction: Run | None = None
        self._edition = 0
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
        if not (live or self._keeping) or self._inputs is None:
            self._inputs = self._read_inputs()
        self._sliders = self._pair.sliders()
        if live and self._inputs.is_series:
            self._inputs = self._inputs.frame(self._sliders.get("T", 0), as_estimated=True)
        inputs, settings, model = self._inputs, self.form.settings, self.hmm.model
        if inputs.is_series:
            return Task(SeriesRun(inputs, settings, model), [*self._pair.layers, *self.series.region.layers])
        run = PairRun(inputs, settings, model=model, rank=self._rank, live=live, sliders=self._sliders)
        if not self.source_axes.is_series:
            self.landmarks.take(self.guides.take_points(inputs), quietly=True)
            run = replace(run, pairs=self.landmarks.pairs.used, placed=self.guides.placed.isChecked())
        if settings.landmark_mode == "only" and not run.pairs:
            raise InputError(_NO_PAIRS)
        if self.landmarks.mode or outputs_of(self.viewer, inputs.owner):
            run = replace(run, unseen=_UNSEEN_SECONDS)
        self._correcting = self._keeping and bool(run.pairs)
        return Task(run, self._pair.layers + self.guides.layers)

    def show_result(self, result: tuple[Outcome, Specs], seconds: float | None) -> None:
        """Show the layers and the summary, and list the run."""
        self._present(result)
        if seconds is not None:
            if self._correcting and self.history.runs[:1] == [self._correction]:
                self.history.drop_newest()  # or a dozen clicks would push all other runs off the list
            self._enlist(result[0], seconds)
            self._correction = self.history.runs[0] if self._correcting else None

    def show_again(self, outcome: Outcome) -> None:
        """Its layers are still there."""
        self._describe(outcome)
        self.on_removed()

    def show_preview(self, preview: tuple[Inputs, Specs] | None) -> None:
        """Show a level's overlay, or go back to the last finished one."""
        if preview is None:
            self._shown.take_back()
        elif self.landmarks.mode is None:  # a click must mean what the result on screen says
            self._shown.show(preview[0].owner, preview[1], covers=preview[0].covered, finished=False)
        self.views.hide_others()

    def on_close(self) -> None:
        """Stop, leave the view, and let go of the results, since PySide keeps a closed widget alive."""
        super().on_close()
        self.landmarks.stop()
        self.views.switch(None)
        self.outcome = self._inputs = self._correction = None
        self.landmarks.follow(None)
        self._arrows.follow(None)
        for panel in (self.views, self.checks, self.history, self.reuse):
            panel.forget()
        for section in (self._result, self._checks, self._runs):
            section.hide()

    def on_removed(self) -> None:
        """The summary goes with the last of its layers."""
        if self.outcome and not outputs_of(self.viewer, self.outcome.inputs.owner) and not self.views.active:
            self._result.hide()
            self._checks.hide()

    def _add_panels(self) -> None:
        self.checks, self.views, self.history = Checks(self), Views(self), History()
        self.summary, self.series = Summary(self.checks.scores), SeriesOptions(self.viewer)
        self.verdict, self.state = Verdict(self.summary), Note(accent=Note.HINT)
        self.landmarks = Landmarks(self, PickedPair(self.viewer, self._pair, self.views), self.form)
        self._arrows = Arrows(self.viewer, self.native)
        self.reuse = Reuse(self, self._pair, self.landmarks.pairs_of, self._resume)
        self.guides = Guides(self.viewer, self.source, self.target)
        self.hmm = HmmOptions(self, self._read_inputs, self.form)
        self.add_panel(self.landmarks)
        self._series = self.add_section("Series", self.series, expanded=True)
        self._result = self.add_section(
            "Result", self.state, self.verdict, self.views, expanded=True, visible=False
        )
        self.add_section("Parameters", self.live.native, self.form)
        self._guides = self.add_section("Masks and start", self.guides)
        self._hmm = self.add_section("Classes and model", self.hmm, visible=False)
        self._checks = self.add_section("Check against points or labels", self.checks, visible=False)
        self.add_section("Save, load and apply", self.reuse)
        self._runs = self.add_section("Runs", self.history, visible=False)

    def _wire(self) -> None:
        masks = self.guides.source_mask, self.guides.target_mask
        for row in self._pair.rows:
            row.edited.connect(self.landmarks.on_images)
        for each in (*self._pair.rows, self.hmm.memberships, *masks):
            each.edited.connect(self._on_inputs)
        for panel in (self.form, self.guides, self.hmm.models):
            panel.changed.connect(self.refresh)
            panel.changed.connect(self._say_state)
        self.guides.changed.connect(self._forget_place)
        self.guides.points_chosen.connect(self._take_points)
        self.landmarks.changed.connect(self._on_landmarks)
        self.verdict.chosen.connect(self._go_to_place)
        self.series.changed.connect(self._forget_stages)
        self.method.changed.connect(self._on_method)
        self.history.chosen.connect(self._go_back)
        self.status.cancel.clicked.connect(self._say_state)
        self.runner.failed.connect(lambda _: self._say_state())
        self.viewer.dims.events.point.connect(self._on_slider)
        self.viewer.dims.events.ndisplay.connect(self._on_slider)
        self.source_axes.guess()
        self._on_inputs()

    def _read_inputs(self) -> Inputs:
        source, target = self._pair.read()
        first, last = self.source.layers[0].source, self._pair.layers[-1].source
        name = self.source.title if source[0].channel is None else source[0].name
        inputs = Inputs(
            ("register", source[0].key),
            name,
            source,
            target,
            files=(first.path, last.path),
            readers=(first.reader_plugin, last.reader_plugin),
            key=self._pair.key,
            roles=(self.source_axes.roles, self.target_axes.roles),
            edition=self._edition,
        )
        if inputs.is_series:
            return self.series.completed(inputs)
        return replace(inputs, masks=self.guides.masks(inputs), memberships=self.hmm.classes())

    def _present(self, result: tuple[Outcome, Specs]) -> None:
        outcome, layers = result
        self._shown.show(
            outcome.inputs.owner, self._arrows.in_sight(outcome, layers), covers=outcome.inputs.covered
        )
        self._describe(outcome)

    def _describe(self, outcome: Outcome) -> None:
        self.outcome, inputs = outcome, outcome.inputs
        self.views.hide_others()
        for panel in (self.verdict, self.summary, self.checks, self.landmarks, self._arrows):
            panel.follow(outcome)
        self.reuse.follow(outcome, self.previewing)
        self.views.follow(outcome, self._sliders.get("T", 0))
        if not inputs.is_series:
            self.form.show_chosen(outcome.result.settings)
            self.hmm.models.offer(outcome.result.model, inputs.name)
        self._say_state()
        self._result.show()
        self._checks.setVisible(not inputs.is_series)

    def _say_state(self) -> None:
        if (outcome := self.outcome) is not None:
            made = outcome.settings, outcome.inputs.edition, outcome.placed
            now = (
                self.form.settings,
                self._edition,
                self.guides.placed.isChecked() and not outcome.inputs.is_series,
            )
            outdated = made != now or outcome.pairs != self.landmarks.pairs.used
            self.state.say(_PREVIEW if self.previewing else _OUTDATED * outdated)

    def _enlist(self, outcome: Outcome, seconds: float) -> None:
        kept = replace(outcome, inputs=outcome.inputs.without_stages())
        said = [kept.facts[0].partition(",")[0], *[f"landmarks: {len(kept.pairs)}"] * bool(kept.pairs)]
        said += ["not trusted"] * (not getattr(kept.result, "trusted", True))
        name, settings = kept.inputs.name, kept.settings
        self.history.append(Run(name, settings.kind, settings, ", ".join(said), seconds, kept, kept.n_bytes))
        self._runs.show()

    def _go_back(self, run: Run) -> None:
        outcome = run.outcome
        self.form.settings = run.settings
        if outcome.inputs.key == self._pair.key and not outcome.inputs.is_series:
            self.guides.placed.setChecked(outcome.placed)
            self.landmarks.use_only(outcome.pairs)
        self._rank = outcome.rank
        self.supersede(partial(redraw, outcome), self._present)

    def _resume(self, work: Work) -> None:
        """Set the form as it was saved, and show the saved result without a run."""
        result, self.live.value = work.result, False
        self.form.settings = settings = result.given.settings or result.settings
        self.guides.set_masks(result.masks, [side[0] for side in self._pair.read()])
        self.guides.placed.setChecked(work.placed)
        self.landmarks.set_pairs(work.pairs, quietly=True)
        if work.reused_model:
            self.hmm.models.adopt(result.model, f"The model in {work.name}.")
        self._inputs, self._rank = self._read_inputs(), work.rank
        run = PairRun(self._inputs, settings, work.used, self.hmm.model, work.placed, work.rank)

        def done(drawn: tuple[Outcome, Specs]) -> None:
            self._present(drawn)
            self._enlist(drawn[0], 0)
            self.reuse.origin.say(f"Loaded from {work.name}.")
            self.scroll_to(self.landmarks)

        self.supersede(lambda job: redraw(run.outcome(result), job), done)

    def _go_to_place(self, rank: int) -> None:
        """The choice holds for later runs too, until the images or the guides change."""
        self._rank = rank
        self._run_on()

    def _take_points(self) -> None:
        with self.reporting():
            self.landmarks.take(self.guides.take_points(self._read_inputs()))

    def _on_landmarks(self) -> None:
        self._forget_place()
        if self.live.value:
            self.refresh()
        else:
            self._run_on()

    def _run_on(self) -> None:
        """Run from the stages that the last run kept."""
        self._keeping = True
        try:
            self._on_run()
        finally:
            self._keeping = False

    def _forget_place(self) -> None:
        self._rank = 0
        self.verdict.places.hide()

    def _forget_stages(self) -> None:
        self._inputs, self._edition = None, self._edition + 1
        self._forget_place()
        self._say_state()
        self.refresh()

    def _on_inputs(self) -> None:
        is_series = self.source_axes.is_series
        if is_series:
            self.series.describe(*self._pair.series_size(), self._pair.own_frames)
        self._series.setVisible(is_series)
        self._guides.setVisible(not is_series)
        self.landmarks.setVisible(not is_series)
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
            if self.outcome is not None and self.outcome.inputs.is_series:
                self.views.follow(self.outcome, self._sliders.get("T", 0))
        if self._sliders != before:
            self.follow_sliders()
