"""The Result section: the layers, the table, and the points that are counted."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Points
from qtpy.QtWidgets import QCheckBox, QLineEdit, QWidget

from ...io.tables.table import write_table
from ...runtime.errors import InputError
from ..layers import frame_indices, world_coordinates
from ..outputs import outputs_of, show_outputs
from ..panels.basics import Note, Panel, button
from ..panels.dialogs import ask_to_save
from ..panels.pickers import LayerPicker
from ..quirks import camera_of
from ..sliders import position_of, slider_indices
from ..workbench import Workbench
from .drawing import LABELS, highlight_layer, points_layer, regions_look, result_layers
from .guesses import Guesses
from .table import RegionTable
from .work import Outcome, one_hemisphere, tabulate


class Results(Panel):
    """Shows the last segmentation, and keeps its table up to date with the points."""

    def __init__(self, bench: Workbench, landmarks: QWidget) -> None:
        super().__init__()
        self._bench, self._viewer = bench, bench.viewer
        self.outcome: Outcome | None = None
        self._tables: dict[str, pd.DataFrame] = {}
        self.facts, self.warnings, self.under = Note(), Note(accent=Note.WARNING), Note(" ")
        self.under.setWordWrap(False)
        self.filled, self.summed = QCheckBox("Filled"), QCheckBox("Sum up the ontology")
        self.filled.setToolTip("Fill the regions, in place of their outlines.")
        self.summed.setToolTip("Each region includes all that lies below it.")
        self.points = LayerPicker(self._viewer, Points, tooltip="Cells to count in each region.")
        self.guesses, self.table, self.search = Guesses(), RegionTable(), QLineEdit()
        self.search.setPlaceholderText("Search the regions")
        self.search.setClearButtonEnabled(True)
        self.save_anchoring = button(
            "Save anchoring…",
            "Save the planes for QuickNII, VisuAlign, Nutil and PyNutil.",
            self._ask_to_anchor,
        )
        self.save_regions = button(
            "Save regions…", "Save this table as CSV.", partial(self._ask_to_save, "regions")
        )
        self.save_points = button(
            "Save points…",
            "Save each point's region and atlas coordinates as CSV.",
            partial(self._ask_to_save, "points"),
        )
        self.add(self.facts)
        self.add(self.warnings)
        self.add(self.guesses)
        self.add(landmarks)
        self.add(self.filled, self.summed)
        self.add(self.points, label="count")
        self.add(self.under)
        self.add(self.search)
        self.add(self.table)
        self.add(self.save_regions, self.save_points)
        self.add(self.save_anchoring)
        self.search.textChanged.connect(self.table.regions.search)
        self._viewer.dims.events.point.connect(self._on_slider)
        self.filled.toggled.connect(self._on_filled)
        self.summed.toggled.connect(self._tabulate)
        self.points.edited.connect(self._tabulate)
        self.table.chosen.connect(self._highlight)
        self._viewer.cursor.events.position.connect(self._on_cursor)

    def follow(self, outcome: Outcome, covers: Sequence[Layer]) -> None:
        """Show a segmentation. The first of a section hides the layers that would cover it, the atlas's."""
        self._highlight(None)
        self.outcome = outcome
        if show_outputs(self._viewer, outcome.inputs.owner, result_layers(outcome)):
            self._frame(covers)
        self._on_filled()
        self.save_anchoring.setVisible(outcome.sections[0].plane is not None)
        self._describe()
        self._tabulate()

    @property
    def section_shown(self) -> int:
        """The index of the section on screen."""
        layer, dims = self._labels, self._viewer.dims
        if self.outcome is None or layer is None or layer.ndim > dims.ndim:  # it is being removed
            return 0
        letters = list(self.outcome.inputs.channels[0].axes)[-layer.ndim :]
        return slider_indices(layer, dims, letters).get("T", 0)

    def save(self, which: str, path: Path, overwrite: bool = False) -> None:
        """Write the table of ``"regions"`` or of ``"points"``, or the ``"anchoring"``."""
        with self._bench.reporting():
            if which != "anchoring":
                write_table(path, self._tables[which], overwrite=overwrite)
            elif self.outcome is not None:
                self.outcome.result.save_anchoring(path, overwrite=overwrite)

    @property
    def _labels(self) -> Labels | None:
        layer = outputs_of(self._viewer, self.outcome.inputs.owner).get(LABELS) if self.outcome else None
        return layer if isinstance(layer, Labels) else None

    def _describe(self) -> None:
        if (outcome := self.outcome) is not None and (layer := self._labels) is not None:
            self.facts.say(outcome.facts(k := self.section_shown))
            self.warnings.say("\n\n".join(outcome.warnings(k)))
            self.guesses.follow(outcome, k, layer.visible)

    def _on_slider(self) -> None:
        """While the atlas stands in for a series, the slider counts its plates."""
        if self.outcome is not None and self.outcome.inputs.is_series:
            own = self.outcome.inputs.channels[0].id
            if any(x.visible and (x.unique_id == own or x is self._labels) for x in self._viewer.layers):
                self._describe()

    def _frame(self, covers: Sequence[Layer]) -> None:
        """An atlas in micrometres dwarfs a section in pixels, so the view goes to the section."""
        if covers and (labels := self._labels) is not None:
            for layer in covers:
                layer.visible = False
            whole, own = self._viewer.layers.extent.world[:, -2:], labels.extent.world[:, -2:]
            if (
                self._viewer.dims.ndisplay == 2
                and np.ptp(own, axis=0).max() < np.ptp(whole, axis=0).max() / 2
            ):
                self._viewer.reset_view()
                camera = camera_of(self._viewer)
                camera.center = (0, *own.mean(0))
                camera.zoom *= (np.ptp(whole, axis=0) / np.ptp(own, axis=0)).min()

    def _tabulate(self) -> None:
        if (outcome := self.outcome) is None or self._labels is None:
            return
        points, layer = None, self.points.value
        with self._bench.reporting():
            points = None if layer is None else _coordinates(layer, outcome)
        work = partial(tabulate, outcome, points, self.summed.isChecked())
        self._bench.runner.submit(work, partial(self._show_tables, outcome, layer, points), "table")

    def _show_tables(
        self,
        outcome: Outcome,
        layer: Layer,
        points: np.ndarray | None,
        tables: tuple[pd.DataFrame, pd.DataFrame | None],
    ) -> None:
        regions, located = tables
        self._tables, copy = {"regions": regions}, {}
        if points is not None and located is not None:
            own = pd.DataFrame(points).add_prefix("axis-")
            self._tables["points"] = pd.concat([own, located], axis=1)
            copy = points_layer(outcome, layer.name, points, located)
        if layer not in outputs_of(self._viewer, owner := ("points", outcome.inputs.owner)).values():
            show_outputs(self._viewer, owner, copy)
        self.table.follow(regions, outcome.atlas.ontology)
        self.save_points.setEnabled(bool(copy))

    def _highlight(self, row: tuple[int, str, int | None] | None) -> None:
        if (outcome := self.outcome) is None:
            return
        show = partial(show_outputs, self._viewer, ("highlight", outcome.inputs.owner))
        if row is None:
            self._bench.runner.cancel("highlight")
            show({})
        else:
            id_, hemisphere, section = row
            if section is not None and (layer := self._labels) is not None:
                axis = list(outcome.inputs.channels[0].axes).index("T") - len(outcome.inputs.channels[0].axes)
                position = position_of(layer, self._viewer.dims, section * np.eye(layer.ndim)[axis])
                self._viewer.dims.set_point(self._viewer.dims.ndim + axis, position[axis])
            work = partial(one_hemisphere, outcome, hemisphere)
            self._bench.runner.submit(
                work, lambda labels: show(highlight_layer(outcome, id_, labels)), "highlight"
            )

    def _on_filled(self) -> None:
        if self.outcome is not None and (layer := self._labels) is not None:
            for name, value in regions_look(self.outcome, self.filled.isChecked()).items():
                setattr(layer, name, value)

    def _on_cursor(self) -> None:
        """Napari's status bar names the region only while its layer is selected."""
        layer, position = self._labels, self._viewer.cursor.position
        if (
            self.outcome
            and layer is not None
            and self._viewer.dims.ndisplay == 2
            and len(position) >= layer.ndim
        ):
            value = layer.get_value(position, world=True)
            id_ = (value[1] if isinstance(value, tuple) else value) or 0  # a pyramid also gives its level
            self.under.setText(self.outcome.atlas.ontology.describe(int(id_)).name or " ")

    def _ask_to_save(self, which: str) -> None:
        if which in self._tables and (
            answer := ask_to_save(self, f"Save the {which}", which, {".csv": "Tables"})
        ):
            self.save(which, *answer)

    def _ask_to_anchor(self) -> None:
        if answer := ask_to_save(self, "Save the anchoring", "anchoring", {".json": "QuickNII's anchoring"}):
            self.save("anchoring", *answer)


def _coordinates(layer: Layer, outcome: Outcome) -> np.ndarray:
    """A layer's points in the section's world; in a series, each after its section's index."""
    section = outcome.inputs.channels[0]
    (points,) = world_coordinates(layer, [layer.data], section.axes, section.image.unit)
    if "T" not in section.axes:
        return points
    if (frames := frame_indices(layer, layer.data, section.axes)) is None:
        raise InputError(
            f"{layer.name!r} does not say which section each point is on. Choose a layer that does."
        )
    return np.c_[frames, points]
