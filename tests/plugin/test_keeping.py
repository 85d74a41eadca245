"""Nothing lost and nothing stale: previews, saving and loading, and copies that follow."""

import numpy as np
import pytest
import tifffile

import napari_intermodal as im
from napari_intermodal.plugin.files import write_layers

SHIFT = im.AffineSettings(motion="translation")


@pytest.fixture
def volumes(viewer, dock, blobs):
    volume = blobs(12, 40, 44)
    viewer.add_image(volume, name="target", scale=(2, 1, 1))
    viewer.add_image(np.roll(volume, 3, axis=2), name="source", scale=(2, 1, 1))
    widget = dock("Register")
    widget.form.settings = SHIFT
    return widget


@pytest.fixture
def press(hand, settle):
    def press_and_wait(widget, button, error=None):
        hand.press(button)
        settle(widget, error)

    return press_and_wait


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_live_leaves_the_result_whole_and_its_preview_cannot_be_saved(
    viewer, volumes, press, settle, hand, tmp_path
):
    press(volumes, volumes.run)
    result, outcome = viewer.layers["source registered"], volumes.outcome
    whole = result.data
    press(volumes, volumes.live)
    preview = viewer.layers["PREVIEW source registered"]
    assert (preview.data.shape, preview.visible, result.visible) == ((1, 40, 44), True, False)
    assert result.data is whole
    assert preview not in viewer.layers.selection
    assert preview not in volumes.reuse.layer.choices
    assert not volumes.reuse.save_button.isEnabled()
    volumes.reuse.save(tmp_path / "a.npz")
    settle(volumes, error="only a preview")
    with pytest.raises(OSError, match="only a preview"):
        write_layers(str(tmp_path / "a.ome.tif"), [preview.as_layer_data_tuple()])
    assert not list(tmp_path.iterdir())
    hand.press(volumes.live)
    assert names(viewer) == ["target", "source", "source registered"]
    assert (result.visible, volumes.outcome, volumes.reuse.save_button.isEnabled()) == (True, outcome, True)


def test_live_follows_the_plane_on_screen_when_the_axes_are_rolled(viewer, volumes, press, settle, hand):
    target = viewer.layers["target"].data
    viewer.dims.current_step = (7, 15, 20)
    press(volumes, volumes.live)
    for box in (np.s_[7:8], np.s_[:, :, 20:21], np.s_[:, 15:16]):
        settle(volumes)
        preview = viewer.layers["PREVIEW source registered"]
        assert preview.data.shape == target[box].shape
        assert np.median(np.abs(preview.data - target[box])) < 0.01
        assert preview.get_value(viewer.dims.point, world=True) == pytest.approx(target[7, 15, 20], abs=0.02)
        hand.key("Ctrl+E")
    hand.press(volumes.run)
    for plane in (3, 4):  # neither during the run nor after it does a slider bring the preview back
        viewer.dims.set_current_step(0, plane)
        settle(volumes)
    assert names(viewer) == ["target", "source", "source registered"]
    assert viewer.layers["source registered"].data.shape == target.shape
    assert not viewer.layers["source registered"].metadata
    assert not viewer.layers["source"].visible


def test_classifys_preview_has_layers_of_its_own_too(viewer, dock, press, blobs):
    viewer.add_image(blobs(8, 30, 30), name="scan")
    widget = dock("Classify")
    press(widget, widget.run)
    before, outcome = {layer: (layer.data, layer.visible) for layer in viewer.layers}, widget.outcome
    press(widget, widget.live)
    previews = [layer for layer in viewer.layers if layer not in before]
    assert len(previews) == len(before) - 1
    assert all(layer.name.startswith("PREVIEW") and len(layer.data) == 1 for layer in previews)
    assert all(layer.data is data and not layer.visible for layer, (data, _) in before.items())
    press(widget, widget.live)
    assert {layer: layer.visible for layer in viewer.layers} == {x: shown for x, (_, shown) in before.items()}
    assert (widget.outcome, len(widget.history.runs)) == (outcome, 1)


def test_save_and_load_bring_the_work_back(
    viewer, register, dock, hand, press, settle, chosen_file, tmp_path, cells
):
    inside = np.indices((128, 128))[1] > 20
    register.guides.target_mask.value = viewer.add_labels(inside.astype(np.uint8))
    register.form["stiffness"].value = 7
    hand.press(register.landmarks.place)
    for spot in ([40, 50], [90, 80]):
        hand.click(viewer.layers["source"], spot)
        hand.click(viewer.layers["target"], cells.truth.source_to_target(spot))
    hand.cell(register.landmarks.table, 0, 0)
    hand.key("Esc")
    settle(register)
    chosen_file(tmp_path / "für später.npz")
    press(register, register.reuse.save_button)
    pixels, rows = viewer.layers["source registered"].data, register.landmarks.pairs.rows
    said, errors = (register.verdict.words.text(), register.summary.facts.text()), register.outcome.errors

    viewer.window.remove_dock_widget(register.native)
    viewer.layers.clear()
    source, target = (viewer.add_image(image.data) for image in cells[:2])  # the other way round
    fresh = dock("Register")
    press(fresh, fresh.reuse.load_button)
    assert (fresh.source.value, fresh.target.value) == (source, target)
    assert (fresh.form.settings, fresh.landmarks.pairs.rows) == (im.AutoSettings(stiffness=7), rows)
    assert (fresh.verdict.words.text(), fresh.summary.facts.text()) == said
    assert (fresh.outcome.errors, fresh.state.text()) == (errors, "")
    np.testing.assert_array_equal(fresh.guides.target_mask.value.data, inside)
    moved = viewer.layers[f"{source.name} registered"]
    np.testing.assert_array_equal(moved.data, pixels)
    press(fresh, fresh.run)
    np.testing.assert_array_equal(moved.data, pixels)


def test_load_opens_the_images_files_also_after_their_folder_has_moved(
    viewer, dock, press, chosen_file, tmp_path, blobs
):
    image, folder = blobs(48, 56), tmp_path / "first"
    for name, pixels in (("fixed.tif", image), ("moving.tif", np.roll(image, 3, axis=1))):
        im.write_image(folder / name, im.Image(pixels, spacing=(0.5, 0.5), unit="um"))
        viewer.open(folder / name, plugin="napari-intermodal")
    widget = dock("Register")
    widget.form.settings = SHIFT
    press(widget, widget.run)
    chosen_file(folder / "work.npz")
    press(widget, widget.reuse.save_button)
    pixels = viewer.layers["moving registered"].data
    viewer.layers.clear()
    chosen_file(folder.rename(tmp_path / "second") / "work.npz")
    press(widget, widget.reuse.load_button)
    assert not viewer.layers
    press(widget, widget.reuse.question.answers["Open and load"])
    assert names(viewer) == ["fixed", "moving", "moving registered"]
    np.testing.assert_array_equal(viewer.layers["moving registered"].data, pixels)


def test_load_asks_about_images_that_do_not_match(viewer, register, press, chosen_file, tmp_path, cells):
    im.register(cells.source, cells.target, settings=SHIFT).save(chosen_file(tmp_path / "a.npz"))
    source, question = viewer.layers["source"], register.reuse.question
    source.data = cells.source.data[::-1]
    press(register, register.reuse.load_button)
    assert "The source 'source' shows something else" in question.text.text()
    assert (register.outcome, len(viewer.layers)) == (None, 2)
    press(register, question.answers["Use anyway"])
    assert "Not trusted" in register.verdict.words.text()
    source.data, source.scale = cells.source.data, (3, 3)
    press(register, register.reuse.load_button)
    assert "another place or pixel size" in question.text.text()
    press(register, question.answers["Put back and load"])
    assert list(source.scale) == [1, 1]
    assert register.outcome.result.agreement is not None
    (tmp_path / "a.npz").write_text("no archive")
    press(register, register.reuse.load_button, error="a.npz is cut off")


def test_a_bare_transform_loads_and_asks_about_another_field(
    viewer, register, press, chosen_file, tmp_path, cells
):
    cells.truth.save(chosen_file(tmp_path / "bare.npz"))
    press(register, register.reuse.load_button)
    register.reuse.layer.value = viewer.layers["source"]
    press(register, register.reuse.forwards)
    np.testing.assert_array_equal(viewer.layers["source moved"].data, cells.truth.warp(cells.source).data)
    register.reuse.layer.value = viewer.add_image(np.eye(50), name="other")
    press(register, register.reuse.forwards)
    assert "covers 50 × 50 px, but the transform is for 128 × 128 px" in register.reuse.question.text.text()
    assert "other moved" not in viewer.layers
    press(register, register.reuse.question.answers["Move it anyway"])
    assert "other moved" in viewer.layers


def test_copies_keep_their_look_and_follow_or_are_marked_stale(viewer, register, press, cells):
    register.form.settings = SHIFT
    press(register, register.run)
    stain = viewer.add_image(cells.source.data, name="stain", colormap="cyan", gamma=0.7)
    ids = viewer.add_labels((cells.source.data > 0.5).astype(np.uint8), name="ids", opacity=0.3)
    ids.contour = 2
    for layer in (stain, ids, viewer.add_points([[40, 40]], name="spots")):
        register.reuse.layer.value = layer
        press(register, register.reuse.forwards)
    moved, painted = viewer.layers["stain moved"], viewer.layers["ids moved"]
    assert (moved.colormap.name, moved.gamma, moved.opacity) == ("cyan", 0.7, 0.5)
    assert (painted.contour, painted.opacity) == (2, 0.3)
    painted.paint((5, 5), 9)
    viewer.layers.remove("spots")
    register.form["motion"].value = "affine"
    assert "before your last change" in register.state.text()
    first = moved.data
    press(register, register.run)
    assert not register.state.text()
    assert not np.array_equal(moved.data, first)
    np.testing.assert_array_equal(moved.data, viewer.layers["source registered"].data)
    assert {"stain moved", "STALE ids moved", "STALE spots moved"} <= set(names(viewer))
    register.reuse.layer.value = ids
    press(register, register.reuse.forwards)
    assert (painted.data[5, 5], viewer.layers["ids moved"].data[5, 5]) == (9, 0)


@pytest.mark.parametrize("reader", ["napari", "napari-intermodal"])
def test_a_plain_stack_is_z_and_says_that_it_is_a_guess(viewer, dock, press, hand, blobs, tmp_path, reader):
    tifffile.imwrite(tmp_path / "stack.tif", blobs(5, 40, 44))
    viewer.open(tmp_path / "stack.tif", plugin=reader)
    widget = dock("Register")
    (box,) = widget.source_axes
    press(widget, widget.run, error="taken as z")
    assert box.native.currentText() == "z (5), a guess"
    assert box.native.isVisibleTo(widget.native)
    hand.choose(box, "time")
    assert box.native.itemText(0) == "z (5)"
    press(widget, widget.run)
    assert len(widget.outcome.transforms) == 5
