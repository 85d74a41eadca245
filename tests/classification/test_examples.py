"""Classes that are taught by painted strokes."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage as ndi
from textures import rough_and_smooth, strokes_on

import napari_intermodal as im
from napari_intermodal.classification.uncertain import uncertain_places


@pytest.fixture(scope="module")
def sheet():
    """An image, its true labels, and strokes. None can be written to."""
    image, labels = rough_and_smooth()
    arrays = image, labels, strokes_on(labels)
    for array in arrays:
        array.flags.writeable = False
    return arrays


@pytest.fixture(scope="module")
def taught(sheet):
    return im.classify(sheet[0], examples=sheet[2])


def agreement(result, labels):
    return np.mean(result.labels == labels)


def test_strokes_tell_textures_apart_where_grey_levels_do_not(sheet, taught):
    image, labels, strokes = sheet
    assert abs(image[labels == 1].mean() - image[labels == 2].mean()) < 1
    assert agreement(taught, labels) > 0.97
    np.testing.assert_array_equal(taught.labels[strokes > 0], strokes[strokes > 0])
    np.testing.assert_allclose(taught.memberships.sum(0), 1, atol=1e-5)
    assert taught.warnings == []


def test_the_classes_come_in_the_order_of_their_labels(sheet):
    image, labels, strokes = sheet
    result = im.classify(image, examples=np.array([0, 700, 40, 5])[strokes])
    assert agreement(result, 4 - labels) > 0.95
    assert result.model.names == ("class 5", "class 40", "class 700")


def test_a_blurred_border_gets_its_true_fractions():
    rows, columns = np.indices((64, 64))
    fraction = ndi.gaussian_filter((np.hypot(rows - 32, columns - 32) < 18).astype(float), 1)
    strokes = np.zeros((64, 64), int)
    strokes[3, 5:55], strokes[32, 22:42] = 1, 2
    image = np.random.default_rng(0).normal(50 + 100 * fraction, 2)
    found, mixed = im.classify(image, examples=strokes).memberships[1], abs(fraction - 0.5) < 0.4
    assert abs(found - fraction)[mixed].mean() < 0.05  # hard labels are off by 0.28


@pytest.mark.parametrize("series_axis", [None, 0])
def test_one_painted_plane_or_frame_serves_the_stack(series_axis):
    image, labels = rough_and_smooth((5, 96, 96))
    strokes = strokes_on(labels) * (np.arange(5) == 3)[:, None, None]
    result = im.classify(im.Image(image, series_axis=series_axis), examples=strokes)
    assert np.mean(result.labels == labels, axis=(1, 2)).min() > 0.93


def test_sections_that_lie_far_apart_do_not_mislead_each_other():
    image, labels = rough_and_smooth((4, 96, 96))
    strokes = strokes_on(labels) * (np.arange(4) == 0)[:, None, None]
    image, labels = (np.array([np.rot90(x, n) for n, x in enumerate(each)]) for each in (image, labels))
    assert agreement(im.classify(im.Image(image, spacing=(40, 1, 1)), examples=strokes), labels) > 0.97


def test_each_class_may_be_painted_on_another_frame():
    image, labels = rough_and_smooth((3, 96, 96))
    strokes = strokes_on(labels) * (labels == np.arange(1, 4)[:, None, None])
    assert agreement(im.classify(im.Image(image, series_axis=0), examples=strokes), labels) > 0.93


def test_one_telling_channel_among_many_is_enough(sheet):
    _, labels, strokes = sheet
    channels = np.random.default_rng(0).normal(100, 5, (12, *labels.shape))
    channels[7] += 20 * labels
    assert agreement(im.classify(im.Image(channels, channel_axis=0), examples=strokes), labels) > 0.97


def test_memory_grows_in_step_with_the_voxels(taught):
    def peak(n_planes):
        image, labels = rough_and_smooth((n_planes, 96, 96))
        tracemalloc.start()
        try:
            im.classify(image, examples=strokes_on(labels))
            return tracemalloc.get_traced_memory()[1] / image.size
        finally:
            tracemalloc.stop()

    assert peak(32) < min(1.1 * peak(8), 250)  # bytes a voxel


def test_a_taught_model_keeps_its_names_and_serves_a_brighter_image(taught, tmp_path):
    names, colours = ("ground", "körnig, =1", "bar"), ("#000000", "#00ff00", "#abcdef")
    taught.model.named(names, colours).save(tmp_path / "taught.npz")
    image, labels = (np.rot90(each) for each in rough_and_smooth((110, 120), seed=1))
    for gain in (1, 40):
        result = im.classify(gain * image, model=tmp_path / "taught.npz")
        assert agreement(result, labels) > 0.95
        assert (result.model.names, result.model.colours) == (names, colours)
        assert result.settings.rescale == (gain != 1)


def test_strokes_that_look_alike_and_strokes_beyond_the_mask_are_named(sheet):
    image, _, strokes = sheet
    twice = strokes.copy()
    twice[41, 84:94] = 4
    assert "classes 3 and 4 look alike" in im.classify(image, examples=twice).warnings[0]
    mask = np.indices(image.shape)[1] < 90
    result = im.classify(image, examples=strokes, mask=mask)
    assert result.warnings[0].startswith("12 painted pixels lie outside the mask")
    np.testing.assert_array_equal(result.labels > 0, mask)


def test_examples_that_cannot_teach_are_refused(sheet, taught):
    image, labels, strokes = sheet
    for options, message in [
        ({"examples": strokes * 0}, "No examples are painted"),
        ({"examples": strokes * (strokes == 2)}, "Only label 2 is painted"),
        ({"examples": strokes[1:]}, r"shape \(95, 96\), but the image has \(96, 96\)"),
        ({"examples": im.Image(strokes, spacing=2)}, "another grid"),
        ({"examples": strokes / 2}, "whole numbers"),
        ({"examples": -strokes.astype(int)}, "whole numbers"),
        ({"examples": np.indices(image.shape)[0]}, "95 labels"),
        ({"examples": "strokes.tif"}, "use read_image"),
        ({"mask": labels != 3}, "label 3 lie outside the mask"),
        ({"n_classes": 2}, "3 classes, not 2"),
        ({"model": taught.model}, "one or the other"),
        ({"method": "rbhmm"}, "takes no examples"),
    ]:
        with pytest.raises(im.InputError, match=message):
            im.classify(image, **{"examples": strokes} | options)


def test_the_least_certain_places_come_worst_first_and_a_sharp_border_last():
    mixedness = np.zeros((120, 160), np.float32)
    mixedness[20:41, 20:41], mixedness[80:101, 60:81], mixedness[:, 130] = 0.3, 0.5, 0.5
    places = uncertain_places(mixedness, 3)
    np.testing.assert_allclose(places[:2], [[90, 70], [30, 30]], atol=1)
    assert places[2, 1] == 130
    assert uncertain_places(0 * mixedness, 3).shape == (0, 2)
