import dask.array as da
import numpy as np
import pytest

from napari_intermodal import Image, InputError
from napari_intermodal.geometry.intake import intake

PICTURE = np.random.default_rng(0).integers(0, 100, (60, 80))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [
        lambda a: a.astype(">u2"),
        lambda a: a.astype("i1") - 100,
        lambda a: a.astype("f2"),
        lambda a: np.asfortranarray(a),
        lambda a: a.repeat(2, axis=1)[:, ::2],
        lambda a: a * 1e-200,
        lambda a: a + 10**12,
        lambda a: da.from_array(a, chunks=16),
        lambda a: a.tolist(),
        read_only,
    ],
)
def test_the_form_of_an_array_makes_no_difference(form):
    np.testing.assert_allclose(intake(form(PICTURE)).values, intake(PICTURE).values, atol=1e-6)


def test_hot_pixels_are_clipped_and_infinities_are_no_data():
    picture = PICTURE.astype(float)
    picture[5, 5], picture[6, 9], picture[7, 20] = 1e30, np.inf, np.nan
    before = picture.copy()
    pixels = intake(picture)
    assert pixels.values.max() == 1
    assert np.argwhere(~pixels.valid).tolist() == [[6, 9], [7, 20]]
    np.testing.assert_allclose(pixels.offset + pixels.gain * pixels.values[0, 10:], picture[10:], atol=1e-4)
    np.testing.assert_array_equal(picture, before)


@pytest.mark.parametrize("empty", [0, 7, np.nan])
def test_an_empty_channel_takes_no_pixels_away(empty):
    pixels = intake(Image(np.stack([PICTURE, np.full(PICTURE.shape, empty)]), channel_axis=0))
    assert pixels.valid.all()
    assert not pixels.values[1].any()


def test_a_large_image_is_averaged_down_in_place():
    rows = np.indices((600, 90))[0] * 2.0
    pixels = intake(Image(rows, spacing=(2, 1)), max_pixels=5000)
    assert pixels.grid.size <= 5000
    np.testing.assert_allclose(
        pixels.offset + pixels.gain * pixels.values[0], pixels.grid.points()[..., 0], atol=1e-3
    )


def test_a_mask_may_lie_on_another_grid():
    mask = Image(np.array([[1, 0], [0, 0]]), spacing=(30, 40), origin=(14.5, 19.5))
    valid = intake(PICTURE, mask).valid
    assert valid[:30, :40].all()
    assert valid.sum() == 30 * 40


@pytest.mark.parametrize(
    ("image", "mask", "message"),
    [
        (np.ones((9, 9)), None, "blank"),
        (np.full((9, 9), np.nan), None, "no finite pixel"),
        (PICTURE, np.zeros(PICTURE.shape), "covers none"),
        (PICTURE, np.ones((3, 3)), r"shape \(3, 3\)"),
        (PICTURE, PICTURE == 5, "blank.*inside its mask"),
        (Image(np.ones((2, 9, 9)), series_axis=0), None, "series"),
    ],
)
def test_unusable_input_is_explained(image, mask, message):
    with pytest.raises(InputError, match=message):
        intake(image, mask)


@pytest.mark.parametrize("max_pixels", [np.inf, 1200])
def test_what_a_masked_array_masks_is_no_data(max_pixels):
    hidden = np.indices((60, 80, 3))[0] < 20
    colours = np.ma.masked_array(np.dstack([PICTURE] * 3).astype("u1"), hidden)
    valid = intake(colours, max_pixels=max_pixels).valid
    assert not valid[: len(valid) // 3].any()
    assert valid[len(valid) // 3 :].all()
