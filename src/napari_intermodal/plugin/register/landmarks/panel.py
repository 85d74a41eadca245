"""The button that starts the landmark mode, and the table of pairs with its buttons."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from napari import Viewer
from qtpy.QtCore import Qt, QTimer, Signal
from qtpy.QtWidgets import QAbstractButton, QCheckBox, QComboBox

from ....geometry.grid import Grid
from ...panels.basics import Note, Panel, button, side_by_side
from ...panels.dialogs import PREVIEWING, ask_to_open, ask_to_save
from ...panels.form import SettingsForm
from ...quirks import focus_canvas
from ...terms import choice_words
from ...workbench import Workbench
from ..facts import lie_in
from .files import read_pairs, write_pairs
from .markers import COLOURS
from .mode import Mode
from .pairs import Pairs, PointPair, in_world
from .stage import BOTH
from .subject import Fit, Subject
from .table import PairTable

_KEPT: WeakKeyDictionary[Viewer, dict[Hashable, Pairs]] = WeakKeyDictionary()  # outlives a closed dock
_SHOWN = frozenset({0}), frozenset({1}), BOTH  # the sides that each button shows
_WEIGHT = "landmark_mode"  # the setting that stands beside the table too
_OVERRULED = (
    f"The images overrule some pairs. If those are right, choose “{choice_words(_WEIGHT, 'exact')}” below."
)


class Landmarks(Panel):
    """Keeps the pairs of each source and target, and runs the `mode` in which they are placed.

    `changed` says that other pairs count now, or that they count in another way.
    """

    changed = Signal()

    def __init__(self, bench: Workbench, subject: Subject, form: SettingsForm) -> None:
        super().__init__()
        self._bench, self._subject, self._form = bench, subject, form
        self._kept = _KEPT.setdefault(bench.viewer, {})
        self._outcome: Fit | None = None
        self._announced = self.pairs.used
        self.mode: Mode | None = None
        self._add_rows()
        self._redraw = QTimer(self)
        self._redraw.setSingleShot(True)
        self._redraw.timeout.connect(self._draw)
        self.setProperty(PREVIEWING, False)  # the pairs are the same for a preview
        self.table.chosen.connect(self._go_to)
        self.table.switched.connect(self._switch)
        self.registered.clicked.connect(self._on_registered)
        self.weight.activated.connect(self._on_weight)
        form.changed.connect(self._show_weight)
        bench.viewer.layers.events.removed.connect(self._on_removed)
        self._draw()

    @property
    def pairs(self) -> Pairs:
        """Those of the images that are picked."""
        return self.pairs_for(self._subject.key)

    def pairs_for(self, key: Hashable) -> Pairs:
        """Those of any images, by their subject's key."""
        return self._kept.setdefault(key, Pairs())

    def pairs_of(self, outcome: Any) -> tuple[PointPair, ...]:
        """The table of an outcome's images, which need not be picked any more."""
        return self.pairs_for(outcome.inputs.key).rows

    def set_pairs(self, rows: Iterable[PointPair], *, quietly: bool = False) -> None:
        """Replace the pairs, in a step that can be undone; `quietly`, without starting a run."""
        self.pairs.replace_all(rows)
        if quietly:
            self._announced = self.pairs.used
        self._on_edit()

    def take(self, rows: Sequence[PointPair], *, quietly: bool = False) -> None:
        """Replace the pairs by those from two layers, if there are any."""
        if rows:
            self.set_pairs(rows, quietly=quietly)

    def use_only(self, used: Sequence[PointPair]) -> None:
        """Go back to the pairs of an earlier run. Those that came since are switched off."""
        others = [pair for pair in self.pairs.rows if pair.number not in {each.number for each in used}]
        self.set_pairs([*used, *(replace(x, on=False) if x.counts else x for x in others)], quietly=True)

    def follow(self, outcome: Fit | None) -> None:
        """Show this result's errors, and propose partners by it."""
        self._outcome = outcome
        if self.mode is not None:
            showing, self.mode.stage.outcome = self.mode.stage.asked, self._own_outcome
            if not self._subject.has_view:
                self.mode.stage.show(showing)
        self._draw()

    def start(self) -> None:
        """Enter the mode."""
        with self._bench.reporting():
            if self.mode is None:
                self._bench.show_preview(None)  # a click must mean what the result on screen says
                viewer = self._bench.viewer
                self.mode = mode = Mode(viewer, self._subject, self.pairs, self._on_edit)
                mode.stage.outcome = self._own_outcome
                mode.stage.registered = self.registered.isChecked()
                mode.bind(self._keys(mode))
                mode.begin()
                self._bench.scroll_to(self)
                for layer in viewer.layers:
                    layer.events.visible.connect(self._on_visible)
        self._draw()

    def stop(self) -> None:
        """Leave the mode. The pairs stay, and count."""
        mode, self.mode = self.mode, None
        if mode is not None:
            mode.stop()
        self._draw()

    def on_images(self) -> None:
        """The subject holds other images now."""
        self._announced = self.pairs.used
        if self.mode is not None:
            QTimer.singleShot(0, self.stop)  # napari may be changing its list of layers
        else:
            self._draw()

    def load(self, path: Path) -> None:
        """Take the pairs from a file, such as BigWarp's."""
        with self._bench.reporting():
            grids = self.grids()
            rows = read_pairs(path, grids)
            self.set_pairs(rows)
            finished = [pair for pair in rows if pair.missing is None]
            for side, grid, points in zip(self._subject.roles, grids, in_world(finished, grids), strict=True):
                if (n_outside := (~lie_in(grid, points)).sum()) > len(points) / 2:
                    self.note.say(
                        f"{n_outside} of {len(points)} points lie outside the {side}. Check that it is the "
                        "file's image, with the same pixel size."
                    )

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Write the pairs for BigWarp."""
        with self._bench.reporting():
            write_pairs(path, self.pairs.rows, self.grids(), overwrite)

    def grids(self) -> list[Grid]:
        """The source's and the target's."""
        return list(self._subject.grids())

    def _add_rows(self) -> None:
        tip = "Correct the result by hand: click a spot in one image, and then the same spot in the other."
        self.place = button("Place landmarks", tip, lambda: self.stop() if self.mode else self.start())
        roles = self._subject.roles
        tips = {role.capitalize(): f"Show the {role} (F)." for role in roles} | {
            "Both": "Show the overlay (B)."
        }
        self.shown = {
            name: button(name, tips[name], partial(self._show, sides))
            for name, sides in zip(tips, _SHOWN, strict=True)
        }
        for name, colour in zip(tips, (*COLOURS, Note.HINT), strict=True):
            self.shown[name].setStyleSheet(f"QPushButton:checked {{ border-bottom: 3px solid {colour}; }}")
        self.registered = QCheckBox(f"Show the {roles[0]} as registered")
        self.registered.setToolTip(
            f"It then lies as the {roles[1]} does, so that flipping shows what is left (T)."
        )
        self.table, self.note = PairTable(roles), Note(accent=Note.WARNING)
        self.advice = Note(accent=Note.HINT)
        self.weight, setting = QComboBox(), self._form[_WEIGHT]
        for choice in setting.parameter.choices:
            self.weight.addItem(f"The pairs {choice_words(_WEIGHT, choice)}", choice)
        self.weight.setToolTip(setting.toolTip())
        self.undo = button("Undo", "Ctrl+Z", partial(self._edit, Pairs.undo))
        self.redo = button("Redo", "Ctrl+Shift+Z", partial(self._edit, Pairs.redo))
        self.delete = button("Delete", "Delete the chosen pair (Delete).", partial(self._edit, Pairs.delete))
        self.import_button = button("Import…", "Read pairs, such as BigWarp's.", self._ask_to_load)
        self.export_button = button("Export…", "Write the pairs as BigWarp does.", self._ask_to_save)
        self._showing = side_by_side(*self.shown.values())
        self._tools = side_by_side(self.undo, self.redo, self.delete, self.import_button, self.export_button)
        for each in (
            self.place,
            self._showing,
            self.registered,
            self.table,
            self.advice,
            self.weight,
            self._tools,
            self.note,
        ):
            self.add(each)
        for each in (self.place, *self.shown.values()):
            each.setCheckable(True)
        for each in (self.weight, *self.findChildren(QAbstractButton)):
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # the keys stay with the canvas

    def _keys(self, mode: Mode) -> dict[str, Callable[[], object]]:
        clicks = {"B": self.shown["Both"], "T": self.registered, "Escape": self.place}
        clicks |= {"Control-Z": self.undo, "Control-Shift-Z": self.redo}
        clicks |= dict.fromkeys(("Delete", "Backspace"), self.delete)
        return {key: each.click for key, each in clicks.items()} | {"F": mode.flip, "Enter": mode.accept}

    @property
    def _own_outcome(self) -> Fit | None:
        return self._outcome if self._outcome and self._subject.owns(self._outcome) else None

    def _draw(self) -> None:
        pairs, outcome, mode = self.pairs, self._own_outcome, self.mode
        self.table.follow(pairs, outcome)
        self.advice.say(_OVERRULED if outcome and set(outcome.overruled) & set(pairs.used) else "")
        self.place.setChecked(mode is not None)
        self.place.setText("Done with landmarks" if mode else "Place landmarks")
        self._showing.setVisible(mode is not None)
        self.registered.setVisible(mode is not None and outcome is not None)
        self._tools.setVisible(bool(mode or pairs.rows or pairs.past))
        enabled = pairs.past, pairs.future, pairs.current, pairs.rows
        for each, enable in zip(
            (self.undo, self.redo, self.delete, self.export_button), enabled, strict=True
        ):
            each.setEnabled(bool(enable))
        if mode is not None:
            mode.stage.take_over()
            self.registered.setChecked(mode.stage.registered)
            mode.draw()
            for each, sides in zip(self.shown.values(), _SHOWN, strict=True):
                each.setChecked(sides == mode.stage.showing)
        self._show_weight()
        self._redraw.stop()

    def _show_weight(self) -> None:
        self.weight.setCurrentIndex(self.weight.findData(self._form[_WEIGHT].value))
        self.weight.setVisible(bool(self.pairs.rows or self.weight.currentIndex()))

    def _on_weight(self) -> None:
        self._form[_WEIGHT].value = self.weight.currentData()
        self.changed.emit()

    def _on_edit(self) -> None:
        self.note.say("")
        self._draw()
        if self.pairs.used != self._announced:
            self._announced = self.pairs.used
            self.changed.emit()

    def _edit(self, change: Callable[[Pairs], None]) -> None:
        change(self.pairs)
        if self.mode is not None:
            self.mode.resume()
        self._on_edit()

    def _switch(self, row: int) -> None:
        pair = self.pairs.rows[row]
        self.pairs.put(replace(pair, on=not pair.on))
        self._on_edit()

    def _go_to(self, row: int) -> None:
        self.start()
        self.pairs.number = self.pairs.rows[row].number
        if self.mode is not None:
            self.mode.jump()
            focus_canvas(self._bench.viewer)  # in the list of layers, Delete would remove a layer
        self._draw()

    def _show(self, sides: frozenset[int]) -> None:
        if self.mode is not None:
            self.mode.show(sides)
        self._draw()

    def _on_registered(self) -> None:
        if self.mode is not None:
            self.mode.show_registered(self.registered.isChecked())
        self._draw()

    def _on_visible(self, event: Any) -> None:
        if self.mode is not None and event.source not in self.mode.markers.layers:
            self._redraw.start(0)

    def _on_removed(self, event: Any) -> None:
        if self.mode is not None and event.value in self.mode.markers.layers:
            QTimer.singleShot(0, self.stop)
        elif self.mode is not None:
            self._redraw.start(0)

    def _ask_to_load(self) -> None:
        if path := ask_to_open(self, "Import landmarks", "Landmarks (*.csv *.txt)"):
            self.load(path)

    def _ask_to_save(self) -> None:
        if answer := ask_to_save(self, "Export the landmarks", "landmarks", {".csv": "BigWarp landmarks"}):
            self.save(*answer)
