"""The views and the summary."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import napari_intermodal as im
from napari_intermodal.geometry.field import Field
from napari_intermodal.geometry.intake import intake
from napari_intermodal.geometry.transform import identity
from napari_intermodal.plugin.layers import Axis
from napari_intermodal.plugin.register import facts, pictures


@pytest.fixture
def scene(cells):
    """The same image on both sides, under a shift of rows that the caller gives."""

    def make(shifts=0.0):
        grid, field = cells.source.grid, np.zeros((2, 128, 128), np.float32)
        field[0] = shifts
        transform = replace(identity(grid, grid), field=Field(field, grid))
        pixels = intake(cells.source)
        return pictures.Scene(pixels, pixels, transform, None, {"Y": Axis(), "X": Axis()}, False)

    return make


def looks(viewer):
    return [(x, x.visible, x.opacity, x.blending, getattr(x, "colormap", None)) for x in viewer.layers]


def test_each_view_is_one_click_and_leaving_restores_the_layers(viewer, register, run, settle):
    run(register)
    before, visible = looks(viewer), set()
    for button in (each for each in register.views.buttons.values() if each.isVisible()):
        button.click()
        settle(register)
        assert register.views.legend.text()
        assert not any(layer.visible for layer, *_ in before)
        visible.add(tuple(layer.name for layer in viewer.layers if layer.visible))
    assert len(visible) == 6
    button.click()
    assert looks(viewer) == before


def test_each_levels_moran_map_and_patches_come_on_request(viewer, dock, run, settle, cells):
    viewer.add_image(cells.target.data, scale=(2, 3), translate=(50, -20))
    viewer.add_image(cells.source.data[:, :80], scale=(2, 3))  # patches beyond it are rejected
    widget = dock("Register")
    widget.form.settings = im.PatchSettings(levels=2, sweeps=3)
    run(widget)
    widget.views.buttons["Patches"].click()
    for number, level in enumerate(widget.outcome.result.details["levels"], 1):
        widget.views.level.setValue(number)
        settle(widget)
        assert f"{level.kept.sum()} patches were kept" in widget.views.legend.text()
        assert viewer.layers["Moran's I"].data.mean() == pytest.approx(level.moran.data.mean(), rel=0.02)
        for name, which in (("kept patches", level.kept), ("rejected patches", ~level.kept)):
            layer = viewer.layers[name]
            inked = np.argwhere(layer.data) * layer.scale + layer.translate
            on_rim = np.abs(cdist(inked, level.centres[which]) - level.radii[which]) < 1
            assert on_rim.any(1).all()
            assert on_rim.any(0).all()
    assert 0 < level.kept.mean() < 1
    widget.method.value = "affine"
    run(widget)
    assert "kept patches" not in viewer.layers
    assert not widget.views.buttons["Patches"].isVisible()


def test_a_view_follows_live_changes_and_ends_with_the_dock(viewer, register, run, settle):
    run(register)
    register.views.buttons["Overlay"].click()
    settle(register)
    first = viewer.layers["magenta and green"].data
    register.live.value, register.method.value = True, "affine"
    settle(register)
    assert not np.array_equal(viewer.layers["PREVIEW magenta and green"].data, first)
    assert not register.views.buttons["Uncertainty"].isEnabled()
    viewer.window.remove_dock_widget(register.native)
    assert [layer.name.split(" ×")[0] for layer in viewer.layers if layer.visible] == [
        "target",
        "source registered",
        "source deformation",
    ]


def test_the_overlay_is_grey_only_where_the_images_agree(scene):
    assert np.ptp(pictures.overlay(scene())[0][0].data, axis=-1).max() == 0
    assert np.ptp(pictures.overlay(scene(4))[0][0].data, axis=-1).mean() > 20


def test_the_checkerboard_takes_squares_in_turn(scene):
    target, board = (pictures.checkerboard(scene(shift))[0][0].data for shift in (0, 4))
    np.testing.assert_array_equal(board[:16, :16], target[:16, :16])
    np.testing.assert_array_equal(board[:16, 16:32], target[4:20, 16:32])


def test_the_checkerboard_keeps_the_hues_of_colour_images(scene, blobs):
    blue = intake(im.Image(blobs(128, 128)[..., None] * [0.1, 0.3, 1], channel_axis=-1))
    (board,), _ = pictures.checkerboard(replace(scene(), source=blue, target=blue, in_colour=True))
    mean = board.data.mean((0, 1))
    np.testing.assert_allclose(mean / mean[2], [0.1, 0.3, 1], atol=0.04)


def test_the_grid_moves_with_the_field(scene):
    straight, moved = (
        pictures.deformed_grid(scene(shift))[0][1].data.mean(1) for shift in (0, 128 / 1200 * 10)
    )
    np.testing.assert_allclose(moved[20:-20], straight[30:-10], atol=0.02)
    assert np.ptp(straight) > 0.5


def test_folds_are_marked_and_counted(scene):
    rows = np.arange(128)[:, None]
    folded = scene(-2 * (rows.clip(50, 60) - 50))
    (*_, marks), legend = pictures.jacobian(folded)
    assert marks.data[51:60].all()
    assert not marks.data[:50].any()
    assert "Folds are" in legend
    assert facts.movement([folded.transform]) == ["Moved by 20 px", "Bent by up to 20 px, 8.6% folded"]
    assert "no folds" in pictures.jacobian(scene())[1]


def test_the_summary_scores_check_points_and_labels(viewer, register, run, settle, cells):
    run(register)
    fit = register.outcome.result.fit
    assert f"from {fit.before:.2f} to {fit.after:.2f}" in register.summary.facts.toolTip()
    points = np.random.default_rng(0).uniform(20, 100, (9, 2))
    ids = 1 + np.indices((128, 128)).sum(0) // 16
    register.checks.source_points.value = viewer.add_points(points)
    register.checks.target_points.value = viewer.add_points(cells.truth.source_to_target(points))
    register.checks.source_labels.value = viewer.add_labels(ids)
    register.checks.target_labels.value = viewer.add_labels(cells.truth.warp_labels(ids).data)
    settle(register)
    before, after, _, dice_before, dice_after = map(
        float, re.findall(r"\d[\d.]*", register.checks.scores.text())
    )
    truly = cells.truth.source_to_target(points)
    found = register.outcome.result.transform.source_to_target(points)
    assert [before, after] == pytest.approx(
        [np.median(np.hypot(*(x - truly).T)) for x in (points, found)], 0.01
    )
    assert dice_before < dice_after <= 1
