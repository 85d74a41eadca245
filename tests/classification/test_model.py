"""One model for several images, or for the frames of a series."""

import numpy as np
import pytest

import napari_intermodal as im
from napari_intermodal.samples.tissues import MEANS, tissue_scan


def test_a_saved_model_finds_the_same_classes_in_the_next_subject(plate, method, tmp_path):
    first, path = im.classify(plate[0], 3, method=method), tmp_path / "Modell für Köpfe.npz"
    first.model.save(path)
    scan, fractions = tissue_scan((100, 150), shading=0, seed=5)
    second = im.classify(scan, method=method, model=path)
    assert np.mean((second.memberships - fractions.data) ** 2) < (0.002 if method == "auto" else 0.02)
    np.testing.assert_allclose(second.means, first.means)
    assert second.warnings == []
    with pytest.raises(im.InputError, match="already exists"):
        first.model.save(path)


def test_a_missing_class_is_not_made_up(plate, method):
    model = im.classify(plate[0], 3, method=method).model
    without_white = np.where(np.arange(60) < 30, *MEANS[:2]) + np.random.default_rng(0).normal(0, 4, (50, 60))
    for scan, shares in (without_white, [0.5, 0.5, 0]), (without_white[:, 30:], [0, 1, 0]):
        result = im.classify(scan, 3, method=method, model=model)
        assert list(result.volumes["share"]) == pytest.approx(shares, abs=0.02)


def test_a_model_follows_another_gain_and_says_so(plate, method):
    model = im.classify(plate[0], 3, method=method).model
    same, brighter = (im.classify(x, method=method, model=model) for x in (plate[0], 3.0 * plate[0] + 500))
    assert np.abs(brighter.memberships - same.memberships).mean() < 1e-3
    assert (same.settings.rescale, brighter.settings.rescale) == (False, True)
    assert "matched to this image" in brighter.warnings[0]
    kept = im.classify(3.0 * plate[0] + 500, method=method, model=model, settings={"rescale": False})
    assert kept.volumes["share"][2] > 0.99


def test_version_1_opens(plate, saved):
    model = im.ClassModel.load(saved / "classification-model-1.npz")
    np.testing.assert_allclose(model.means[:, 0], MEANS, atol=1)
    assert np.mean((im.classify(plate[0], model=model).memberships - plate[1]) ** 2) < 0.002


def test_a_model_that_does_not_suit_is_refused(plate, saved, tmp_path):
    path = saved / "classification-model-1.npz"
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:300])
    for image, k, model, message in [
        (plate[0], 4, path, "has 3 classes"),
        (im.Image(plate[1], channel_axis=0), 3, path, "the image has 3"),
        (plate[0], 3, saved / "transform-1.npz", "not a classification model"),
        (plate[0], 3, tmp_path / "cut.npz", "cut off"),
    ]:
        with pytest.raises(im.InputError, match=message):
            im.classify(image, k, model=model)


@pytest.fixture
def growing():
    """A bright square that is absent at first, in three frames."""
    inside = np.zeros((3, 40, 50))
    inside[1, 10:20, 10:20] = inside[2, 10:30, 10:30] = 1
    return 30 + 100 * inside + np.random.default_rng(0).normal(0, 3, inside.shape)


def test_one_model_classifies_every_frame(growing, method):
    series = im.Image(np.moveaxis(growing, 0, -1), series_axis=-1, spacing=2)
    result = im.classify(series, 2, method=method)
    assert result.labels.shape == result.watershed().shape == growing.shape
    bright = result.volumes[result.volumes["class"] == 2]
    assert list(bright["frame"]) == [0, 1, 2]
    assert list(bright["volume"]) == pytest.approx([0, 400, 1600], abs=20)
    again = im.classify(series, method=method, model=result.model)
    np.testing.assert_array_equal(again.memberships, result.memberships)


def test_each_frame_may_have_its_own_mask_and_an_empty_one_is_named(growing):
    mask = np.ones(growing.shape, bool)
    mask[0], mask[1, :, 40:] = False, False
    result = im.classify(im.Image(growing, series_axis=0), 2, mask=mask)
    np.testing.assert_array_equal(result.labels > 0, mask)
    assert [warning[:21] for warning in result.warnings] == ["Frame 0 was left out."]
