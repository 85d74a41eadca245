"""Chromatic shift and magnification."""

import dask.array as da
import numpy as np
import pytest
from known_films import beads
from scipy import ndimage as ndi

import napari_intermodal as im

SHIFTS, ZOOMS = np.array([[0, 0], [1.3, -2.1], [-0.6, 0.4]]), np.array([1, 1.01, 0.992])
PLACE = {"spacing": (0.1, 0.1), "unit": "um", "channel_axis": 0}


@pytest.fixture(scope="module")
def slide():
    return im.Image(beads((128, 144), SHIFTS, ZOOMS), channel_names=["blue", "green", "red"], **PLACE)


@pytest.fixture(scope="module")
def measured(slide):
    return im.align_channels(slide)


def fringes(channels):
    """How much the channels differ, as a share of their contrast."""
    inner = np.asarray(channels, float)[..., 6:-6, 6:-6]
    return inner.std(0).mean() / inner.std()


def test_shift_and_magnification_are_measured_and_removed(slide, measured):
    np.testing.assert_allclose(measured.shifts, 0.1 * SHIFTS, atol=0.003)
    np.testing.assert_allclose(measured.magnifications, np.c_[ZOOMS, ZOOMS], atol=5e-4)
    assert (measured.skipped, measured.warnings) == ([], [])
    aligned = measured.warp(slide)
    assert fringes(aligned) < 0.15 * fringes(slide)
    assert (aligned.channel_names, aligned.spacing) == (slide.channel_names, slide.spacing)
    np.testing.assert_array_equal(aligned.data[0], slide.data[0])


def test_any_channel_may_be_the_reference_and_no_magnification_is_made_up():
    image = im.Image(beads((96, 96), SHIFTS, [1, 1, 1]), channel_axis=0, channel_names=list("abc"))
    found = im.align_channels(image, "b")
    np.testing.assert_allclose(found.shifts, SHIFTS - SHIFTS[1], atol=0.03)
    np.testing.assert_allclose(found.magnifications, 1, atol=1e-9)


def test_volumes_shift_in_depth_too():
    shifts = np.array([[0, 0, 0], [1.4, -0.7, 1.1]])
    found = im.align_channels(
        im.Image(beads((20, 64, 64), shifts, [1, 1]), spacing=(3, 1, 1), channel_axis=0)
    )
    np.testing.assert_allclose(found.shifts / (3, 1, 1), shifts, atol=0.05)


def test_volumes_are_magnified_in_depth_too():
    zooms = [[1, 1, 1], [1.03, 1.01, 1.01]]
    found = im.align_channels(beads((56, 80, 80), [0, 0], zooms))
    np.testing.assert_allclose(found.magnifications, zooms, atol=0.003)


@pytest.mark.parametrize("blur", [2.06, 3])
def test_a_longer_blur_of_one_layer_of_beads_is_no_magnification_in_depth(blur):
    layer = np.zeros((2, 32, 96, 96))
    layer[:, 10] = beads((96, 96), [0, 0], [1, 1.01]) - 100.0
    seen = [ndi.gaussian_filter1d(each, sigma, 0) for each, sigma in zip(layer, (2, blur), strict=True)]
    found = im.align_channels(np.random.default_rng(0).poisson(100 + np.array(seen)))
    np.testing.assert_allclose(found.magnifications[1], [1, 1.01, 1.01], atol=0.001)
    np.testing.assert_allclose(found.shifts, 0, atol=0.05)
    assert not found.warnings


def test_a_widefield_channel_is_not_squeezed_to_the_depth_of_a_confocal_one(public_data):
    found = im.align_channels(im.read_image(public_data / "stacks/dna-confocal-widefield.tif"))
    np.testing.assert_allclose(found.magnifications[:, 0], 1)
    assert found.shifts[1, 2] == pytest.approx(1.85, abs=0.2)


def test_what_beads_showed_applies_to_a_part_of_another_field_by_channel_name(measured):
    other = beads((128, 144), SHIFTS, ZOOMS, seed=1)[[2, 1], 60:, 70:]
    part = im.Image(other, origin=(6, 7), channel_names=["red", "green"], **PLACE)
    assert fringes(measured.warp(part)) < 0.15 * fringes(other)


def test_it_applies_to_a_lazy_series_of_volumes(slide, measured):
    data = da.from_array(np.broadcast_to(slide.data[None, :, None], (2, 3, 4, 128, 144)))
    series = im.Image(data, spacing=(1, 0.1, 0.1), unit="um", series_axis=0, channel_axis=1, frame_interval=3)
    aligned = measured.warp(series)
    assert isinstance(aligned.data, da.Array)
    assert aligned.frame_interval == 3
    np.testing.assert_allclose(aligned.data[1, :, 2], measured.warp(slide).data, atol=1)


def test_the_fill_marks_what_the_crop_removes(slide, measured):
    assert (measured.warp(slide, fill=7).data == 7).any()
    assert not (measured.warp(slide, fill=7, crop=True).data == 7).any()


def test_unrelated_and_blank_channels_stay_and_are_named():
    one, other = (beads((128, 128), [[0, 0]], [1], seed)[0] for seed in (0, 1))
    found = im.align_channels(np.stack([one, other, 0 * one]))
    assert found.skipped == [1, 2]
    assert [each[:9] for each in found.warnings] == ["Channel 1", "Channel 2"]
    assert not found.shifts.any()


def test_mistakes_are_named(slide, measured):
    for mistake, message in [
        (lambda: im.align_channels(slide.data[0]), "one channel"),
        (lambda: im.align_channels(slide, "far red"), "blue, green, red"),
        (lambda: im.align_channels(np.zeros((2, 40, 40))), "reference channel 0 is blank"),
        (lambda: im.align_channels(np.zeros((20, 40, 40))), "channel_axis"),
        (lambda: measured.warp(slide.data[:2]), "2 channels, but 3"),
        (lambda: measured.warp(slide.data[:, :50]), "Say where it lies"),
    ]:
        with pytest.raises(im.InputError, match=message):
            mistake()
