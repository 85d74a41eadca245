"""Kernels beside the same sums in plain numpy. A registration can succeed despite a slip in one."""

import numpy as np
import pytest
from scipy import ndimage as ndi
from scipy.stats import entropy

from napari_intermodal.geometry.filters import blur
from napari_intermodal.registration.learned_field import evidence
from napari_intermodal.registration.learned_field.level import _inverse_jacobian
from napari_intermodal.registration.pair.features import _soft_classes
from napari_intermodal.registration.pair.histogram import joint_histogram, mutual_information


@pytest.mark.parametrize("shape", [(9, 11), (5, 6, 7)])
def test_the_joint_histogram_is_that_of_linearly_interpolated_classes(shape):
    rng, k, n = np.random.default_rng(0), 3, 400
    labels = rng.integers(k + 1, size=shape, dtype=np.uint8)  # k is "no data"
    at = rng.uniform(-0.1, 1.1, (len(shape), n)) * np.array(shape)[:, None]
    shares = np.array([ndi.map_coordinates(1.0 * (labels == each), at, order=1) for each in range(k + 1)])
    classes = shares[:k].argmax(0).astype(np.uint8)
    joint = np.array([shares[:, classes == each].sum(1) for each in range(k)])
    np.testing.assert_allclose(joint_histogram(labels.reshape(-1, *shape[-2:]), classes, at, k), joint)
    seen = joint[:, :k]
    nats = entropy(seen.sum(0)) + entropy(seen.sum(1)) - entropy(seen.ravel())
    assert mutual_information(joint) == pytest.approx(nats)


@pytest.mark.parametrize(("shape", "block"), [((13, 18), (4, 4)), ((5, 600), (2, 7)), ((5, 8, 7), (2, 3, 1))])
def test_the_sums_of_a_block_are_those_of_its_pixels(shape, block):
    rng, ndim = np.random.default_rng(0), len(shape)
    f, g = rng.normal(size=(2, *shape)).astype(np.float32)
    valid = rng.random(shape) > 0.2
    sums = evidence._block_sums(f[None], g[None], valid, np.array(block))[:, 0]

    def slopes(image):
        found = np.array(np.gradient(image))
        for axis in range(ndim):
            np.moveaxis(found[axis], axis, 0)[[0, -1]] = 0
        return found

    def check(entries, pixels):
        pixels = pixels * valid
        for axis, side in enumerate(block, -ndim):
            pixels = np.add.reduceat(pixels, range(0, shape[axis], side), axis)
        np.testing.assert_allclose(sums[entries], pixels, atol=1e-4)

    df, dg = slopes(f), slopes(g)
    check(evidence._MOMENTS, np.array([f**0, f * f, g * g, f * g]))
    check(evidence._FORCE[ndim], f * dg - g * df)
    check(evidence._SHARED[ndim], df[:, None] * dg + dg[:, None] * df)
    check(evidence._SHARED[ndim] + 1, df[:, None] * df + dg[:, None] * dg)


def test_soft_classes_are_bells_that_sum_to_one():
    rng = np.random.default_rng(0)
    found, centres = rng.random((5, 50), np.float32), rng.random((4, 2), np.float32)
    valid = rng.random(50) > 0.2
    _soft_classes(found.ravel(), valid.view("i1"), centres, 3.0, np.empty(64, "f4"), 0, 50)
    bells = (1 + 9 * ((found[:2] - centres[..., None]) ** 2).sum(1)) ** -3
    np.testing.assert_allclose(found[2:], (valid * bells / bells.sum(0))[:3], rtol=1e-4)


@pytest.mark.parametrize("shape", [(13, 70), (5, 8, 7)])
def test_each_pair_counts_by_how_alike_it_is_around_a_node(shape):
    rng, ndim, block = np.random.default_rng(0), len(shape), np.full(len(shape), 3)
    f, noise = rng.normal(size=(2, 2, *shape)).astype(np.float32)
    g, valid = np.array([f[0] + noise[0], 0.1 * f[1] + noise[1]]), rng.random(shape) > 0.2
    sums, lean = evidence._block_sums(f, g, valid, block).astype(float), evidence._LEAN * block.prod()
    overall = sums[:4].sum(tuple(range(-ndim, 0)), keepdims=True) / valid.sum()
    nearby = blur(sums[:4], [evidence._WINDOW / 3] * ndim) + lean * overall
    (_, ff, gg, fg), usual = nearby / nearby[0], overall[3] / np.sqrt(overall[1] * overall[2])
    local = fg / np.sqrt(ff * gg)
    rho = (evidence._LOCAL * local + (1 - evidence._LOCAL) * usual).clip(0)
    weights = rho / (2 * np.sqrt(ff * gg) * (1 - evidence._MOST_ALIKE * rho**2))

    stepping, judging = evidence.weigh(f, g, valid, block)
    np.testing.assert_allclose(judging.force, (sums[evidence._FORCE[ndim]] * weights).sum(1), atol=1e-4)
    np.testing.assert_allclose(judging.curvature, (sums[evidence._SHARED[ndim]] * weights).sum(2), atol=1e-4)
    every = (sums[evidence._SHARED[ndim] + 1] * weights * np.maximum(local, evidence._FLOOR * usual)).sum(2)
    np.testing.assert_allclose(stepping.curvature / stepping.curvature.max(), every / every.max(), atol=1e-5)


@pytest.mark.parametrize("shape", [(6, 7), (4, 5, 6)])
def test_the_inverse_jacobian_is_lapacks(shape):
    shifts = np.random.default_rng(0).uniform(-0.1, 0.1, (len(shape), *shape)).astype(np.float32)
    jacobian = np.array([np.gradient(along) for along in shifts + np.indices(shape)])
    np.testing.assert_allclose(_inverse_jacobian(shifts).T, np.linalg.inv(jacobian.T), atol=1e-5)
