"""Segment by atlas: folders, anchorings, the next best planes, landmarks, and finding a region."""

import json
from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

import napari_intermodal as im
from napari_intermodal.plugin.quirks import caption_of
from napari_intermodal.plugin.segment import work
from napari_intermodal.plugin.segment.planes import FILE, RANGE
from napari_intermodal.samples.atlas import brain_section, toy_atlas

LUMA = [0.299, 0.587, 0.114]


@pytest.fixture(scope="module")
def atlas():
    return toy_atlas((36, 52, 68))


@pytest.fixture
def widget(viewer, dock, settle, atlas, tmp_path):
    """With a narrow search, which is quick."""
    widget = dock("Segment by atlas")
    widget.atlas.kind.value, widget.method.value = "files", "affine"
    widget.form.settings = im.AffineSettings(max_angle=0)
    for field, name in ((widget.atlas.reference_file, "reference"), (widget.atlas.labels_file, "labels")):
        im.write_image(path := tmp_path / f"{name}.ome.tif", getattr(atlas, name))
        field.value = path
    planes = widget.planes
    planes.mode.value, planes.hemisphere.value, planes.max_tilt.value = RANGE, "both", 0
    settle(widget)
    planes.low.setValue(6200)
    planes.high.setValue(7100)
    return widget


def visible(viewer):
    return {layer.name for layer in viewer.layers if layer.visible}


def test_a_folder_is_placed_corrected_on_one_section_and_saved_with_its_names(
    viewer, widget, atlas, hand, run, settle, chosen_file, monkeypatch, qtbot, tmp_path
):
    (folder := tmp_path / "brain").mkdir()
    for name, depth, size in (("cut 9.png", 6400, 120), ("cut 10.png", 6900, 140)):
        im.write_image(
            folder / name,
            im.Image(brain_section(atlas, im.Plane(depth), size=size).image.data, channel_axis=-1),
        )
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(folder))
    hand.press(widget.folder)
    settle(widget)
    run(widget)
    results, layer = widget.results, viewer.layers["brain"]
    before = results.outcome.sections
    assert [each.plane.depth for each in before] == pytest.approx([6400, 6900], abs=150)
    assert viewer.layers["brain regions"].data.shape == (2, 140, 140)
    lines = viewer.layers["brain tissue"].data[:, 0]
    for k, section in enumerate(before):
        inside, own = np.argwhere(section.labels.data), lines[lines[:, 0] == k, 1:]
        np.testing.assert_allclose([own.min(0), own.max(0)], [inside.min(0), inside.max(0)], atol=5)

    path = chosen_file(tmp_path / "brain.json")
    hand.press(results.save_anchoring)
    saved = [(each["filename"], each["nr"], each["width"]) for each in json.loads(path.read_text())["slices"]]
    assert saved == [("cut 9.png", 9, 120), ("cut 10.png", 10, 140)]

    results.search.setText("Region 10 left")
    assert results.table.regions.cells[["section", "side"]].to_numpy().tolist() == [[0, "left"], [1, "left"]]
    results.table.setCurrentIndex(results.table.model().index(0, 0))
    qtbot.keyClick(results.table, Qt.Key.Key_Down)
    settle(widget)
    assert viewer.dims.current_step[0] == 1
    assert "Section 1: cut 10.png" in results.facts.text()
    assert viewer.layers["brain highlight"].get_color(10)[3] == 1

    hand.press(widget.landmarks.place)
    hand.click(layer, (1, 60, 50))
    hand.key("Enter")
    settle(widget)
    after = results.outcome.sections
    assert (after[0] is before[0], len(after[1].landmark_errors), viewer.dims.current_step[0]) == (True, 1, 1)
    hand.key("Ctrl+Z")
    settle(widget)
    assert results.outcome.sections == before
    hand.key("Escape")

    widget.planes.mode.value, widget.cut.value = FILE, "sagittal"
    run(widget, error="no anchoring")
    widget.planes.file.value = path
    run(widget)
    assert widget.cut.value == "coronal"
    assert [each.depth for each in results.outcome.result.plane] == pytest.approx([6400, 6900], abs=150)


def test_a_doubtful_section_offers_its_planes_and_follows_landmarks(
    viewer, widget, atlas, hand, run, settle, chosen_file, monkeypatch, tmp_path
):
    def doubting(*arguments, **options):
        found = im.segment_with_atlas(*arguments, **options)
        return replace(found, evidence=0.1, warnings=["A tie."], alternatives=[im.Plane(9000)])

    monkeypatch.setattr(work, "segment_with_atlas", doubting)
    section = viewer.add_image(brain_section(atlas, im.Plane(6600), size=120).image.data, name="cut")
    run(widget)
    results, (best, second, *others) = widget.results, widget.results.guesses.buttons
    found, regions = results.outcome.result, viewer.layers["cut regions (no match)"]
    assert visible(viewer) == {"cut", "cut tissue"}
    assert (second.text(), others[0].isVisible()) == ("9,000", False)
    for button, depth in ((second, 9000), (best, found.plane.depth)):
        hand.press(button)
        settle(widget)
        assert (results.outcome.result.plane.depth, regions.visible, button.isChecked()) == (
            depth,
            True,
            True,
        )
        assert np.array_equal(regions.data, results.outcome.result.labels.data)
    assert max(regions.get_color(id_)[:3] @ LUMA for id_ in results.outcome.ids) < 0.36
    section.contrast_limits = 0, 2000
    hand.press(widget.landmarks.place)
    assert visible(viewer) == {"cut", "section landmarks"}

    hand.click(section, (50, 40))
    assert visible(viewer) == {"atlas plates", "atlas borders", "atlas landmarks"}
    assert "ATLAS" in caption_of(viewer).text
    there = found.locate([[50, 40]]).iloc[0, -3:].to_numpy(float)
    assert viewer.dims.point[0] == pytest.approx(there[0], abs=atlas.labels.spacing[0] / 2)
    index = np.rint(atlas.labels.grid.to_index(there))
    index[0] += 1
    viewer.dims.set_current_step(0, index[0])
    hand.click(viewer.layers["atlas plates"], index)
    settle(widget)
    assert len(viewer.layers["section landmarks"]._view_data) == 2  # a ring and its rim, at any depth
    assert widget.landmarks.table.item(0, 1).text().endswith("µm")
    assert results.outcome.result.plane.depth > found.plane.depth

    path = chosen_file(tmp_path / "pairs.csv")
    hand.press(widget.landmarks.export_button)
    in_atlas, in_section = im.read_landmarks(path)
    np.testing.assert_allclose(atlas.labels.grid.to_index(in_atlas), [index], atol=0.6)
    np.testing.assert_allclose(in_section, [[0, 50, 40]], atol=0.6)
    points = widget.landmarks.pairs.rows[0].points
    hand.press(widget.landmarks.import_button)
    settle(widget)
    assert np.r_[*widget.landmarks.pairs.rows[0].points] == pytest.approx(np.r_[*points])
    hand.key("Escape")
    assert visible(viewer) == {"cut", "cut tissue", regions.name}
    assert viewer.dims.ndim == 2

    run(widget)
    assert len(results.outcome.result.landmark_errors) == 1
    assert min(regions.get_color(id_)[:3] @ LUMA for id_ in results.outcome.ids) > 0.69
