import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage as ndi

from napari_intermodal import Image
from napari_intermodal.geometry.filters import block_sums, blur, mixed, resize
from napari_intermodal.geometry.interpolate import interpolate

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
