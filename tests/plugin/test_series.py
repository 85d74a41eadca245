"""Stacks: drift in time, serial sections, and two stacks frame by frame."""

import dask.array as da
import numpy as np
import pytest
from known_films import Camera, generated_scene
from skimage.registration import phase_cross_correlation

import napari_intermodal as im

DRIFT = np.array([[0, 0], [2, -1], [5, -3], [7, -2], [8, 1]])
INNER = np.s_[..., 12:-12, 12:-12]
IN_TIME = {"axis_labels": tuple("tyx")}  # a plain stack is z


@pytest.fixture(scope="module")
def frames(blobs):
    scene = blobs(104, 120)
    return np.array([scene[12 - y : 92 - y, 12 - x : 108 - x] for y, x in DRIFT])


def stands_still(data, on):
    return np.abs(np.asarray(data) - on)[INNER].max() < 0.05


@pytest.mark.parametrize(("reference", "onto"), [("previous", 0), ("first", 0), ("", 3)])
def test_a_lone_stack_is_aligned_rigidly_and_its_drift_plotted(viewer, dock, run, frames, reference, onto):
    viewer.add_image(frames, name="film", scale=(30, 0.5, 0.5), units=("s", "um", "um"))
    widget = dock("Register")
    assert (widget.source_axes.roles, widget.form.settings.motion) == (("time",), "rigid")
    widget.series.align_to.value, widget.series.frame.value = reference, onto
    run(widget)
    moved, film = viewer.layers["film registered"], viewer.layers["film"]
    assert stands_still(moved.data, frames[onto])
    assert (list(moved.scale), moved.units, moved.opacity) == (list(film.scale), film.units, 1)
    plotted = np.transpose([curve.y for curve in widget.summary.drift.curves])
    np.testing.assert_allclose(plotted, 0.5 * (DRIFT - DRIFT[onto]), atol=0.15)
    assert not widget.summary.drift.grab().isNull()


def test_a_second_image_brings_back_the_deformable_default(viewer, dock, frames):
    viewer.add_image(frames, **IN_TIME)
    widget = dock("Register")
    assert widget.method.value == "affine"
    assert widget.series.channel_list.isHidden()
    viewer.add_image(frames)
    assert (widget.method.value, widget.source_axes.roles) == ("auto", ("z",))


def test_motion_is_estimated_on_the_ticked_channels_and_applied_to_all(viewer, dock, run, frames):
    from qtpy.QtCore import Qt

    dirt = np.broadcast_to(frames[0, ::-1], frames.shape)  # on the camera, so it does not drift
    viewer.add_image(np.stack([dirt, frames], 1), name="film", axis_labels=tuple("tcyx"))
    widget = dock("Register")
    widget.series.channel_list.item(0).setCheckState(Qt.CheckState.Unchecked)
    run(widget)
    moved = np.asarray(viewer.layers["film registered"].data)
    assert stands_still(moved[:, 1], frames[0])
    assert stands_still(moved[4, 0], np.roll(dirt[0], -DRIFT[4], (0, 1)))
    widget.series.channel_list.item(1).setCheckState(Qt.CheckState.Unchecked)
    run(widget, error="No channel is ticked")


def test_a_dask_stack_stays_lazy_and_a_blank_frame_is_reported(viewer, dock, run, frames):
    ruined = frames * (np.arange(5) != 2)[:, None, None]
    viewer.add_image(da.from_array(ruined, (1, -1, -1)), name="film", **IN_TIME)
    widget = dock("Register")
    run(widget)
    moved = viewer.layers["film registered"].data
    assert isinstance(moved, da.Array)
    assert stands_still(moved[4], frames[0])
    assert "1 bridged" in widget.summary.facts.text()
    assert "2" in widget.verdict.warnings.text()


def test_two_stacks_are_registered_frame_by_frame(viewer, dock, run, frames):
    viewer.add_image(frames)
    viewer.add_image(1 - frames[::-1], name="other")
    widget = dock("Register")
    widget.source_axes.roles = ("sections",)
    assert widget.target_axes.is_series
    widget.form.settings = im.AffineSettings(motion="translation")
    run(widget)
    assert stands_still(viewer.layers["other registered"].data, 1 - frames)
    widget.target.value = viewer.add_image(frames[:3])
    run(widget, error="The target has 3 frames, but the source has 5")


def test_a_4d_source_goes_onto_a_3d_target_frame_by_frame(viewer, dock, run, blobs):
    volume = blobs(12, 48, 48)
    viewer.add_image(volume)
    viewer.add_image(np.array([np.roll(volume, n, axis=2) for n in range(-2, 3)]), name="film")
    widget = dock("Register")
    widget.form.settings = im.AffineSettings(motion="translation")
    run(widget)
    assert stands_still(viewer.layers["film registered"].data[:, 1:-1], volume[1:-1])


def test_live_and_the_views_follow_the_frame_on_screen(viewer, dock, run, settle, frames):
    viewer.add_image(frames, name="film", **IN_TIME)
    widget = dock("Register")
    widget.live.value = True
    for frame in (2, 4):
        viewer.dims.set_point(0, frame)
        settle(widget)
        assert stands_still(viewer.layers["PREVIEW film registered"].data, frames[frame - 1])
    widget.live.value = False
    run(widget)
    widget.views.buttons["Overlay"].click()
    settle(widget)
    for frame in (0, 4):
        viewer.dims.set_point(0, frame)
        settle(widget)
        magenta = viewer.layers["magenta and green"].data[..., 0]
        assert magenta[-5:].any() == (frame == 0)  # the last frame has drifted off these rows


def test_labels_and_points_take_their_own_frames_transform_after_saving(
    viewer, dock, run, settle, frames, tmp_path
):
    viewer.add_image(frames, **IN_TIME)
    widget = dock("Register")
    run(widget)
    widget.reuse.save(tmp_path / "film.npz")
    settle(widget)
    widget.reuse.load(tmp_path / "film" / "frame-0002.npz")
    settle(widget)
    track = np.c_[np.arange(5), DRIFT + 40]
    for layer in (
        viewer.add_points(track, name="track"),
        viewer.add_labels(7 * (frames > 0.5), name="cells"),
    ):
        widget.reuse.layer.value = layer
        widget.reuse.forwards.click()
        settle(widget)
    np.testing.assert_allclose(
        viewer.layers["track moved"].data, np.c_[np.arange(5), np.full((5, 2), 40)], atol=0.2
    )
    assert (np.asarray(viewer.layers["cells moved"].data) == 7 * (frames[0] > 0.5))[INNER].all()


def test_the_real_drifting_cell_stands_still(viewer, dock, run, public_data):
    viewer.open(public_data / "stacks" / "drifting-cell-tyx.tif", plugin="napari-intermodal")
    widget = dock("Register")
    widget.source_axes.roles = ("time",)  # the file does not say
    run(widget)
    before, after = (
        np.abs([phase_cross_correlation(x.data[0], frame, normalization=None)[0] for frame in x.data]).max()
        for x in viewer.layers
    )
    assert before > 10
    assert after <= 1


@pytest.mark.parametrize("drawn", ["labels", "shapes"])
def test_a_mask_drawn_on_one_frame_says_where_to_look(viewer, dock, run, settle, drawn):
    film = Camera(generated_scene(1), 0, 6, (96, 112)).crawling()
    viewer.add_image(film.frames, name="film")
    widget = dock("Register")
    widget.source_axes.roles = ("time",)
    if drawn == "labels":
        widget.series.region.value = layer = viewer.add_labels(np.zeros(film.frames.shape, int))
        run(widget, error="The mask is empty")
        layer.data[2] = film.mask
    else:
        widget.series.region.value = viewer.add_shapes([[2, 0, 56], [2, 0, 112], [2, 96, 112], [2, 96, 56]])
    run(widget)
    assert film.error(np.array([each.matrix for each in widget.outcome.transforms])) < 0.25
    widget.live.value = True
    viewer.dims.set_point(0, 1)
    settle(widget)
    found = widget.outcome.transforms[0].target_to_source([48, 84]) - [48, 84]
    np.testing.assert_allclose(found, film.truth[1, :2, 2], atol=0.4)


def test_a_film_from_a_file_is_cropped_and_saved_with_its_interval(viewer, dock, run, frames, tmp_path):
    film = im.Image(np.stack([frames, frames], 1), series_axis=0, channel_axis=1, frame_interval=2.5)
    im.write_image(tmp_path / "film.tif", film)
    viewer.open(tmp_path / "film.tif", plugin="napari-intermodal")
    widget = dock("Register")
    widget.series.crop.value = True
    run(widget)
    viewer.layers.selection = {layer for layer in viewer.layers if layer.name.endswith("registered")}
    viewer.layers.save(str(tmp_path / "still.ome.tif"), selected=True, plugin="napari-intermodal")
    still = im.read_image(tmp_path / "still.ome.tif")
    assert (still.grid.shape, still.origin, still.frame_interval) == ((72, 92), (0, 3), 2.5)
    assert np.abs(still.data - frames[0, :72, 3:95]).max() < 0.05
