import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

import napari_intermodal as im
from napari_intermodal.classification.settings import METHODS
from napari_intermodal.samples.tissues import tissue_scan


@pytest.fixture(scope="module")
def scan():
    return tissue_scan((20, 40, 36), spacing=(3, 1.5, 1.5))[0]


@pytest.fixture
def classify(viewer, dock, scan):
    viewer.add_image(scan.data, name="scan", scale=scan.spacing, translate=(6, 0, -30), units="mm")
    return dock("Classify")


def memberships(viewer, name="scan"):
    return np.array([layer.data for layer in viewer.layers if layer.name.startswith(f"{name}: ")])


def column(widget, index):
    table = widget.volumes.table
    return [table.item(row, index).text() for row in range(table.rowCount())]


@pytest.mark.parametrize("method", METHODS)
def test_the_layers_are_what_the_function_gives(viewer, classify, run, scan, method):
    classify.method.value = method
    run(classify)
    expected, labels = im.classify(scan, 3, method=method), viewer.layers["scan labels"]
    np.testing.assert_array_equal(memberships(viewer), expected.memberships)
    np.testing.assert_array_equal(labels.data, expected.labels)
    for n in (1, 2, 3):
        layer = viewer.layers[f"scan: class {n}"]
        assert (layer.blending, list(layer.contrast_limits)) == ("additive", [0, 1])
        assert layer.units == viewer.layers["scan"].units
        np.testing.assert_array_equal(layer.extent.world, viewer.layers["scan"].extent.world)
        np.testing.assert_allclose(labels.get_color(n), layer.colormap.colors[-1])


def test_fewer_classes_leave_no_layer_behind_and_the_list_of_runs_brings_them_back(viewer, classify, run):
    run(classify)
    first = memberships(viewer)
    classify.n_classes.value = 2
    run(classify)
    assert len(viewer.layers) == 4
    classify.history.flip.click()
    np.testing.assert_array_equal(memberships(viewer), first)
    assert classify.n_classes.value == 3


def test_the_histogram_and_the_cursor_show_the_memberships(viewer, classify, run):
    run(classify)
    ((_, edges, counts, *_),) = classify.outcome.histograms
    np.testing.assert_allclose(edges[counts.argmax(1)], [40, 110, 160], atol=18)
    assert sum(curve.filled for curve in classify.histogram.plot.curves) == 3
    assert not classify.histogram.plot.grab().isNull()

    found = memberships(viewer)
    z, y, x = np.unravel_index(np.abs(found[1] - 0.4).argmin(), found[1].shape)
    viewer.cursor.position = (6 + 3 * z, 1.5 * y, 1.5 * x - 30)
    assert column(classify, 3) == [f"{value:.2f}" for value in found[:, z, y, x]]
    viewer.cursor.position = (6, -5, 0)
    assert column(classify, 3) == [""] * 3


def test_a_renamed_class_reaches_its_layer_and_the_csv(viewer, classify, run, tmp_path, monkeypatch):
    run(classify)
    classify.volumes.table.item(1, 0).setText("=grey")
    assert "scan: =grey" in viewer.layers
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "größe"), ""))
    classify.volumes.save_button.click()
    lines = [line.split(",") for line in (tmp_path / "größe.csv").read_text("utf-8-sig").splitlines()]
    assert lines[0] == ["class", "name", "volume", "unit", "share"]
    assert "'=grey" in lines[2][1]
    volumes = memberships(viewer).sum((1, 2, 3)) * 3 * 1.5 * 1.5
    np.testing.assert_allclose([float(line[2]) for line in lines[1:]], volumes, rtol=1e-4)
    classify.volumes.save_button.click()
    assert "already exists" in classify.status.error.text()


def test_mixedness_and_regions_come_on_request(viewer, classify, run, settle):
    run(classify)
    for box in classify.extras.values():
        box.click()
    settle(classify)
    np.testing.assert_allclose(viewer.layers["scan mixedness"].data, 1 - memberships(viewer).max(0))
    assert viewer.layers["scan regions"].data.max() > 100
    for box in classify.extras.values():
        box.click()
    settle(classify)
    assert len(viewer.layers) == 5


def test_live_previews_the_plane_on_screen_and_run_does_the_rest(viewer, classify, run, settle):
    classify.live.value = True
    for plane in (9, 12):
        viewer.dims.set_point(0, 6 + 3 * plane)
        settle(classify)
        assert memberships(viewer, "PREVIEW scan").shape == (3, 1, 40, 36)
        assert viewer.layers["PREVIEW scan: class 1"].translate[0] == 6 + 3 * plane
    for n_classes in (2, 5, 4):
        classify.n_classes.value = n_classes
    settle(classify)
    assert memberships(viewer, "PREVIEW scan").shape == (4, 1, 40, 36)
    run(classify)
    assert memberships(viewer).shape == (4, 20, 40, 36)
    assert len(classify.history.runs) == 1


def test_a_mask_that_is_mostly_zero_and_too_many_classes_give_no_nan(viewer, classify, run):
    classify.mask.value = viewer.add_labels(
        np.zeros((20, 40, 36), np.uint8), scale=(3, 1.5, 1.5), translate=(6, 0, -30), units="mm"
    )
    run(classify, error="The mask covers none")
    classify.mask.value.data[9:12, 4:12, 14:22] = 1
    classify.n_classes.value = 7
    run(classify)
    np.testing.assert_allclose(memberships(viewer).sum(0), classify.mask.value.data, atol=1e-5)


def test_a_saved_model_classifies_the_next_subject_in_the_same_order(viewer, classify, run, tmp_path):
    run(classify)
    classify.models.save(tmp_path / "model.npz")
    other = tissue_scan((20, 40, 36), spacing=(3, 1.5, 1.5), seed=1)[0]
    classify.image.value = viewer.add_image(other.data, name="next", scale=other.spacing, units="mm")
    classify.n_classes.value = 5
    classify.models.load(tmp_path / "model.npz")
    run(classify)
    expected = im.classify(other, model=tmp_path / "model.npz").memberships
    np.testing.assert_array_equal(memberships(viewer, "next"), expected)


def test_a_series_with_channels_is_classified_frame_by_frame(viewer, dock, run):
    frames = np.array([tissue_scan((48, 40), seed=seed)[0].data for seed in range(3)])
    viewer.add_image(np.stack([frames, 200 - frames], 1), name="scan", axis_labels=tuple("tcyx"))
    widget = dock("Classify")
    run(widget)
    found = memberships(viewer)
    assert found.shape == (3, 3, 2, 48, 40)
    viewer.dims.set_point(0, 2)
    assert column(widget, 2) == [f"{share:.1%}" for share in found[:, 2, 0].mean((1, 2))]
    assert widget.histogram.channel.count() == 2


def test_memberships_serve_as_the_classes_of_a_registration(viewer, register, dock, run, cells):
    classify = dock("Classify")
    classify.image.value, classify.n_classes.value = viewer.layers["source"], 4
    run(classify)
    register.method.value = "hmm"
    register.hmm.memberships.native.setCurrentText("source: class (4 channels)")
    run(register)
    expected = im.register(cells.source, cells.target, memberships=memberships(viewer, "source"))
    assert register.outcome.result.model.classes is None
    np.testing.assert_array_equal(
        register.outcome.result.transform.field.shifts, expected.transform.field.shifts
    )
