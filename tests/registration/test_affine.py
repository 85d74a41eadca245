import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_warps import known_pair, turn
from scipy.spatial.transform import Rotation
from scipy.stats import entropy

import napari_intermodal as im
from napari_intermodal.geometry.intake import intake
from napari_intermodal.registration.start.information import Information
from napari_intermodal.registration.start.motion import Motion, newuoa
from napari_intermodal.registration.start.turns import turns


def test_the_information_of_an_image_with_itself_is_its_entropy():
    stripes = np.repeat([[0.0, 1, 1, 2]], 200, axis=0).repeat(100, axis=1)
    information = Information(intake(stripes), intake(stripes), 3, 5000)
    assert information(np.eye(3)) == pytest.approx((entropy([1, 2, 1]), 1), abs=0.03)
    assert information(np.array([[1, 0, 100], [0, 1, 0], [0, 0, 1.0]]))[1] == pytest.approx(0.5, abs=0.02)


def test_newuoa_finds_a_known_peak():
    found = newuoa(lambda p: -((p - [1, -2, 0.5]) ** 2).sum(), 3, step=1, tolerance=1e-4, evaluations=100)
    np.testing.assert_allclose(found, [1, -2, 0.5], atol=1e-3)


@given(st.integers(0, 99), st.sampled_from([2, 3]), st.sampled_from(["rigid", "similarity"]))
def test_a_motion_keeps_to_its_kind(seed, ndim, kind):
    motion = Motion(kind, im.Image(np.zeros((9, 20, 14)[:ndim]), spacing=(3, 1, 2)[:ndim]).grid, 1.0)
    matrix = motion(np.random.default_rng(seed).normal(0, 3, motion.n_parameters))
    lengths = np.linalg.svd(matrix[:-1, :-1], compute_uv=False)
    np.testing.assert_allclose(lengths, 1 if kind == "rigid" else lengths[0])


def test_the_turns_of_a_volume_come_near_every_rotation():
    tried = Rotation.from_matrix(turns(im.Image(np.zeros((9, 9, 9))).grid, 180, False))
    gaps = [
        (tried * each.inv()).magnitude().min()
        for each in Rotation.from_quat(np.random.default_rng(0).normal(size=(200, 4)))
    ]
    assert np.degrees(max(gaps)) < 20


@pytest.mark.parametrize(
    ("motion", "linear"),
    [
        ("translation", turn(0)),
        ("rigid", turn(131)),
        ("similarity", turn(-70, 0.85)),
        ("affine", turn(200, 0.9) @ [[1.05, 0.06], [0, 0.96]]),
        ("affine", turn(3, 0.62)),
    ],
)
def test_a_known_placement_is_found_from_anywhere(motion, linear):
    pair = known_pair(rms=0, linear=linear, shift=(9.3, -12.6), grain=5)
    assert pair.error(method="affine", settings={"motion": motion}) < 0.15


def test_a_small_field_is_found_in_a_large_one():
    pair = known_pair((300, 320), rms=0, grain=5)
    found = im.register(pair.source, pair.target[190:270, 30:120], method="affine").transform
    np.testing.assert_allclose(found.target_to_source([[40, 45]]), [[230, 75]], atol=0.3)


def test_an_unstated_pixel_size_is_found_and_questioned():
    pair = known_pair((160, 200), rms=0, grain=5)
    result = im.register(im.Image(pair.source, spacing=50, unit="um"), pair.target, method="affine")
    assert np.median(pair.errors(result.transform)) < 0.2
    assert "8000 x 10000 um" in result.warnings[0]
    assert "160 x 200" in result.warnings[0]


@pytest.mark.parametrize(("vector", "settings"), [((8, -10, 6), None), ((100, 40, -70), {"max_angle": 180})])
def test_a_turned_volume_is_found(vector, settings):
    linear = Rotation.from_rotvec(vector, degrees=True).as_matrix()
    assert (
        known_pair((44, 48, 46), rms=0, linear=linear, shift=2, grain=4).error(
            method="affine", settings=settings
        )
        < 0.2
    )


def test_a_symmetric_specimen_keeps_its_place_and_has_a_rival():
    pair = known_pair(rms=0, grain=5)
    source, target = (np.vstack([a[:60], a[:60][::-1, ::-1]]) for a in (pair.source, pair.target))
    result = im.register(source, target, method="affine")
    np.testing.assert_allclose(result.transform.target_to_source([[10, 10]]), [[10, 10]], atol=0.5)
    assert "different placement" in " ".join(result.warnings)
