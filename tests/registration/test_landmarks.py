"""Landmarks as evidence: they help where the images do not, and do no harm where they do."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_warps import KnownPair, known_pair, turn
from scipy import ndimage as ndi
from scipy.interpolate import RBFInterpolator

import napari_intermodal as im
from napari_intermodal.geometry.grid import Grid, homogeneous
from napari_intermodal.registration.guidance.bend import nudged
from napari_intermodal.registration.guidance.guide import _sifted
from napari_intermodal.registration.guidance.spline import Spline, matern
from napari_intermodal.registration.learned_field import driver
from napari_intermodal.registration.pair.landmarks import Landmarks
from napari_intermodal.registration.pipeline import Pipeline

PAIR = known_pair((160, 200), rms=2)
SPREAD = np.array([[30, 30], [130, 40], [80, 100], [35, 170], [125, 165], [75, 45], [90, 160], [20, 100]])
DEFORMABLE = ["auto", "hmm", "patches"]


def marks(pair, at, jitter=0.0):
    at = np.array(at)
    return np.random.default_rng(0).normal(pair.truth[:, *at.T].T, jitter), at


def errors_at(result, pair, where):
    at = np.argwhere(where)
    return np.linalg.norm(result.transform.target_to_source(at) - pair.truth[:, *at.T].T, axis=1)


@cache
def unaided(method):
    return im.register(PAIR.source, PAIR.target, method=method)


@pytest.mark.parametrize("method", [*DEFORMABLE, "affine"])
@pytest.mark.parametrize("count", [1, 2, 8])
def test_sloppy_clicks_do_not_blur_a_sure_result(method, count):
    result = im.register(PAIR.source, PAIR.target, method=method, landmarks=marks(PAIR, SPREAD[:count], 1.5))
    assert np.median(PAIR.errors(result.transform)) < 1.05 * np.median(PAIR.errors(unaided(method).transform))
    assert result.trusted
    assert not result.warnings


@pytest.mark.parametrize("method", [*DEFORMABLE, "affine"])
def test_a_wrong_pair_is_named_and_left_out(method):
    source, target = (im.Image(a, spacing=s, unit="um") for a, s in ((PAIR.source, 2), (PAIR.target, 2.4)))
    to, at = marks(PAIR, SPREAD)
    to[2] += [24, -18]
    result = im.register(source, target, method=method, landmarks=(2 * to, 2.4 * at))
    assert result.landmark_errors[2] == pytest.approx(60, rel=0.1)
    assert np.delete(result.landmark_errors, 2).max() < 10
    assert [warning[:11] for warning in result.warnings] == ["Landmark 3 "]
    assert np.median(PAIR.errors(result.transform)) < 1.2 * np.median(PAIR.errors(unaided(method).transform))


@pytest.mark.parametrize("at", [[[60, 50]], [[60, 50], [100, 90]], [[40, 40], [70, 70], [100, 100]]])
def test_one_pair_or_some_on_a_line_choose_a_repeat(at):
    tile = known_pair((48, 48), rms=0, noise=0)
    source, target = (np.tile(a, (4, 4)) for a in (tile.source, np.roll(tile.target, (-4, 7), (0, 1))))
    rng, truth = np.random.default_rng(0), np.indices(target.shape) + np.array([52.0, 41])[:, None, None]
    pair = KnownPair(rng.normal(source, 0.05), rng.normal(target, 0.05), truth)
    assert pair.error() > 40
    assert pair.error(landmarks=marks(pair, at, 1.5)) < 0.3


@pytest.mark.parametrize("count", [2, 3])
def test_two_pairs_or_a_line_turn_a_volume_beyond_the_search(count):
    pair = known_pair((40, 56, 56), rms=0, linear=turn(70, ndim=3))
    assert (
        pair.error(method="affine", landmarks=marks(pair, [[20, 14, 14], [20, 42, 42], [20, 28, 28]][:count]))
        < 0.5
    )


def slid(blank=False):
    """A pair whose target has one round part pushed by 25 pixels, and the distances from its centre."""
    pair, pixels = known_pair((240, 320), rms=1.5), np.indices((240, 320))
    distance = np.hypot(pixels[0] - 120, pixels[1] - 85)
    share = np.clip((95 - distance) / 55, 0, 1)
    at = pixels + share**2 * (3 - 2 * share) * np.array([15, 20])[:, None, None]
    target, *truth = (ndi.map_coordinates(a, at, order=1, mode="nearest") for a in (pair.target, *pair.truth))
    if blank:
        target = np.where(distance < 80, np.random.default_rng(0).normal(0.5, 0.05, target.shape), target)
    return KnownPair(pair.source, target, np.array(truth)), distance


@pytest.mark.parametrize("method", DEFORMABLE)
def test_landmarks_pull_a_part_and_leave_the_rest(method):
    pair, distance = slid()
    short_sighted = {"auto": {"local_motion": False}, "hmm": {"levels": 1}, "patches": {"levels": 1}}
    options = {"method": method, "settings": short_sighted[method]}
    at = [[120, 85], [95, 65], [145, 65], [95, 110], [145, 110]]
    plain, pulled = (
        im.register(pair.source, pair.target, landmarks=m, **options) for m in (None, marks(pair, at, 1))
    )
    assert np.median(errors_at(plain, pair, distance < 40)) > 10
    assert np.median(errors_at(pulled, pair, distance < 40)) < 2
    far = np.argwhere(distance > 150)
    np.testing.assert_allclose(*(r.transform.target_to_source(far) for r in (plain, pulled)), atol=0.5)
    assert pulled.transform.jacobian().data.min() > 0


def test_pairs_in_a_moved_part_leave_the_start_that_another_pair_confirms():
    pair, _ = slid()
    plain, pulled = (
        im.register(pair.source, pair.target, landmarks=m, settings={"local_motion": False})
        for m in (None, marks(pair, [[120, 85], [95, 65], [60, 260]]))
    )
    np.testing.assert_array_equal(pulled.transform.matrix, plain.transform.matrix)


def test_long_misses_in_an_unsure_place_are_not_taken_for_sloppy_clicks():
    grid = Grid((1000, 1000), np.eye(3))
    at = np.array([[150.0, 540], [270, 620], [170, 560]])
    radius = im.Image(np.full((50, 50), 25, np.float32), spacing=20)
    click, long, far = _sifted(im.Transform(grid, grid, np.eye(3)), Landmarks(at + 25, at), radius)
    assert click == pytest.approx(2)
    assert long.all()
    assert not far.any()


def test_a_nudge_meets_a_long_miss_without_a_fold():
    grid = Grid((1000, 1000), np.eye(3))
    pairs = Landmarks(np.array([[530.0, 520], [700, 300]]), np.array([[500.0, 500], [703, 300]]))
    found = nudged(im.Transform(grid, grid, np.eye(3)), pairs, np.array([True, False]), 36, grid)
    np.testing.assert_allclose(found.target_to_source(pairs.target), [[530, 520], [703, 300]], atol=3)
    assert found.jacobian().data.min() > 0


def test_a_lone_landmark_is_followed_where_the_images_show_nothing():
    pair, distance = slid(blank=True)
    plain, pulled = (
        im.register(pair.source, pair.target, landmarks=m) for m in (None, marks(pair, [[120, 85]]))
    )
    assert np.median(errors_at(pulled, pair, distance < 20)) < 0.3 * np.median(
        errors_at(plain, pair, distance < 20)
    )
    assert np.median(errors_at(pulled, pair, distance > 110)) < 0.4
    assert not [warning for warning in pulled.warnings if "Landmark" in warning]
    assert pulled.uncertainty.data[120, 85] < 0.7 * plain.uncertainty.data[120, 85]


def test_the_uncertainty_shrinks_around_a_landmark_alone():
    pair = known_pair((160, 200), rms=2, noise=0.5)
    plain, given = (
        im.register(pair.source, pair.target, landmarks=m) for m in (None, marks(pair, [[80, 100]]))
    )
    ratio = given.uncertainty.data / plain.uncertainty.data
    assert ratio[80, 100] < 0.9
    assert ratio[:, :40] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", DEFORMABLE)
@pytest.mark.parametrize("mode", ["exact", "only"])
@pytest.mark.parametrize("count", [1, 2, 8])
def test_the_result_can_pass_through_the_landmarks(method, mode, count):
    to, at = marks(PAIR, SPREAD[:count], 2)
    result = im.register(
        PAIR.source, PAIR.target, method=method, landmarks=(to, at), settings={"landmark_mode": mode}
    )
    np.testing.assert_allclose(result.transform.target_to_source(at), to, atol=0.05)
    assert result.landmark_errors.shape == (count,)
    assert np.isfinite(result.landmark_errors).all()


def test_landmarks_alone_give_the_thin_plate_spline_whatever_the_pixels():
    to, at = marks(PAIR, SPREAD, 2)
    result = im.register(
        PAIR.source, PAIR.target[::-1], landmarks=(to, at), settings={"landmark_mode": "only"}
    )
    points = PAIR.points()[1]
    np.testing.assert_allclose(
        result.transform.target_to_source(points), RBFInterpolator(at, to)(points), atol=0.05
    )
    others = RBFInterpolator(at[1:], to[1:])(at[:1])
    assert result.landmark_errors[0] == pytest.approx(np.linalg.norm(others - to[0]), rel=1e-3)
    assert "rests on the landmarks" in result.warnings[0]


def test_a_new_landmark_does_not_fit_the_images_again(monkeypatch):
    pipeline = Pipeline(PAIR.source, PAIR.target)
    assert pipeline.run(im.AutoSettings()).landmark_errors.shape == (0,)
    monkeypatch.setattr(driver, "_learn", None)
    for count in (1, 4):
        assert (
            len(pipeline.run(im.AutoSettings(), landmarks=marks(PAIR, SPREAD[:count], 1)).landmark_errors)
            == count
        )


@given(st.integers(0, 1000), st.sampled_from([2, 3]))
def test_the_left_out_misses_are_those_of_brute_force(seed, ndim):
    rng = np.random.default_rng(seed)
    points, values = rng.random((2, 7, ndim))
    noise, kernel = rng.uniform(0.01, 1, 7), matern(0.4)
    without = Spline(points[1:], values[1:], kernel, noise[1:])
    np.testing.assert_allclose(
        Spline(points, values, kernel, noise).left_out()[0], values[0] - without(points[:1])[0]
    )


@given(st.integers(0, 1000), st.integers(0, 7))
def test_one_stray_pair_is_found_under_any_affine_map(seed, row):
    rng = np.random.default_rng(seed)
    to = rng.normal(SPREAD @ (turn(rng.uniform(0, 360)) * rng.uniform(0.8, 1.2, 2)), 1)
    to[row] += turn(rng.uniform(0, 360)) @ [60, 0]
    kept = Landmarks(to, SPREAD).consistent(Grid((200, 200), homogeneous(np.eye(2))))
    assert np.flatnonzero(~kept).tolist() == [row]
