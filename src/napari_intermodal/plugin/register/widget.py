"""The Register widget: reads the form, and shows what the worker found."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import napari

from ...registration.hmm.model import load_hmm
from ...registration.methods import METHODS
from ...registration.register import register
from ...runtime.errors import InputError
from ...samples.pairs import ellipses
from ..layers import slider_indices, snapshot
from ..masks import mask_of
from ..outputs import Shown, Specs
from ..panels.basics import Note, Panel
from ..panels.form import SettingsForm
from ..panels.history import History, Run
from ..panels.models import ModelPanel
from ..panels.pickers import ImagePicker
from ..panels.roles import RolesRow
from ..quirks import unproxied
from ..workbench import Task, Workbench
from ..worker import Job
from .checks import Checks
from .guides import Guides
from .inputs import Inputs, Outcome
from .reuse import Reuse
from .training import Training
from .views import Views
from .work import PairRun, redraw

_METHODS = "auto bends the source and learns its parameters; affine only places it. The others follow papers."


class Register(Workbench):
    """Lines a source up with a target, or the frames of a series with one another."""

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        viewer = unproxied(viewer)
        self.source = ImagePicker(viewer, name="source", suggest=(1, 0), tooltip="The image that moves.")
        self.target = ImagePicker(viewer, name="target", tooltip="The image that stays where it is.")
        self.source_axes, self.target_axes = RolesRow(self.source), RolesRow(self.target)
        self.form = SettingsForm({name: method.settings for name, method in METHODS.items()}, _METHODS)
        rows = [self.source, self.source_axes, self.target, self.target_axes, self.form.method]
        super().__init__(viewer, rows, "Register")
        self.outcome: Outcome | None = None
        self._inputs: Inputs | None = None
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
        inputs = self._inputs = (self._inputs if live else None) or self._read_inputs()
        model = self.models.model if self.method.value == "hmm" else None
        landmarks = self.guides.landmarks(inputs.source[0], inputs.target[0])
        sliders = slider_indices(self.target.layers[0], self.viewer.dims, inputs.over)
        work = PairRun(
            inputs, self.form.settings, landmarks, model, self.guides.placed.isChecked(), live, sliders
        )
        return Task(work, [*self.source.layers, *self.target.layers, *self.guides.layers])

    def show_result(self, result: tuple[Outcome, Specs], seconds: float | None) -> None:
        """Show the layers and the summary, and list the run."""
        self._present(result, preview=seconds is None)
        if seconds is not None:
            outcome = replace(result[0], inputs=result[0].inputs.without_stages())
            title, settings = outcome.inputs.name, outcome.settings
            self.history.append(
                Run(title, settings.kind, settings, outcome.facts[0], seconds, outcome, outcome.n_bytes)
            )
            self._runs.show()

    def show_preview(self, preview: tuple[Inputs, Specs] | None) -> None:
        """Show a level's overlay, or go back to the last finished one."""
        if preview is None:
            self._shown.take_back()
        else:
            self._shown.show(preview[0].owner, preview[1], covers=preview[0].covered, finished=False)
        self.views.hide_others()

    def on_close(self) -> None:
        """Stop, and leave the view."""
        super().on_close()
        self.views.switch(None)

    def _add_panels(self) -> None:
        self.facts, self.warnings = Note(), Note(accent=Note.WARNING)
        self.guides = Guides(self.viewer, self.source, self.target)
        self.views, self.checks, self.reuse, self.history = Views(self), Checks(self), Reuse(self), History()
        self.models = ModelPanel(load_hmm)
        self.training = Training(self, self._read_inputs, self.form, self.models)
        tip = "The source's classes: membership layers, such as Classify makes."
        self.memberships, classes = (
            ImagePicker(self.viewer, suggest=(), empty="found in the source", tooltip=tip),
            Panel(),
        )
        classes.add(self.memberships, label="classes")
        self._result = self.add_section(
            "Result", self.facts, self.checks.scores, self.warnings, self.views, expanded=True, visible=False
        )
        self.add_section("Parameters", self.live.native, self.form)
        self._guides = self.add_section("Masks and landmarks", self.guides)
        self._hmm = self.add_section("Classes and model", classes, self.models, self.training, visible=False)
        self._checks = self.add_section("Check against points or labels", self.checks, visible=False)
        self.add_section("Apply, save and load", self.reuse)
        self._runs = self.add_section("Runs", self.history, visible=False)

    def _wire(self) -> None:
        masks = self.guides.source_mask, self.guides.target_mask
        for each in (self.source, self.target, self.source_axes, self.target_axes, self.memberships, *masks):
            each.edited.connect(self._on_inputs)
        for panel in (self.form, self.guides, self.models):
            panel.changed.connect(self.refresh)
        for failing in (self.form, self.models):
            failing.failed.connect(self.status.error.say)
        self.method.changed.connect(self._on_method)
        self.history.chosen.connect(self._go_back)
        self.viewer.dims.events.point.connect(self._on_slider)
        self.viewer.dims.events.ndisplay.connect(self._on_slider)
        self._on_inputs()

    def _read_inputs(self) -> Inputs:
        source, target = self.source_axes.read(), self.target_axes.read()
        if source[0].image.grid.ndim != target[0].image.grid.ndim:
            raise InputError(
                f"The source is {source[0].image.grid.ndim}D and the target is {target[0].image.grid.ndim}D. "
                "If an axis is time, sections or channels, say so under its layer; or take one plane."
            )
        masks = (
            mask_of(self.guides.source_mask.value, source[0]),
            mask_of(self.guides.target_mask.value, target[0]),
        )
        classes = tuple(map(snapshot, self.memberships.layers)) if self.method.value == "hmm" else ()
        first, second = self.source.layers[0], self.target.layers[0]
        files = first.source.path, second.source.path
        return Inputs(
            ("register", first.unique_id), self.source.title, source, target, masks, classes, files=files
        )

    def _present(self, result: tuple[Outcome, Specs], preview: bool = False) -> None:
        outcome, layers = result
        self.outcome = outcome
        self._shown.show(outcome.inputs.owner, layers, covers=outcome.inputs.covered)
        self.views.hide_others()
        self.facts.say("\n".join(outcome.facts))
        self.warnings.say("\n\n".join(outcome.result.warnings))
        self.form.show_chosen(outcome.result.settings)
        self.models.offer(outcome.result.model, outcome.inputs.name)
        self.reuse.follow(outcome, preview)
        self.checks.follow(outcome)
        self.views.follow(outcome, 0)
        self._result.show()
        self._checks.show()

    def _go_back(self, run: Run) -> None:
        self.form.settings = run.settings
        self.supersede(partial(redraw, run.outcome), self._present)

    def _on_inputs(self) -> None:
        self._inputs = None
        self.source_axes.guess()
        self.target_axes.guess()
        self.refresh()

    def _on_method(self) -> None:
        self._hmm.setVisible(self.method.value == "hmm")
        if self.memberships.layers:
            self._on_inputs()

    def _on_slider(self) -> None:
        self.refresh()
