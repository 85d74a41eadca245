"""Steps through the least certain places of a result."""

from __future__ import annotations

from functools import partial

import numpy as np
from napari import Viewer
from qtpy.QtWidgets import QLabel

from ...classification.uncertain import WIDTH, uncertain_places
from ..layers import SPACE, unit_factor
from ..outputs import outputs_of, show_outputs
from ..panels.basics import Panel, button
from ..quirks import camera_of
from ..sliders import indices_at
from ..specs import LayerSpec, image_spec
from ..worker import Job, Runner
from .work import Outcome

_N_PLACES = 20  # a few strokes change the result, and with it the places
_ZOOM = 3.0  # the least number of the screen's pixels to one of the image
_LANE = "tour"
_RING = 8 * WIDTH  # pixels across, which takes in all that a place's doubt was averaged over


class Tour(Panel):
    """Each step brings the next place to the middle of the screen, and draws a ring around it.

    Attributes
    ----------
    places : (n, ndim) ndarray or None
        Indices into the result's maps, the least certain first. They are sought at the first step.
    """

    def __init__(self, viewer: Viewer, runner: Runner) -> None:
        super().__init__()
        self._viewer, self._runner, self._owner = viewer, runner, (_LANE, id(self))
        self._outcome: Outcome | None = None
        self.places: np.ndarray | None = None
        self._at = -1
        self.count = QLabel()
        self.back_button = button("Back", "Go to the place before.", partial(self.step, -1))
        self.next_button = button(
            "Next",
            "Go to the next of the least certain places. That is where an example teaches most.",
            partial(self.step, 1),
        )
        self.add(self.next_button, self.back_button, self.count, label="doubts")

    def follow(self, outcome: Outcome | None) -> None:
        """Start anew, on another result or on none."""
        self._runner.cancel(_LANE)
        self._outcome, self.places, self._at = outcome, None, -1
        self.count.clear()
        show_outputs(self._viewer, self._owner, {})

    def step(self, by: int) -> None:
        """Go so many places on."""
        if self._outcome is None:
            return
        if self.places is None:
            self._runner.submit(partial(_find, self._outcome), self._begin, _LANE)
        elif len(self.places):
            self._at = (self._at + by) % len(self.places)
            self.count.setText(f"{self._at + 1} of {len(self.places)}")
            self._go_to(self._outcome, self.places[self._at])
        else:
            self.count.setText("none")

    def _begin(self, places: np.ndarray) -> None:
        self.places = places
        self.step(1)

    def _go_to(self, outcome: Outcome, place: np.ndarray) -> None:
        over, dims = outcome.inputs.channels[0].axes, self._viewer.dims
        state = image_spec(outcome.image(outcome.labels), over, "least certain", kind="labels").state
        index = dict(zip("T" * outcome.is_series + SPACE[-outcome.result.grid.ndim :], place, strict=True))
        letters = list(over)[-len(state["scale"]) :]
        point = np.array([[index.get(letter, 0) for letter in letters]], float)
        style = {
            "size": _RING,
            "face_color": "transparent",
            "border_color": "magenta",  # shows on white glass as on black
            "border_width": 0.06,
        }
        dims.ndisplay = 2
        show_outputs(self._viewer, self._owner, {0: LayerSpec("points", point, state, style)})
        ring = outputs_of(self._viewer, self._owner)[0]
        if "C" in letters:  # stay on the channel that is shown
            point[0, letters.index("C")] = indices_at(ring, dims, dims.point)[letters.index("C")]
            ring.data = point
        units = (dims.units or ring.units)[-ring.ndim :]
        world = np.multiply(ring.data_to_world(point[0]), list(map(unit_factor, ring.units, units)))
        position = np.array([*dims.point[: -ring.ndim], *world])
        dims.set_point(dims.not_displayed, position[list(dims.not_displayed)])
        camera = camera_of(self._viewer)
        camera.center = (0, *position[list(dims.displayed)])
        camera.zoom = max(camera.zoom, _ZOOM / abs(ring.scale[-1] * unit_factor(ring.units[-1], units[-1])))


def _find(outcome: Outcome, job: Job) -> np.ndarray:
    job.report("Finding the least certain places", 0)
    return uncertain_places(outcome.result.mixedness(), _N_PLACES)
