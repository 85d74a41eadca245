"""Points layers as landmarks, placing by hand, and carrying other layers through a result."""

import numpy as np
import pytest

import napari_intermodal as im


@pytest.fixture
def repeating(viewer, dock, blobs):
    """A pattern that fits as well one period further on; it truly lies 43 rows down."""
    target = np.tile(blobs(40, 120), (4, 1))
    viewer.add_image(target, name="target")
    viewer.add_image(1 - target[43:123], name="source")
    widget = dock("Register")
    widget.form.settings = im.AffineSettings(motion="rigid")
    return widget


@pytest.fixture
def registered(viewer, dock, run, cells):
    """A finished run between layers of other scales and units."""
    viewer.add_image(
        cells.target.data[:, :112], name="target", scale=(0.5, 0.25), translate=(3, 1), units="um"
    )
    viewer.add_image(cells.source.data, name="source", scale=(500, 250), units="nm")
    widget = dock("Register")
    run(widget)
    return widget


def rows_moved(widget):
    return widget.outcome.result.transform.source_to_target([[40, 60]])[0, 0] - 40


def move(widget, settle, layer, backwards=False):
    widget.reuse.layer.value = layer
    (widget.reuse.backwards if backwards else widget.reuse.forwards).click()
    settle(widget)
    return widget.viewer.layers[f"{layer.name} moved" + " back" * backwards]


def test_points_layers_are_copied_into_the_table_once_they_pair_up(viewer, repeating, settle):
    points = np.array([[10, 10], [20, 100], [70, 50]])
    repeating.guides.source_points.value = source = viewer.add_points(points)
    repeating.guides.target_points.value = target = viewer.add_points()
    settle(repeating, error="3 source landmarks but 0 target landmarks")
    target.data = points + np.array([84, -1])
    settle(repeating)
    assert rows_moved(repeating) == pytest.approx(83, abs=1)
    source.data = points[1:]
    assert [pair.points for pair in repeating.landmarks.pairs.rows] == [
        ((y, x), (y + 84, x - 1)) for y, x in points
    ]


def test_three_landmarks_rescue_a_real_pair_that_lies_face_down(viewer, dock, run, public_data):
    # Model-labelled: the centres of three nuclei, and a clump of chromatin in the second as a check.
    in_light = np.array([[610, 222], [725, 556], [580, 936], [730, 498]]) * (1, -1)
    in_em = np.array([[310, 180], [385, 515], [200, 870], [396, 464]])
    viewer.open(public_data / "clem" / "em.png")
    viewer.open(public_data / "clem" / "chromatin.png", scale=(1, -1))
    widget = dock("Register")

    def miss():
        run(widget)
        return np.linalg.norm(widget.outcome.result.transform.source_to_target(in_light[3]) - in_em[3])

    assert miss() < 15
    widget.form["mirror"].value = False
    before = miss()
    widget.guides.source_points.value = viewer.add_points(in_light[:3])
    widget.guides.target_points.value = viewer.add_points(in_em[:3])
    after = miss()
    assert before > 50
    assert after < 15


@pytest.mark.parametrize("rows", [43, 83])
def test_a_dragged_layer_is_a_respected_start(viewer, repeating, run, rows):
    assert not repeating.guides.placed.isChecked()
    viewer.layers["source"].affine = [[1, 0, rows + 3], [0, 1, -2], [0, 0, 1]]
    assert repeating.guides.placed.isChecked()
    run(repeating)
    np.testing.assert_allclose(
        repeating.outcome.result.transform.source_to_target([[rows + 43, 58]]), [[rows + 40, 60]], atol=0.5
    )
    assert "Started from where" in repeating.summary.facts.text()


def test_labels_keep_their_ids_and_features_both_ways(viewer, registered, settle):
    ids = np.where(np.indices((128, 128))[0] < 60, 2**24 + 1, 600_000_001).astype(np.uint32)
    features = {"index": [2**24 + 1, 600_000_001], "area": ["cortex", "pons"]}
    layer = viewer.add_labels(ids, name="ids", scale=(500, 250), units="nm", features=features)
    moved = move(registered, settle, layer)
    assert set(np.unique(moved.data)) - {0} == set(features["index"])
    assert list(moved.features["area"]) == features["area"]
    np.testing.assert_allclose(moved.extent.world, viewer.layers["target"].extent.world)
    back = move(registered, settle, moved, backwards=True)
    covered = back.data > 0
    assert covered.mean() > 0.6
    assert (back.data == ids)[covered].mean() > 0.99


def test_points_land_where_the_pixels_land(viewer, registered, settle):
    place = {"scale": (500, 250), "units": "nm"}
    ramp = move(registered, settle, viewer.add_image(np.indices((128, 128), float)[0], name="rows", **place))
    points = np.array([[30.0, 40], [70, 25], [90, 80]])
    layer = viewer.add_points(points, name="spots", features={"kind": list("abc")}, face_color="red", **place)
    moved = move(registered, settle, layer)
    assert list(moved.features["kind"]) == list("abc")
    np.testing.assert_array_equal(moved.face_color, layer.face_color)
    np.testing.assert_allclose(ramp.data[*np.rint(moved.data).astype(int).T], points[:, 0], atol=1)
    assert (moved.units, list(moved.scale)) == (ramp.units, list(ramp.scale))
    np.testing.assert_allclose(move(registered, settle, moved, backwards=True).data, points, atol=0.01)
    assert not len(move(registered, settle, viewer.add_points(name="none", **place)).data)


def test_shapes_bend_with_the_field(viewer, registered, settle):
    corners = [[[30, 30], [80, 90]], [[20, 20], [100, 60]], [[40, 40], [60, 70]]]
    kinds, place = ["rectangle", "line", "ellipse"], {"scale": (500, 250), "units": "nm"}
    layer = viewer.add_shapes(corners, shape_type=kinds, name="rois", features={"n": [4, 5, 6]}, **place)
    moved = move(registered, settle, layer)
    assert (moved.shape_type, list(moved.features["n"])) == (["polygon", "path", "polygon"], [4, 5, 6])
    assert len(moved.data[1]) > 10
    line = np.linspace([20, 20], [100, 60], len(moved.data[1])) * (500, 250)
    expected = registered.outcome.result.transform.source_to_target(line)
    np.testing.assert_allclose([moved.data_to_world(x) for x in moved.data[1]], expected, atol=1e-3)


@pytest.mark.parametrize(("method", "ending"), [("affine", ".tfm"), ("auto", ".nii.gz")])
def test_the_export_for_itk_moves_points_alike(register, run, settle, tmp_path, cells, method, ending):
    register.method.value = method
    run(register)
    register.reuse.save(tmp_path / f"itk{ending}")
    settle(register)
    again, points = im.read_itk_transform(tmp_path / f"itk{ending}", cells.source, cells.target), [[30, 90]]
    expected = register.outcome.result.transform.target_to_source(points)
    np.testing.assert_allclose(again.target_to_source(points), expected, atol=0.05)


def test_an_hmm_is_trained_on_several_pairs_saved_and_reused(viewer, register, run, settle, tmp_path, cells):
    register.method.value = "hmm"
    register.hmm.add_pair.click()
    register.source.value = viewer.add_image(np.roll(cells.source.data, 2, axis=0))
    register.hmm.add_pair.click()
    register.hmm.train.click()
    settle(register)
    assert "2 pairs" in register.hmm.models.origin.text()
    register.hmm.models.save(tmp_path / "hmm.npz")
    register.source.value = viewer.layers["source"]
    run(register)
    expected = im.register(cells.source, cells.target, model=tmp_path / "hmm.npz").transform
    np.testing.assert_array_equal(register.outcome.result.transform.field.shifts, expected.field.shifts)


def test_a_sure_result_is_trusted_and_its_agreement_is_one_click_away(viewer, register, run, settle):
    run(register)
    assert "Trusted" in register.verdict.words.text()
    assert register.verdict.places.isHidden()
    register.views.buttons["Agreement"].click()
    settle(register)
    assert np.nanmedian(viewer.layers["agreement"].data) > 0.8


def test_a_doubtful_result_offers_places_to_flip_through_and_keeps_the_choice(
    viewer, dock, blobs, run, settle
):
    half = blobs(60, 120)
    viewer.add_image(whole := np.vstack([half, half[::-1, ::-1]]), name="target")
    viewer.add_image(1 - whole, name="source")
    widget = dock("Register")

    def corner():
        settle(widget)
        assert "Not trusted" in widget.verdict.words.text()
        return widget.outcome.result.transform.source_to_target([10, 10]).round().tolist()

    run(widget)
    assert corner() == [10, 10]
    assert not widget.verdict.places.isHidden()
    widget.verdict.next.click()
    assert corner() == [109, 109]
    run(widget)
    assert corner() == [109, 109]
    assert widget.verdict.place.text().startswith("place 2 of")
    widget.verdict.previous.click()
    assert corner() == [10, 10]
