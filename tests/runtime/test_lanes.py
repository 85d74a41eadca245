import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_intermodal.runtime.lanes import (
    WIDTH,
    added,
    item,
    lanes_of,
    load,
    load_all,
    load_whole,
    order,
    pairs,
    sqrt,
    store,
    store_all,
    total,
    where,
    zeros,
)


@numba.njit
def copied(source, start, out, to, n):
    store(out, to, load(source, start), n)


@numba.njit
def worked(a, b, out):
    x, y = load(a, 0), load(b, 0)
    store(out, 0, where((x < y) & (x >= -0.5), 2 * x - y / 3, item(b, 1)), WIDTH)
    store(out, WIDTH, lanes_of(x * 10, np.int32) + order(), WIDTH)
    first, second = pairs(a, 1, lanes_of(order() * 3, np.int64))
    store(out, 2 * WIDTH, first, WIDTH)
    store(out, 3 * WIDTH, second, WIDTH)
    return total(x)


@numba.njit
def accumulated(source, out):
    sums = added(zeros(3), load_all(source, 1, 20, 3, 2), sqrt(load_whole(source, 0)))
    store_all(out, 0, WIDTH, added(sums, sums, lanes_of(2, np.float32)))


def test_tuples_of_lanes_are_read_summed_and_written_row_by_row():
    source, out = np.arange(37, dtype="f4"), np.zeros((3, WIDTH), "f4")
    accumulated(source, out)
    rows = np.array([source[1:17], source[21:37], source[1:17]])
    np.testing.assert_allclose(out, 3 * rows * np.sqrt(source[:WIDTH]), rtol=1e-6)


@given(st.integers(0, 40), st.integers(-20, 45), st.integers(-3, 20))
def test_nothing_is_read_beyond_an_array_or_written_beyond_the_count(size, start, n):
    around, out = np.arange(1, 141, dtype="f4"), np.full(30, -1, "f4")
    copied(around[50 : 50 + size], start, out, 5, n)
    expected = np.full(30, -1, "f4")
    for lane in range(min(n, WIDTH)):
        expected[5 + lane] = 51 + start + lane if 0 <= start + lane < size else 0
    np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_lanes_work_as_numpy_does(dtype):
    a, b = np.random.default_rng(0).normal(size=(2, 48)).astype(dtype)
    out, x, y = np.zeros((4, WIDTH), dtype), a[:WIDTH], b[:WIDTH]
    assert worked(a, b, out) == pytest.approx(x.sum(), abs=1e-5)
    chosen = np.where((x < y) & (x >= -0.5), 2 * x - y / 3, b[1])
    np.testing.assert_allclose(out, [chosen, np.trunc(10 * x) + range(WIDTH), a[1::3], a[2::3]], atol=1e-6)


@pytest.mark.parametrize("source", [np.ones(40, "f4")[::2], np.ones((5, 4), "f4").T])
def test_an_array_in_another_layout_is_refused(source):
    with pytest.raises(TypeError, match="C-contiguous"):
        copied(source, 0, np.zeros(WIDTH, "f4"), 0, WIDTH)
