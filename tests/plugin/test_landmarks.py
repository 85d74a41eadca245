"""The landmark mode, by mouse and keys."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF

import napari_intermodal as im
from napari_intermodal.plugin.quirks import camera_of, caption_of

SHIFT, NEXT = np.array([[43, 0], [83, 0]])  # the true place, and the one a period further on
SPOTS = np.array([[12, 14], [22, 100], [66, 50], [60, 96]])
RIGID = im.AffineSettings(motion="rigid")


@pytest.fixture
def widget(viewer, dock, blobs):
    """A pattern that fits as well a period further on, in layers of other places and units."""
    target = np.tile(blobs(40, 120), (4, 1))
    viewer.add_image(target, name="target", scale=(0.5, 0.5), translate=(7, -20), units="um")
    viewer.add_image(1 - target[43:123], name="source", scale=(500, 500), units="nm")
    widget = dock("Register")
    widget.form.settings = RIGID
    return widget


@pytest.fixture
def pair(viewer, hand):
    def click(here, there):
        hand.click(viewer.layers["source"], here)
        hand.click(viewer.layers["target"], there)

    return click


def visible(viewer):
    return {layer.name for layer in viewer.layers if layer.visible}


def points(widget):
    return np.array([pair.points for pair in widget.landmarks.pairs.rows])


def numbers(layer):
    return [text.strip() for text in layer.text.values if text.strip()]


def column(widget, index):
    table = widget.landmarks.table
    return [table.item(row, index).text() for row in range(table.rowCount())]


def lands(widget, spot):
    transform = widget.outcome.result.transform
    return transform.target.to_index(transform.source_to_target(transform.source.to_world(spot)))


def test_click_here_click_there_and_the_overlay_follows(viewer, widget, hand, pair, settle):
    source, target = viewer.layers["source"], viewer.layers["target"]
    keys = dict(viewer.keymap)
    hand.press(widget.landmarks.place)
    assert visible(viewer) == {"source", "source landmarks"}
    hand.click(source, SPOTS[0])
    assert visible(viewer) == {"target", "target landmarks"}
    assert "TARGET" in caption_of(viewer).text
    hand.key("F")
    hand.click(source, SPOTS[1])  # a second click on one side moves the point
    hand.click(target, SPOTS[1] + NEXT)
    pair(SPOTS[2], SPOTS[2] + NEXT)
    settle(widget)
    np.testing.assert_allclose(points(widget), np.stack([SPOTS[1:3], SPOTS[1:3] + NEXT], 1), atol=0.6)
    np.testing.assert_allclose(lands(widget, SPOTS[3]), SPOTS[3] + NEXT, atol=1)
    hand.key("B")
    assert (
        numbers(viewer.layers["source landmarks"]) == numbers(viewer.layers["target landmarks"]) == ["1", "2"]
    )
    hand.key("Esc")
    assert visible(viewer) == {"target", "source registered"}
    assert len(viewer.layers) == 3
    assert (dict(viewer.keymap), caption_of(viewer).visible) == (keys, False)
    hand.click(target, (50, 50))
    assert len(points(widget)) == 2
    assert len(widget.history.runs) == 1


def test_a_partner_is_proposed_and_a_click_on_the_registered_layer_means_the_source(
    viewer, widget, hand, run, settle
):
    run(widget)
    source, target, moved = (viewer.layers[name] for name in ("source", "target", "source registered"))
    there = np.array([lands(widget, spot) for spot in SPOTS])
    hand.press(widget.landmarks.place)
    hand.click(source, SPOTS[0])
    assert numbers(viewer.layers["target landmarks"]) == ["1?"]
    assert not widget.busy  # a proposal is no evidence
    hand.key("Return")
    hand.key("T")
    settle(widget)
    assert visible(viewer) == {"source registered", "source landmarks"}
    hand.click(moved, there[1])
    hand.drag(target, there[1], there[1] + (0, -9), there[1] + (1, -2))
    settle(widget)
    moved.visible, source.visible = False, True  # by the eyes in napari's list
    viewer.reset_view()
    hand.click(source, SPOTS[2])
    hand.key("Return")
    there[1] += (1, -2)
    np.testing.assert_allclose(points(widget), np.stack([SPOTS, there], 1)[:3], atol=0.8)


def test_the_table_marks_a_wrong_pair_and_no_edit_parts_partners(viewer, widget, hand, pair, settle):
    table = widget.landmarks.table
    hand.press(widget.landmarks.place)
    for spot, slip in zip(SPOTS, [(0, 0), (0, -30), (0, 0), (0, 0)], strict=True):
        pair(spot, spot + SHIFT + slip)
    settle(widget)
    assert column(widget, 2) == ["", "worst, ignored", "", ""]
    assert float(column(widget, 1)[1].removesuffix(",000 nm")) == pytest.approx(15, abs=4)
    before = points(widget)
    hand.cell(table, 1, 0)
    settle(widget)
    assert (column(widget, 2)[1], len(widget.outcome.result.landmarks[0])) == ("switched off", 3)
    hand.cell(table, 2, 1)
    middle = QPointF(hand.canvas.native.rect().center())
    assert (hand.spot(viewer.layers["source"], before[2, 0]) - middle).manhattanLength() < 4
    hand.key("Delete")
    assert column(widget, 0) == numbers(viewer.layers["source landmarks"]) == ["1", "2", "4"]
    np.testing.assert_array_equal(points(widget), before[[0, 1, 3]])
    for keys, n_used in (("Ctrl+Z", 3), ("Ctrl+Z", 4), ("Ctrl+Shift+Z", 3)):
        hand.key(keys)
        settle(widget)
        np.testing.assert_array_equal(points(widget), before)
        assert len(widget.outcome.result.landmarks[0]) == n_used


def test_a_pair_that_the_images_overrule_says_so_and_can_be_enforced(widget, hand, pair, settle):
    landmarks, there = widget.landmarks, SPOTS[2] + SHIFT + (0, 6)
    hand.press(landmarks.place)
    for spot in SPOTS[[0, 1, 3]]:
        pair(spot, spot + SHIFT)
    settle(widget)
    assert not landmarks.advice.text()
    pair(SPOTS[2], there)
    settle(widget)
    assert column(widget, 2) == ["", "", "", "worst, overruled"]
    assert "are met exactly" in landmarks.advice.text()
    widget.form.settings = im.AutoSettings(motion="rigid")
    hand.choose(landmarks.weight, "The pairs are met exactly")
    settle(widget)
    np.testing.assert_allclose(lands(widget, SPOTS[2]), there, atol=1)
    assert not landmarks.advice.text()


def test_a_ring_shows_on_an_image_of_its_own_colour(viewer, dock, hand):
    for _ in range(2):
        source = viewer.add_image(np.tile(np.uint8([255, 122, 0]), (64, 64, 1)))
    hand.press(dock("Register").landmarks.place)
    hand.click(source, (40, 32))
    hand.key("F")
    spot = hand.spot(source, (40, 32)).toPoint()
    picture = hand.canvas.native.grabFramebuffer()
    ratio = picture.width() / hand.canvas.native.width()
    reds = [picture.pixelColor((spot - QPoint(left, 0)) * ratio).red() for left in range(16)]
    assert min(reds) < 150 < reds[0] == reds[-1]


def test_a_drag_moves_a_ring_or_else_the_view_and_a_flip_keeps_the_place(viewer, widget, hand, pair, settle):
    source, target, camera = viewer.layers["source"], viewer.layers["target"], camera_of(viewer)
    hand.press(widget.landmarks.place)
    pair(SPOTS[0], SPOTS[0] + SHIFT)
    corner = hand.spot(source, SPOTS[0])
    hand.drag(source, SPOTS[0], SPOTS[0] + 9, SPOTS[0] + 2)
    assert (hand.spot(source, SPOTS[0]) - corner).manhattanLength() < 0.1
    hand.drag(source, SPOTS[2], SPOTS[2] + 3, SPOTS[2] + 6)
    assert (hand.spot(source, SPOTS[0]) - corner).manhattanLength() > 5
    np.testing.assert_allclose(points(widget), [[SPOTS[0] + 2, SPOTS[0] + SHIFT]], atol=0.6)
    settle(widget)
    camera.zoom *= 3
    spot = hand.spot(source, (36, 58))
    hand.click(source, (36, 58))
    assert (hand.spot(target, lands(widget, (36, 58))) - spot).manhattanLength() < 3


def test_in_a_volume_points_take_their_plane_and_a_3d_view_the_brightest_voxel(
    viewer, dock, hand, settle, blobs
):
    volume = blobs(12, 40, 44)
    volume[8, 28, 30] = 3
    target = viewer.add_image(volume, name="target", scale=(2, 1, 1))
    source = viewer.add_image(np.roll(volume, (-2, 3), (0, 2)), name="source", scale=(2, 1, 1))
    widget = dock("Register")
    widget.form.settings = im.AffineSettings(motion="translation")
    hand.press(widget.landmarks.place)
    for layer, at in ((source, (3, 10, 13)), (target, (5, 10, 10))):
        viewer.dims.set_current_step(0, at[0])
        hand.click(layer, at)
    settle(widget)
    viewer.dims.set_current_step(0, 7)
    hand.click(source, (7, 20, 23))
    assert viewer.dims.current_step[0] == 9  # the proposed partner's
    hand.key("Return")
    hand.cell(widget.landmarks.table, 0, 1)
    assert viewer.dims.current_step[0] == 3
    viewer.dims.ndisplay = 3
    camera_of(viewer).update({"angles": (10, 20, 15), "zoom": 3})
    hand.canvas.native.grabFramebuffer()
    hand.click(source, np.array([6, 28, 33]))
    hand.canvas.native.grabFramebuffer()
    hand.click(target, np.array([8, 28, 30]))
    expected = [[(3, 10, 13), (5, 10, 10)], [(7, 20, 23), (9, 20, 20)], [(6, 28, 33), (8, 28, 30)]]
    np.testing.assert_allclose(points(widget), expected, atol=0.7)


def test_bigwarps_files_come_and_go_whole(viewer, widget, hand, settle, chosen_file, tmp_path):
    rows = [
        '"nose","true","7000.0","6000.0","-13.0","34.5"',
        '"Pt-1","false","50000.0","11000.0","1.0","2.0"',
        '"Pt-2","false","25000.0","33000.0","Infinity","Infinity"',
    ]
    chosen_file(tmp_path / "in.csv").write_text("\n".join(rows) + "\n")
    hand.press(widget.landmarks.place)
    hand.press(widget.landmarks.import_button)
    settle(widget)
    assert column(widget, 2) == ["", "switched off", "no target point yet"]
    np.testing.assert_allclose(widget.landmarks.pairs.rows[0].points, [SPOTS[0], SPOTS[0] + SHIFT])
    chosen_file(tmp_path / "out.csv")
    hand.press(widget.landmarks.export_button)
    assert (tmp_path / "out.csv").read_text().splitlines() == rows
    chosen_file(tmp_path / "3d.csv").write_text('"a","true","1","2","3","4","5","6"')
    hand.press(widget.landmarks.import_button)
    settle(widget, error="holds 3D landmarks, but the images are 2D")


def test_pairs_stay_with_their_images_and_the_mode_ends_with_a_layer(
    viewer, widget, hand, pair, settle, qtbot, dock
):
    source = viewer.layers["source"]
    hand.press(widget.landmarks.place)
    pair(SPOTS[0], SPOTS[0] + SHIFT)
    settle(widget)
    viewer.layers.remove("target landmarks")
    qtbot.waitUntil(lambda: widget.landmarks.mode is None)
    widget.source.value = other = viewer.add_image(source.data.copy())
    assert column(widget, 0) == []
    hand.press(widget.landmarks.place)
    viewer.layers.remove(other)
    qtbot.waitUntil(lambda: widget.landmarks.mode is None)
    widget.source.value = source
    assert visible(viewer) == {"target", "source registered"}
    viewer.window.remove_dock_widget(widget.native)
    again = dock("Register")
    again.source.value, again.target.value = source, viewer.layers["target"]
    assert column(again, 0) == ["1"]
