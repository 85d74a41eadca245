"""The cues and the blocks, against brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_warps import known_pair
from scipy.spatial.transform import Rotation

import napari_intermodal as im
from napari_intermodal.geometry.intake import intake
from napari_intermodal.registration.pair import votes
from napari_intermodal.registration.pair.blocks import Blocks
from napari_intermodal.registration.pair.cues import Cues, turned_directions
from napari_intermodal.registration.pair.pyramid import Pyramid
from napari_intermodal.registration.pair.strips import Strips


def view(image, pitch=2):
    return Cues(Pyramid(intake(image))).at(pitch).values


def test_the_directions_are_the_same_in_any_contrast_and_turn_with_the_image():
    image = known_pair((96, 96)).source
    np.testing.assert_allclose(view(-image)[:3], view(image)[:3], atol=0.01)
    for linear, moved in (([[0, -1], [1, 0]], np.rot90), ([[1, 0], [0, -1]], np.fliplr)):
        expected = np.tensordot(turned_directions(np.array(linear, float)), view(image)[:2], 1)
        np.testing.assert_allclose(view(moved(image))[:2], [moved(term) for term in expected], atol=0.1)


@given(st.integers(0, 99))
def test_turning_directions_twice_is_turning_them_once(seed):
    one, other = Rotation.from_quat(np.random.default_rng(seed).normal(size=(2, 4))).as_matrix()
    np.testing.assert_allclose(
        turned_directions(one @ other), turned_directions(other) @ turned_directions(one), atol=1e-5
    )


@pytest.mark.parametrize(("shape", "radii"), [((1, 11, 13), (0, 2, 3)), ((5, 7, 9), (1, 2, 1))])
def test_each_block_is_correlated_at_each_shift(shape, radii):
    rng, sides, radii = np.random.default_rng(0), np.array([2, 4, 4]), np.array(radii)
    fixed = rng.normal(size=(2, *shape)).astype("f4")
    moved = rng.normal(size=(2, *(shape + 2 * radii))).astype("f4")
    out = Strips(shape, sides, radii).correlations(fixed, moved)
    for index, shift in enumerate(np.argwhere(np.ones(2 * radii + 1))):
        products = (fixed * moved[:, *(slice(s, s + n) for s, n in zip(shift, shape, strict=True))]).sum(0)
        for axis, side in enumerate(sides):
            products = np.add.reduceat(products, np.arange(0, shape[axis], side), axis)
        np.testing.assert_allclose(out[:, index], products.ravel(), atol=1e-4)


@pytest.mark.parametrize("shape", [(11, 37), (5, 7, 9)])
def test_each_block_has_its_own_products_and_its_own_mix(shape):
    rng, sides, radii = np.random.default_rng(0), np.full(len(shape), 4), np.full(len(shape), 2)
    fixed = rng.normal(size=(3, *shape)).astype("f4")
    moved = rng.normal(size=(7, *(shape + 2 * radii))).astype("f4")
    strips = Strips(shape, sides, radii)
    own = strips.cross_products(fixed, moved)
    mixed, inner = strips.mixed(own, fixed), moved[:, *[slice(2, -2)] * len(shape)]
    blocks = np.ravel_multi_index(tuple(np.indices(shape) // 4), -(-np.array(shape) // 4))
    for index, products in enumerate(own.reshape(-1, 3, 7)):
        f, g = fixed[:, blocks == index], inner[:, blocks == index]
        np.testing.assert_allclose(products, f @ g.T, atol=1e-4)
        np.testing.assert_allclose(mixed[:, blocks == index], products.T @ f, atol=1e-3)


@pytest.mark.parametrize("shape", [(16, 24), (12, 12, 18)])
def test_a_vote_is_the_moments_of_the_weighted_shifts(shape):
    blocks, rng = Blocks(im.Image(np.zeros(shape)).grid), np.random.default_rng(0)
    shifts = np.argwhere(np.ones(2 * blocks.radii + 1)) - blocks.radii
    odds = rng.exponential(size=(blocks.nodes.size, len(shifts))).astype("f4")
    centres = rng.uniform(-2, 2, (len(odds), len(shape)))
    before = np.exp(-((shifts - centres[:, None]) ** 2).sum(-1) / (2 * 1.3**2))
    before /= before.sum(1, keepdims=True)
    ratios = (before * odds).sum(1)
    after = before * odds / ratios[:, None]
    variances = [w @ (shifts**2).sum(1) - ((w @ shifts) ** 2).sum(1) for w in (before, after)]
    expected = ratios, (after - before) @ shifts, 1 - variances[1] / variances[0]
    for found, right in zip(blocks.vote(odds, centres, 1.3), expected, strict=True):
        np.testing.assert_allclose(found, right, atol=1e-5)


def test_a_corner_counts_and_an_edge_that_slides_does_not():
    blocks = Blocks(im.Image(np.zeros((16, 8))).grid)
    y, x = np.indices((9, 9)) - 4
    likelihoods = np.exp(6 * np.exp(-np.array([y**2 + x**2, y**2]) / 2)).reshape(2, -1).astype("f4")
    corner, edge = blocks.vote(blocks.odds(likelihoods, strict=True), np.zeros(2), 0.7).ratios
    assert corner > 10
    assert edge == pytest.approx(1)


@pytest.mark.parametrize("shape", [(64, 88), (30, 24, 36)])
def test_the_consensus_is_the_affine_motion_of_the_blocks_that_match(shape):
    blocks, rng, ndim = Blocks(im.Image(np.zeros(shape)).grid), np.random.default_rng(0), len(shape)
    places = np.c_[blocks.nodes.points().reshape(-1, ndim) / shape * 2 - 1, np.ones(blocks.nodes.size)]
    slopes = np.einsum("ij,bk->bijk", np.eye(ndim), places).reshape(len(places), ndim, -1)
    truth = rng.uniform(-0.6, 0.6, slopes.shape[-1])
    peaks, shifts = slopes @ truth, np.argwhere(np.ones(2 * blocks.radii + 1)) - blocks.radii
    peaks[::5] += rng.choice([-3, 3], peaks[::5].shape)  # false matches; nearer ones would rightly pull
    likelihoods = np.exp(-((shifts - peaks[:, None]) ** 2).sum(-1)).astype("f4") + 1e-4
    np.testing.assert_allclose(blocks.consensus(blocks.odds(likelihoods), slopes), truth, atol=0.1)


def test_the_consensus_stops_where_the_blocks_have_not_looked():
    blocks, slopes = Blocks(im.Image(np.zeros((80, 80))).grid), np.zeros((100, 2, 1))
    slopes[:, 1], slopes[0, 1] = 1, 10
    odds = np.full((100, 9, 9), 0.01, "f4")
    odds[:, 4, 7] = 80
    assert blocks.consensus(odds.reshape(100, -1), slopes) == pytest.approx([0.45])


@given(st.lists(st.integers(5, 17), min_size=2, max_size=3), st.integers(1, 12))
def test_the_consensus_takes_newtons_steps(shape, n):
    blocks, rng = Blocks(im.Image(np.zeros(shape)).grid), np.random.default_rng(n)
    odds = rng.exponential(size=(blocks.nodes.size, np.prod(2 * blocks.radii + 1))).astype("f4") ** 3
    slopes, found = rng.normal(size=(len(odds), len(shape), n)), np.zeros(n)
    for spread in votes._SPREADS:
        ratios, pulls, firmness = blocks.vote(odds, slopes @ found, spread)
        match = ratios / (1 + ratios) / spread**2
        curvature = np.einsum("b,bai,baj->ij", match * firmness.clip(votes._LEAST_FIRMNESS), slopes, slopes)
        gradient = np.einsum("b,bai,ba->i", match, slopes, pulls) - found / votes._STEP**2
        found = found + np.linalg.solve(curvature + np.eye(n) / votes._STEP**2, gradient)
        found /= max((abs(slopes @ found) / (blocks.radii + votes._BEYOND)).max(), 1)
    np.testing.assert_allclose(blocks.consensus(odds, slopes), found, atol=1e-4)
