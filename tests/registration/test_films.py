"""Films with the faults of real cameras and stages."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_films import KINDS, Camera, generated_scene
from known_warps import tissue, turn
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.geometry.grid import homogeneous
from napari_intermodal.registration.stack.film.graph import solved
from napari_intermodal.registration.stack.film.path import steadied

SCENE = generated_scene(1)
LIMITS = {"dim_with_jumps": 0.7, "leaving_the_field": 0.4, "turning": 0.3, "changing": 0.3}


def camera(n=12, shape=(96, 112), seed=0):
    return Camera(SCENE, seed, n, shape)


def matrices(aligned):
    return np.array([each.matrix for each in aligned.transforms])


def moving(shifts, shape=(40, 50), degrees=0.0, **place):
    """A result with these shifts in world units, which took no registering."""
    grid = im.Image(np.zeros(shape), **place).grid
    transforms = [im.Transform(grid, grid, homogeneous(turn(degrees * i), x)) for i, x in enumerate(shifts)]
    return im.StackRegistration(transforms, [], [], im.AffineSettings())


@pytest.mark.parametrize("kind", KINDS)
def test_the_scene_is_followed_through_each_fault(kind):
    film = getattr(camera(), kind)()
    before = film.frames.copy()
    aligned = im.register_stack(film.frames, mask=film.mask)
    assert film.error(matrices(aligned)) < LIMITS.get(kind, 0.25)
    assert matrices(aligned)[:, 0, 1].any() == (kind == "turning")
    assert set(film.ruined[:2]) <= set(aligned.skipped) <= set(film.ruined)
    assert len(aligned.warnings) == bool(film.ruined)
    np.testing.assert_array_equal(film.frames, before)


def test_a_still_film_keeps_its_pixels_but_a_tenth_of_a_pixel_is_followed():
    lens = camera()
    frames = lens.still().frames
    np.testing.assert_array_equal(im.register_stack(frames).warp(frames).data, frames)
    film = lens.expose(lens.view(lens.path(0.11, 0)), 1000)
    assert film.error(matrices(im.register_stack(film.frames))) < 0.04


def test_errors_do_not_add_up_over_many_frames():
    lens = camera(150, (48, 48))
    film = lens.expose(lens.view(lens.path(4, 0)), 30)
    assert film.error(matrices(im.register_stack(film.frames))) < 0.2


@pytest.mark.parametrize(("reference", "still"), [("first", 0), ("mean", 0), (5, 5), (-1, 7)])
def test_the_reference_stands_still_beneath_a_pattern(reference, still):
    film = camera(8).pattern()
    aligned = im.register_stack(film.frames, reference=reference)
    assert film.error(matrices(aligned)) < 0.25
    np.testing.assert_array_equal(aligned.warp(film.frames).data[still], film.frames[still])


def test_without_the_mask_the_crawling_cells_win_and_each_frame_may_have_its_own():
    film = camera(6).crawling()
    assert film.error(matrices(im.register_stack(film.frames))) > 3
    assert film.error(matrices(im.register_stack(film.frames, mask=np.stack([film.mask] * 6)))) < 0.25


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (np.ones((5, 5)), "The mask has shape"),
        (np.zeros((96, 112)), "covers none"),
        ([np.ones((96, 112))] * 2, "2 masks for 4 frames"),
        ("mask.tif", "read_image"),
    ],
)
def test_a_wrong_mask_is_named(mask, message):
    with pytest.raises(im.InputError, match=message):
        im.register_stack(camera(4).clean().frames, mask=mask)


def test_volumes_sink_in_world_units():
    lens = Camera(ndi.gaussian_filter(tissue((24, 60, 60), 0, 2) / 3, 1), 0, 5, (12, 40, 44))
    path = np.outer(range(5), (0.6, -0.4, 0.9))
    stack = im.Image(lens.expose(lens.view(path), 200).frames, spacing=(2, 0.5, 0.5), series_axis=0)
    np.testing.assert_allclose(im.register_stack(stack).drift / stack.spacing, path, atol=0.1)


def test_a_lazy_film_streams_with_progress():
    frames, steps = camera(4, (200, 200)).clean().frames.astype(float), []

    def peak(n):
        lazy = da.from_array(frames, (1, -1, -1))[np.arange(n) % 4]
        steps.clear()
        tracemalloc.start()
        im.register_stack(lazy, progress=lambda _, fraction: steps.append(fraction))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(100) - peak(40) < 10 * frames[0].nbytes
    assert steps == sorted(steps)
    assert steps[-1] == 1
    assert np.diff(steps).max() < 0.35


@given(st.lists(st.tuples(st.floats(-8, 8), st.floats(-8, 8)), min_size=2, max_size=4), st.floats(-2, 2))
def test_a_crop_has_no_empty_pixel_and_stays_in_its_place(shifts, degrees):
    place = {"spacing": (2, 1), "origin": (10, -30)}
    stack = im.Image(1 + np.random.default_rng(0).random((len(shifts), 40, 50)), series_axis=0, **place)
    aligned = moving(shifts, degrees=degrees, **place)
    whole, kept = (aligned.warp(stack, fill=np.nan, crop=crop) for crop in (False, True))
    y, x = whole.grid.to_index(kept.origin).round().astype(int)
    assert np.isfinite(kept.data).all()
    np.testing.assert_allclose(
        whole.data[:, y:, x:][:, : kept.grid.shape[0], : kept.grid.shape[1]], kept.data, 1e-4
    )
    assert kept.grid.size > 0.75 * np.isfinite(whole.data).all(0).sum()


def test_a_crop_of_shifts_is_the_largest_and_an_empty_one_is_refused():
    labels = np.ones((3, 40, 50), np.uint8)
    kept = moving([(0, 0), (3, -4), (-2, 1)]).warp_labels(labels, crop=True)
    assert (kept.data.shape, kept.origin) == ((3, 35, 45), (2, 4))
    with pytest.raises(im.InputError, match="no part that all frames cover"):
        moving([(0, 0), (0, 30), (0, -30)]).warp(labels, crop=True)


def test_points_move_by_their_own_frame():
    aligned = moving([(0, 0), (3, -4)])
    np.testing.assert_allclose(aligned.source_to_target([[1, 13, 6], [0, 5, 5]]), [[1, 10, 10], [0, 5, 5]])
    with pytest.raises(im.InputError, match="from 0 to 1"):
        aligned.source_to_target([[2, 0, 0]])


@pytest.mark.parametrize("name", ["film.ome.tif", "film.zarr", "film.nii.gz"])
def test_the_frame_interval_survives_reading_aligning_and_writing(tmp_path, name):
    im.write_image(tmp_path / name, im.Image(np.ones((2, 40, 50)), series_axis=0, frame_interval=0.1))
    im.write_image(
        tmp_path / f"b-{name}", moving([(0, 0), (1, 2)]).warp(im.read_image(tmp_path / name), crop=True)
    )
    assert im.read_image(tmp_path / f"b-{name}").frame_interval == 0.1


@pytest.mark.parametrize(("axis", "seconds"), [(None, 1), (0, 0), (0, np.nan), (0, "5 s")])
def test_a_wrong_frame_interval_is_refused(axis, seconds):
    with pytest.raises(im.InputError, match="frame interval"):
        im.Image(np.ones((2, 8, 8)), series_axis=axis, frame_interval=seconds)


@given(st.integers(0, 1000))
def test_consistent_differences_give_back_their_positions(seed):
    rng, pairs = np.random.default_rng(seed), np.array([[0, 1], [1, 2], [0, 2], [2, 3]])
    truth, precisions = rng.normal(0, 9, (4, 2)), rng.uniform(0.1, 5, (4, 1, 1)) * np.eye(2)
    found = solved(4, pairs, truth[pairs[:, 1]] - truth[pairs[:, 0]], precisions)
    np.testing.assert_allclose(found - found[0], truth - truth[0], atol=1e-4)


def test_steadying_evens_noise_out_but_keeps_a_jolt_and_precise_frames():
    truth = np.outer(range(60), (0.1, -0.2))
    truth[30] += 10
    noisy = np.random.default_rng(0).normal(truth, 0.2)
    assert np.std(steadied(noisy, np.full((60, 2), 0.04)) - truth) < 0.15
    np.testing.assert_allclose(steadied(noisy, np.full((60, 2), 1e-8)), noisy, atol=1e-4)
