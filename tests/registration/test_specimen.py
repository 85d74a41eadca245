"""What instruments and people add to a picture is no evidence of where it lies."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_warps import known_pair, tissue, turn
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.geometry.intake import intake
from napari_intermodal.registration.pair.features import detail, with_classes
from napari_intermodal.registration.pair.specimen import specimen

SHAPE = (200, 220)
Y, X = np.indices(SHAPE) - np.array([99.5, 109.5])[:, None, None]
PAIR = known_pair(SHAPE, rms=1, linear=turn(20), shift=(14, -17), noise=0.03)
FRAMES = {
    "stop": np.hypot(Y, X) < 92,
    "clipped stop": (np.hypot(Y, X) < 105) & (np.abs(Y) < 85),
    "padding": (np.abs(0.94 * Y + 0.34 * X) < 68) & (np.abs(0.94 * X - 0.34 * Y) < 75),
}


def seen(array, other=None):
    return specimen(intake(array), intake(array if other is None else other))


def slide(grey):
    """Stained purple on white."""
    return 250 * np.exp(-grey.clip(0)[..., None] * [0.3, 0.7, 0.2])


def penned(rgb, seed):
    rng, ink = np.random.default_rng(seed), np.zeros(SHAPE, bool)
    for centre in rng.uniform(-60, 60, (3, 2)):
        ink |= (np.abs(np.hypot(Y - centre[0], X - centre[1]) - 50) < 4) & (X - centre[1] < 25)
    return np.where(ink[..., None], [15, 45, 30], rgb), ink


def tiled(image, tile=47.3):
    y, x = np.indices(image.shape) % tile / tile - 0.5
    return (image + 3) * (1 - 0.6 * (y**2 + x**2) - 0.15 * x)


def assert_found(source, target):
    result = im.register(source, target)
    assert np.median(PAIR.errors(result.transform)) < 1
    assert result.trusted


@pytest.mark.parametrize("fill", [0, 3])
@pytest.mark.parametrize("frame", FRAMES)
def test_a_surround_is_left_out_and_little_else(frame, fill):
    inside = FRAMES[frame]
    valid = seen(np.where(inside, PAIR.source + 0.5, fill)).valid
    assert not valid[~inside].any()
    assert valid[ndi.binary_erosion(inside, iterations=8)].all()


@pytest.mark.parametrize("frame", FRAMES)
def test_a_frame_that_both_images_share_does_not_win(frame):
    assert_found((PAIR.source + 2) * FRAMES[frame], (PAIR.target + 2) * FRAMES[frame])


@settings(max_examples=20)
@given(st.floats(0.55, 0.8), st.floats(0, np.pi), st.floats(0, 0.05))
def test_the_outline_of_a_specimen_on_black_is_kept(aspect, angle, waviness):
    y, x = np.tensordot(turn(np.degrees(angle)), [Y, X], 1)
    inside = np.hypot(y / aspect, x) < 90 * (1 + waviness * np.cos(3 * np.arctan2(y, x)))
    assert seen((PAIR.source + 0.5) * inside).valid.all()


def test_scattered_cells_on_black_keep_their_ground():
    assert seen(1.0 * (ndi.gaussian_filter(1.0 * (tissue(SHAPE, 1, 6) == 0), 2) > 0.95)).valid.all()


def test_a_sweep_is_left_out_unless_the_other_volume_has_an_empty_ground_too():
    volume = 1.0 + tissue((40, 40, 40), 0)
    z, y, x = np.indices(volume.shape) - np.array([0, 20, 20])[:, None, None, None]
    cone = (np.hypot(y, x) < 4 + 0.4 * z) & (z > 2) & (z < 36)
    valid = seen(volume * cone, volume).valid
    assert not valid[~cone].any()
    assert valid[ndi.binary_erosion(cone, iterations=2)].all()
    assert seen(volume * cone, volume * cone).valid.all()


def test_pen_marks_are_left_out_and_the_tissue_is_matched():
    (source, ink), (target, _) = penned(slide(PAIR.source), 1), penned(slide(PAIR.target), 2)
    valid = seen(source).valid
    assert valid[ink].mean() < 0.02
    assert valid[~ndi.binary_dilation(ink, iterations=4)].all()
    assert_found(source, target)


def test_dark_strokes_on_bare_glass_are_the_specimen():
    assert seen(penned(np.full((*SHAPE, 3), 240.0), 1)[0]).valid.all()


def test_tile_shading_is_divided_out_and_the_tissue_is_matched():
    shaded = tiled(PAIR.source)
    before, after = (np.corrcoef(a.ravel(), PAIR.source.ravel())[0, 1] for a in (shaded, seen(shaded).values))
    assert before < 0.9 < 0.97 < after
    assert_found(shaded, tiled(PAIR.target))


@pytest.mark.parametrize(
    "image", [PAIR.source, 1.0 * ((Y % 40 < 5) | (X % 40 < 5))], ids=["tissue", "grating"]
)
def test_an_image_without_tiles_is_not_touched(image):
    np.testing.assert_array_equal(seen(image).values, intake(image).values)


def test_the_outline_of_a_mask_is_no_detail():
    disc = FRAMES["stop"]
    one, other = (
        detail(with_classes(intake(noise, disc))).values[:, disc]
        for noise in np.random.default_rng(0).normal(size=(2, *SHAPE))
    )
    assert max(abs(np.corrcoef(a, b)[0, 1]) for a, b in zip(one, other, strict=True)) < 0.1
