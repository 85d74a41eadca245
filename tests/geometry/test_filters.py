import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage as ndi

from napari_intermodal import Image
from napari_intermodal.geometry.filters import block_sums, blur, mixed, regrid, resize, scaled_blur
from napari_intermodal.geometry.interpolate import interpolate, resample
from napari_intermodal.geometry.slopes import slope_forms

shapes = st.lists(st.integers(1, 30), min_size=2, max_size=3).map(tuple)


def noise(shape):
    return np.random.default_rng(0).random(shape, np.float32)


@given(shapes, st.floats(0.3, 4))
def test_blur_equals_scipys(shape, sigma):
    expected = ndi.gaussian_filter(noise(shape), sigma, mode="nearest", radius=math.ceil(3 * sigma))
    np.testing.assert_allclose(blur(noise(shape), [sigma] * len(shape)), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(3, 5000), (700, 9), (4, 60, 70)])
def test_rows_longer_than_a_run_are_filtered_and_mixed_whole(shape):
    values, matrix = noise(shape), np.random.default_rng(1).normal(size=(5, shape[0]))
    expected = ndi.gaussian_filter(values, 2, mode="nearest", radius=6)
    np.testing.assert_allclose(blur(values, [2] * len(shape)), expected, atol=1e-5)
    np.testing.assert_allclose(mixed(matrix, values), np.tensordot(matrix, values, 1), atol=1e-3)


@given(shapes)
def test_interpolation_equals_scipys(shape):
    at = np.random.default_rng(1).uniform(-2, 32, (len(shape), 200))
    expected = ndi.map_coordinates(noise(shape), at, order=1, mode="nearest")
    np.testing.assert_allclose(interpolate(noise(shape)[None], at)[0], expected, atol=1e-5)


def test_resizing_keeps_things_in_their_place():
    grid = Image(np.zeros((40, 66)), spacing=(2, 3)).grid
    for shape in [(20, 22), (53, 100)]:
        moved = resize(np.moveaxis(grid.points(), -1, 0), shape)
        expected = np.moveaxis(grid.resized(shape).points(), -1, 0)
        np.testing.assert_allclose(moved[:, 1:-1, 1:-1], expected[:, 1:-1, 1:-1], atol=1e-3)


def test_the_last_block_may_be_partial():
    np.testing.assert_array_equal(block_sums(np.ones((3, 5)), (2, 3)), [[6, 4], [3, 2]])


@given(shapes, st.integers(0, 99))
def test_regridding_interpolates_in_either_direction(shape, seed):
    rng, ndim = np.random.default_rng(seed), len(shape)
    new, step, first = rng.integers(1, 40, ndim), rng.uniform(-1, 1, ndim), rng.uniform(-2, shape)
    expected = ndi.affine_transform(noise(shape), np.diag(step), first, tuple(new), order=1, mode="nearest")
    np.testing.assert_allclose(regrid(noise(shape), new.tolist(), step, first), expected, atol=1e-5)


@pytest.mark.parametrize(("n", "n_channels"), [(0, 3), (1, 1), (13, 300)])
def test_any_number_of_channels_is_mixed(n, n_channels):
    matrix, values = noise((n, n_channels)), noise((n_channels, 3, 7))
    np.testing.assert_allclose(mixed(matrix, values), np.tensordot(matrix, values, 1), rtol=1e-5)


@given(shapes, st.integers(0, 99), st.booleans(), st.booleans())
def test_resampling_equals_scipys_at_each_matrixs_points(shape, seed, shifted, masked):
    rng, ndim = np.random.default_rng(seed), len(shape)
    new, matrices = rng.integers(1, 20, ndim).tolist(), np.tile(np.eye(ndim + 1), (2, 1, 1))
    matrices[:, :-1] = rng.uniform(-0.2, 1, (2, ndim, ndim + 1)) * np.c_[list(shape)] / 20
    shifts = rng.normal(0, 0.5, (ndim, 2, *new)).astype("f4") * shifted
    known = (rng.random(shape) > 0.3 * masked).astype("f4")
    values = np.asfortranarray(noise((2, *shape)) * known)
    found, inside = resample(
        values, matrices, new, shifts=shifts if shifted else None, known=known if masked else None, outside=-1
    )

    at = np.einsum("nij,j...->in...", matrices[:, :-1], [*np.indices(new), np.ones(new)]) + shifts
    share, *sums = (ndi.map_coordinates(each, at, order=1, mode="nearest") for each in (known, *values))
    margin = np.min([share - 0.5, *(n / 2 - abs(x - (n - 1) / 2) for x, n in zip(at, shape, strict=True))], 0)
    clear = abs(margin) > 1e-4  # of rounding
    np.testing.assert_array_equal(inside[clear], margin[clear] > 0)
    np.testing.assert_allclose(found, np.where(inside, sums / share.clip(0.5), -1), atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (4, 1), (3, 1, 5)])
def test_a_point_that_is_not_finite_lies_outside(shape):
    at = np.zeros((len(shape), 4))
    at[-1], at[0, 0] = [0, np.nan, np.inf, -np.inf], 1e300
    np.testing.assert_array_equal(interpolate(noise(shape)[None], at, outside=-1), [[-1] * 4])
    assert interpolate(noise(shape)[None], at[:, :0]).shape == (1, 0)


@pytest.mark.parametrize("shape", [(7, 40), (1, 5), (20, 1), (4, 9, 17), (1, 3, 33)])
def test_a_blur_is_scaled_and_taken_off_in_one_pass(shape):
    rng, sigma = np.random.default_rng(0), np.array([1.5, 0.1, 0.9][-len(shape) :])
    (values, whole, out), gain = rng.random((3, 2, *shape), np.float32), rng.random(shape, np.float32)
    smooth = blur(values, sigma)
    np.testing.assert_allclose(scaled_blur(values, sigma, gain), gain * smooth, atol=1e-6)
    np.testing.assert_allclose(scaled_blur(values, sigma, None, whole), whole - smooth, atol=1e-6)
    scaled_blur(values, sigma, gain, whole, out)
    np.testing.assert_allclose(out, whole - gain * smooth, atol=1e-6)


@pytest.mark.parametrize("shape", [(7, 40), (1, 5), (20, 1), (2, 16), (4, 9, 17), (1, 3, 33)])
def test_forms_of_the_slopes_are_those_of_central_differences(shape):
    rng = np.random.default_rng(0)
    values, forms = rng.random((3, *shape), np.float32), rng.normal(size=(2, len(shape), len(shape)))
    slopes = [np.gradient(values, axis=axis) if n > 1 else 0 * values for axis, n in enumerate(shape, 1)]
    expected = np.einsum("ac...,nab,bc...->n...", slopes, forms + forms.mT, slopes)
    np.testing.assert_allclose(slope_forms(values, forms + forms.mT), expected, atol=1e-5)
