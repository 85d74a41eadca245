"""Painting examples, and looking at the classes."""

import numpy as np
import pytest
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QTableWidgetSelectionRange
from textures import rough_and_smooth, strokes_on

import napari_intermodal as im
from napari_intermodal.samples.tissues import tissue_scan


@pytest.fixture
def painted(viewer, dock):
    """The widget on a stack, of which plane 1 has strokes; and the true labels."""
    image, labels = rough_and_smooth((3, 96, 96))
    viewer.add_image(image, name="image", scale=(4, 0.5, 0.5), translate=(0, 10, -20))
    widget = dock("Classify")
    widget.brush.paint_button.click()
    widget.examples.value.data[1] = strokes_on(labels[1])
    return widget, labels


@pytest.fixture
def found(viewer, dock, run):
    """The widget after a run without examples."""
    viewer.add_image(tissue_scan((16, 40, 36))[0].data, name="scan")
    run(widget := dock("Classify"))
    return widget


def names(widget):
    table = widget.volumes.table
    return [table.item(row, 0).text() for row in range(table.rowCount())]


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def test_each_stroke_of_the_mouse_updates_the_plane_and_an_undo_does_too(viewer, dock, hand, settle, qtbot):
    image, labels = rough_and_smooth()
    viewer.add_image(image, name="image")
    widget = dock("Classify")
    hand.press(widget.brush.paint_button)
    layer = widget.examples.value
    assert (layer.name, layer.mode, viewer.layers.selection.active) == ("image examples", "paint", layer)
    qtbot.wait(50)  # the dock takes its room
    viewer.reset_view()
    hand.drag(layer, (85, 5), (85, 60))
    widget.live.value = True
    settle(widget, "Only label 1 is painted")
    for start, end in ((40, 25), (40, 55)), ((10, 88), (80, 88)):
        hand.press(widget.brush.next_button)
        hand.drag(layer, start, end)
        settle(widget)
        assert (viewer.layers.selection.active, layer.mode) == (layer, "paint")
    assert np.mean(widget.outcome.labels == labels) > 0.93
    assert viewer.layers["image"].visible
    layer.undo()
    settle(widget)
    assert (names(widget), widget.n_classes.value) == (["class 1", "class 2"], 2)


def test_strokes_on_one_plane_serve_the_preview_of_another_and_the_whole_stack(viewer, painted, run, settle):
    widget, labels = painted
    viewer.dims.set_point(0, 8)
    widget.live.value = True
    settle(widget)
    assert widget.outcome.inputs.sliders == {"Z": 2}
    assert np.mean(widget.outcome.labels == labels[2]) > 0.93
    run(widget)
    scan = im.Image(viewer.layers["image"].data, spacing=(4, 0.5, 0.5))
    expected = im.classify(scan, examples=widget.examples.value.data)
    np.testing.assert_array_equal(viewer.layers["image labels"].data, expected.labels)
    viewer.dims.set_point(0, 0)
    settle(widget)
    assert not widget.previewing


def test_a_taught_class_keeps_its_name_and_colour_and_the_model_takes_them_along(
    viewer, painted, run, tmp_path, monkeypatch
):
    widget, labels = painted
    run(widget)
    widget.volumes.table.item(2, 0).setText("bar")
    monkeypatch.setattr(QColorDialog, "getColor", lambda *_: QColor("#ff0000"))
    widget.volumes.table.selectRow(2)
    widget.volumes.colour_button.click()
    strokes = widget.examples.value
    np.testing.assert_array_equal(strokes.get_color(3), [1, 0, 0, 1])
    strokes.data[strokes.data == 2] = 0
    run(widget)
    assert names(widget) == ["class 1", "bar"]
    widget.models.save(tmp_path / "model.npz")
    widget.image.value = viewer.add_image(rough_and_smooth(seed=1)[0], name="next")
    widget.models.load(tmp_path / "model.npz")
    run(widget)
    bar = viewer.layers["next: bar"]
    assert np.mean((bar.data > 0.5) == (labels[0] == 3)) > 0.97
    np.testing.assert_array_equal(bar.colormap.colors[-1], [1, 0, 0, 1])


def test_a_name_follows_its_class_to_another_row_but_not_to_another_image(viewer, found, run):
    found.volumes.table.item(2, 0).setText("white")
    found.n_classes.value = 4
    run(found)
    assert names(found).index("white") == np.abs(found.outcome.result.means - 160).argmin()
    found.image.value = viewer.add_image(rough_and_smooth()[0], name="other")
    run(found)
    assert "white" not in names(found)


def test_selected_rows_merge(viewer, found, settle):
    before = found.outcome.result.memberships
    assert not found.volumes.merge_button.isEnabled()
    found.volumes.table.item(1, 0).setText("brain")
    found.volumes.table.setRangeSelected(QTableWidgetSelectionRange(1, 0, 2, 3), True)
    found.volumes.merge_button.click()
    settle(found)
    assert names(found) == ["class 1", "brain"]
    np.testing.assert_allclose(viewer.layers["scan: brain"].data, before[1] + before[2], atol=1e-6)
    assert "scan: class 3" not in viewer.layers


def test_outlines_and_one_class_leave_the_image_in_sight(viewer, found, hand):
    assert "scan" not in visible(viewer)
    hand.choose(found.view.box, "Outlines")
    assert visible(viewer) == ["scan", "scan labels"]
    assert viewer.layers["scan labels"].contour == 1
    hand.choose(found.view.box, "Only class 2")
    assert visible(viewer) == ["scan", "scan: class 2"]
    assert viewer.layers["scan: class 2"].colormap.colors[0, 3] == 0


def test_in_3d_the_classes_are_coloured_and_no_white_block(viewer, found, qtbot):
    viewer.dims.ndisplay = 3
    qtbot.wait(50)
    pixels = viewer.screenshot(flash=False)[..., :3].astype(int)
    drawn = pixels[pixels.max(-1) > 30]
    assert np.mean(np.ptp(drawn, axis=1) > 30) > 0.9


def test_the_tour_brings_each_uncertain_place_to_the_middle(viewer, painted, run, settle):
    widget, _ = painted
    run(widget)
    for turn in range(2):
        widget.tour.next_button.click()
        settle(widget)
        place = widget.tour.places[turn]
        centre = getattr(viewer, "scene", viewer).camera.center[1:]
        np.testing.assert_allclose([viewer.dims.point[0], *centre], place * [4, 0.5, 0.5] + [0, 10, -20])
    assert widget.tour.count.text().startswith("2 of ")
    assert viewer.layers.selection.active is widget.examples.value


def test_the_methods_are_listed_in_words(dock):
    box = dock("Classify").method.native
    assert not [row for row in range(box.count()) if "hmm" in box.itemText(row)]
    assert box.count() == 3
