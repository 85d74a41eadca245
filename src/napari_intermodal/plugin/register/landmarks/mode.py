"""What the mouse and the keys do while landmarks are being placed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from napari import Viewer
from napari.utils.key_bindings import coerce_keybinding

from ...quirks import camera_of, caption_of, focus_canvas
from ...sliders import centre_of_view
from ...wording import shortened
from .markers import RING, Marker, Markers
from .pairs import SOURCE, TARGET, Pairs, PointPair
from .stage import BOTH, Stage
from .subject import Subject

_SLIP = 4  # screen pixels that the mouse may move during a click
_KEYS = "F: other image    B: both    Ctrl+Z: undo    Esc: done"
_MARGIN = "\N{NO-BREAK SPACE}" * 5  # napari's box behind the caption ends before a long line does
# Small enough for a line of keys on a laptop
_CAPTION = {"visible": True, "font_size": 10, "position": "top_left"}


class Mode:
    """Turns clicks into `pairs`, from its making until `stop`.

    Parameters
    ----------
    edited : callable
        Called after each change to the pairs.
    """

    def __init__(
        self,
        viewer: Viewer,
        subject: Subject,
        pairs: Pairs,
        edited: Callable[[], None],
    ) -> None:
        subject.clear_view()
        self._viewer, self._pairs, self._edited, self._clear_view = viewer, pairs, edited, subject.clear_view
        self._roles, self._first = subject.roles, subject.first
        self._selected, self._caption = list(viewer.layers.selection), caption_of(viewer)
        self._caption_before = {name: getattr(self._caption, name) for name in (*_CAPTION, "text")}
        self._keys_before: dict[Any, Any] = {}
        self._dragged: Marker | None = None
        self.stage = Stage(viewer, subject)
        self.markers = Markers(viewer, self.stage)
        self._caption.update(_CAPTION)
        viewer.mouse_drag_callbacks.append(self._on_press)
        focus_canvas(viewer)

    def bind(self, keys: dict[str, Callable[[], object]]) -> None:
        """Let keys act, whichever layer is selected."""
        for key, action in keys.items():
            self._keys_before[key] = self._viewer.keymap.get(coerce_keybinding(key))
            for owner in (self._viewer, *self.markers.layers):
                owner.bind_key(key, _as_binding(action), overwrite=True)

    def stop(self) -> None:
        """Give the canvas, the mouse and the keys back."""
        self._viewer.mouse_drag_callbacks.remove(self._on_press)
        for key, before in self._keys_before.items():
            self._viewer.bind_key(key, before, overwrite=True)
        self._caption.update(self._caption_before)
        self.markers.remove()
        if all(layer in self._viewer.layers for side in self.stage.sides for layer in side.layers):
            self._clear_view()
        else:
            self.stage.outcome = None
        self.stage.leave()
        self._viewer.layers.selection = [layer for layer in self._selected if layer in self._viewer.layers]

    def begin(self) -> None:
        """Show the first side. A user who has zoomed in on the overlay stays at that place."""
        self.stage.show({self._first if self.stage.outcome is None else TARGET})
        self.show(frozenset({self._first}))

    def resume(self) -> None:
        """After an undo or redo that leaves a pair unfinished, show the image that lacks its point."""
        if self._open and self._open.missing is not None and len(self.stage.showing) == 1:
            self.show(frozenset({self._open.missing}))

    def show_registered(self, registered: bool) -> None:
        """Show the source as it was registered, or as it is."""
        showing = self.stage.showing
        self.show(frozenset({TARGET}))
        self.stage.registered = registered
        self.show(showing or BOTH)

    def show(self, sides: frozenset[int]) -> None:
        """Show the source, the target or both, at the same place of the specimen as far as that is known."""
        showing, here, there = self.stage.showing, None, None
        side = SOURCE if sides == {SOURCE} else TARGET
        if 1 - side in showing and self.stage.outcome is not None:
            here = self.stage.point_at(1 - side, centre_of_view(self._viewer))
            there = None if here is None else self.stage.across(1 - side, here)
        self._clear_view()
        self.stage.flip(side, here, there)
        if sides == BOTH:
            self.stage.show(BOTH)
        self.draw()

    def flip(self) -> None:
        """Show the other image."""
        self.show(frozenset({TARGET if self.stage.showing == {SOURCE} else SOURCE}))

    def accept(self) -> None:
        """Take the proposed partner as it is."""
        for marker in self._markers():
            if marker.proposed:
                self._place(marker.side, marker.point)

    def jump(self) -> None:
        """Go to the current pair."""
        if (pair := self._pairs.current) is None:
            return
        sides = [side for side in BOTH if pair.points[side]]
        if not (shown := self.stage.showing & {*sides}):
            self.show(shown := frozenset(sides[:1]))
        point = pair.points[max(shown)]
        assert point is not None
        self.stage.look_at(max(shown), point)
        self.draw()

    def draw(self, note: str = "") -> None:
        """Bring the rings and the caption up to date."""
        markers, showing = self._markers(), self.stage.showing
        self.markers.draw(markers)
        names = shortened([side.image.name for side in self.stage.sides], 40)
        title = " over ".join(f"{self._roles[side].upper()} ({names[side]})" for side in sorted(showing))
        proposed = any(marker.proposed for marker in markers)
        advice = note or self._objection or self._advice(proposed)
        lines = title or "Neither image is showing", advice, _KEYS
        self._caption.text = "\n".join(line + _MARGIN for line in lines)

    @property
    def _open(self) -> PointPair | None:
        pair = self._pairs.current
        return pair if pair is not None and pair.missing is not None else None

    @property
    def _turn(self) -> int:
        """The side that a click means."""
        if len(showing := self.stage.showing) == 1:
            return min(showing)
        return SOURCE if self._open is None or self._open.missing == SOURCE else TARGET

    @property
    def _objection(self) -> str:
        """Why the overlay has not followed the current pair."""
        outcome, pair = self.stage.outcome, self._pairs.current
        if outcome and pair and pair in outcome.wrong and outcome.settings.landmark_mode == "evidence":
            return (
                f"Pair {pair.number} fits nothing else, so it is ignored. If it is right, add one beside it."
            )
        return ""

    def _advice(self, proposed: bool) -> str:
        side, other = self._roles[self._turn], self._roles[1 - self._turn]
        if (pair := self._open) is None:
            return f"Click a spot of the {side} that you can also find in the {other}."
        if pair.missing != self._turn:
            return f"Point {pair.number} needs its partner in the {other}. A click here moves it."
        return f"Click the same spot in the {side}." + " Enter takes the proposed ring." * proposed

    def _markers(self) -> list[Marker]:
        markers = [
            Marker(pair.number, side, np.array(point), pair.on, pair.number == self._pairs.number)
            for pair in self._pairs.rows
            for side, point in enumerate(pair.points)
            if point is not None
        ]
        if (pair := self._open) and pair.missing is not None and self.stage.outcome is not None:
            point = self.stage.across(1 - pair.missing, np.array(pair.points[1 - pair.missing]))
            if self.stage.holds(pair.missing, point):
                markers.append(Marker(pair.number, pair.missing, point, current=True, proposed=True))
        return [self._dragged if self._dragged and x[:2] == self._dragged[:2] else x for x in markers]

    def _marker_at(self, position: Sequence[float]) -> Marker | None:
        """The nearest ring under the mouse, on the plane on screen. A proposal lies above the others."""
        dims, found = self._viewer.dims, []
        for marker in self._markers() if dims.ndisplay == 2 else ():
            if marker.side in self.stage.showing and self.stage.on_screen(marker.side, marker.point):
                gap = (self.stage.position(marker.side, marker.point) - position)[list(dims.displayed)]
                if (distance := np.linalg.norm(gap) * camera_of(self._viewer).zoom) <= RING / 2:
                    found.append(((not marker.proposed, round(distance), marker.side != TARGET), marker))
        return min(found, key=lambda each: each[0])[1] if found else None

    def _on_press(self, viewer: Viewer, event: Any) -> Iterator[None]:
        """A click places a point, a drag from a ring moves that, and any other drag is napari's."""
        active, camera = viewer.layers.selection.active, camera_of(viewer)
        if event.button != 1 or event.modifiers or (active is not None and active.mode != "pan_zoom"):
            return
        pressed, position, direction = np.array(event.pos), event.position, event.view_direction
        marker, panned, moved = self._marker_at(position), camera.mouse_pan, False
        camera.mouse_pan = panned and marker is None
        try:
            yield
            while True:  # up to the release, whose place counts too, as napari drops some moves
                moved = moved or bool(np.linalg.norm(event.pos - pressed) > _SLIP)
                point = self.stage.point_at(marker.side, event.position) if marker and moved else None
                if marker is not None and point is not None:
                    self._dragged = marker._replace(point=point)
                if event.type != "mouse_move":
                    break
                if point is not None:
                    self.draw()
                yield
        finally:
            camera.mouse_pan = panned
        dragged, self._dragged = self._dragged, None
        if self._on_press not in viewer.mouse_drag_callbacks:  # a key has ended the mode meanwhile
            return
        if dragged is not None:
            self._drop(dragged)
        elif not moved:
            self._click(position, direction, marker)
        viewer.layers.selection.active = self.markers.layers[self._turn]  # so that its keys come first

    def _click(self, position: Sequence[float], direction: np.ndarray | None, marker: Marker | None) -> None:
        if marker is not None and self._open is None:
            self._pairs.number = marker.number
            self._edited()
        elif (point := self.stage.point_at(self._turn, position, direction)) is None:
            self.draw(f"That is outside the {self._roles[self._turn]}.")
        else:
            self._place(self._turn, point)

    def _drop(self, marker: Marker) -> None:
        if marker.proposed:
            self._place(marker.side, marker.point)
        else:
            (pair,) = (pair for pair in self._pairs.rows if pair.number == marker.number)
            self._pairs.put(pair.with_point(marker.side, marker.point))
            self._edited()

    def _place(self, side: int, point: np.ndarray) -> None:
        """If one image is on screen, the other takes its place: for the partner, then for the next pair."""
        pair = self._pairs.place(side, point)
        if len(self.stage.showing) == 1:
            there = pair.points[1 - side]
            if there is None and self.stage.outcome is not None:
                there = tuple(self.stage.across(side, point))
            self.stage.flip(1 - side, point, None if there is None else np.array(there))
        self._edited()


def _as_binding(action: Callable[[], object]) -> Callable[[Any], None]:
    def pressed(owner: Any) -> None:
        action()

    return pressed
