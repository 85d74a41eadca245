"""What only the HMM takes: the source's classes, and a model trained on one pair or several."""

from __future__ import annotations

from collections.abc import Callable

from ...registration.hmm.model import HmmModel
from ...registration.register import train_hmm
from ..layers import Snapshot, merged, snapshot
from ..panels.basics import Note, Panel, button
from ..panels.form import SettingsForm
from ..panels.models import ModelPanel
from ..panels.pickers import ImagePicker
from ..workbench import Workbench
from ..worker import Job
from .inputs import Inputs


class HmmOptions(Panel):
    """Picks memberships, holds the model, and collects pairs to train on, one click each."""

    def __init__(self, bench: Workbench, read: Callable[[], Inputs], form: SettingsForm) -> None:
        super().__init__()
        self._bench, self._read, self._form = bench, read, form
        tip = "The source's classes: membership layers, such as Classify makes."
        self.memberships = ImagePicker(bench.viewer, suggest=(), empty="found in the source", tooltip=tip)
        self.models = ModelPanel(HmmModel.load, bench.reporting)
        self.add(self.memberships, label="classes")
        self.add(self.models)
        self._pairs: list[Inputs] = []
        self.add_pair = button(
            "Add pair", "Add the chosen source and target; of stacks, every frame.", self._add
        )
        self.train = button("Train", "Train one model on all the added pairs, and reuse it.", self._train)
        self.forget = button("Clear", "Forget the added pairs.", lambda: self._list([]))
        self.listed = Note()
        self.add(self.add_pair, self.train, self.forget)
        self.add(self.listed)
        self._list([])

    @property
    def model(self) -> HmmModel | None:
        """The model to apply, if the method is the HMM."""
        return self.models.model if self._form.method.value == "hmm" else None

    def classes(self) -> tuple[Snapshot, ...]:
        """The membership layers, if the method is the HMM."""
        return tuple(map(snapshot, self.memberships.layers)) if self._form.method.value == "hmm" else ()

    def _add(self) -> None:
        with self._bench.reporting():
            inputs = self._read().without_stages()
            frames = range(not inputs.target, inputs.source[0].axes["T"].size) if inputs.is_series else []
            self._list(self._pairs + ([inputs.frame(n, as_estimated=True) for n in frames] or [inputs]))

    def _list(self, pairs: list[Inputs]) -> None:
        self._pairs = pairs
        names = ", ".join(dict.fromkeys(pair.name for pair in pairs))
        self.listed.say(f"To train on: {_counted(pairs)} ({names})." if pairs else "")
        for each in (self.train, self.forget):
            each.setEnabled(bool(pairs))

    def _train(self) -> None:
        pairs, settings = self._pairs, self._form.settings

        def work(job: Job) -> HmmModel:
            images = [(merged(pair.source), merged(pair.target)) for pair in pairs]
            return train_hmm(images, settings=settings, progress=job.report)

        with self._bench.reporting():
            origin = f"The model trained on {_counted(pairs)}."
            self._bench.runner.submit(work, lambda model: self.models.adopt(model, origin), "training")


def _counted(pairs: list[Inputs]) -> str:
    return f"{len(pairs)} pair" + "s" * (len(pairs) > 1)
