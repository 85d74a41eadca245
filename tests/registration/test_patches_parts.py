"""The parts of the patch method, each against its definition."""

import itertools

import numpy as np
import pytest
from scipy import ndimage as ndi
from scipy.spatial.distance import cdist

import napari_intermodal as im
from napari_intermodal.geometry.grid import Grid
from napari_intermodal.geometry.pixels import Pixels
from napari_intermodal.registration.pair.histogram import mutual_information
from napari_intermodal.registration.patches.level import Level, butterworth
from napari_intermodal.registration.patches.measure import bending_products
from napari_intermodal.registration.patches.moran import moran_map
from napari_intermodal.registration.patches.placement import Placement, blue_noise


def pixels(values, spacing=(1, 1), valid=True):
    valid, grid = np.broadcast_to(valid, values.shape), Grid(values.shape, np.diag([*spacing, 1.0]))
    return Pixels((values / values.std() * valid)[None].astype("f4"), valid, grid, np.zeros(1), np.ones(1))


def moran_by_definition(values, valid):
    at, deviations = np.argwhere(valid), values[:, valid] - values[:, valid].mean(1, keepdims=True)
    neighbours = cdist(at, at) == 1
    return (
        len(at) / neighbours.sum() * (neighbours * (deviations.T @ deviations)).sum() / (deviations**2).sum()
    )


@pytest.mark.parametrize(("n_channels", "share_valid"), [(1, 1), (3, 0.8)])
def test_moran_equals_its_definition(n_channels, share_valid):
    rng = np.random.default_rng(0)
    values, valid = rng.normal(size=(n_channels, 11, 14)).cumsum(2), rng.random((11, 14)) < share_valid
    found, _ = moran_map(values, valid, (2, 3))
    for y, x in np.ndindex(valid.shape):
        window = np.s_[max(y - 2, 0) : y + 3, max(x - 3, 0) : x + 4]
        assert found[y, x] == pytest.approx(moran_by_definition(values[:, *window], valid[window]))


def test_moran_of_a_blank_is_zero_and_noise_scores_as_a_standard_normal():
    valid = np.ones((300, 300), bool)
    assert not moran_map(np.full((1, 300, 300), 0.7), valid, (4, 4))[0].any()
    _, score = moran_map(np.random.default_rng(0).normal(size=(1, 300, 300)), valid, (5, 5))
    assert (score.mean(), score.std()) == pytest.approx((0, 1), abs=0.1)


@pytest.mark.parametrize(("seed", "spacing"), list(itertools.product(range(3), [(1, 1), (2, 0.5)])))
def test_centres_keep_their_distances_and_leave_no_room(seed, spacing):
    rng = np.random.default_rng(seed)
    radii, allowed = ndi.zoom(rng.uniform(2, 7, (4, 5)), 15, order=1), np.ones((60, 75), bool)
    allowed[:, 25:50] = False
    centres = blue_noise(radii, allowed, np.array(spacing), rng)
    own = radii[*centres.T]
    assert allowed[*centres.T].all()
    gaps = cdist(centres * spacing, centres * spacing) - own - own[:, None]
    assert gaps[np.triu_indices(len(own), 1)].min() >= -1e-9
    room = cdist(np.argwhere(allowed) * spacing, centres * spacing) - own - radii[allowed][:, None]
    assert room.min(1).max() < 0


def test_centres_follow_the_density():
    density = np.repeat([1.0, 2.0, 4.0], 200) * np.ones((300, 1))
    centres = blue_noise(12 / np.sqrt(density), density > 0, np.ones(2), np.random.default_rng(0))
    assert np.bincount(centres[:, 1] // 200) / len(centres) == pytest.approx([1 / 7, 2 / 7, 4 / 7], rel=0.15)


@pytest.mark.parametrize(
    ("kind", "low", "high"), [("moran", 2.5, 4.5), ("pyramid", 1, 1), ("pruned", 5, 999)]
)
def test_structure_draws_patches_unless_the_pyramid_is_plain(kind, low, high):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(256, 512))
    values[:, :256] = 14 * ndi.gaussian_filter(values[:, :256], 4)
    centres, _ = Placement(pixels(values), 12).draw(kind, rng)
    assert low <= (centres[:, 1] < 255).sum() / max((centres[:, 1] > 255).sum(), 1) <= high


def test_an_affine_has_no_bending_energy_and_a_quadratic_has_its_integral():
    spacing = np.array([0.5, 0.2])
    y, x = np.indices((200, 300)) * spacing[:, None, None]
    assert np.trace(bending_products(np.array([2 * y - x + 3, y / 3 + x]), spacing)) < 1e-15
    energy = np.trace(bending_products(np.array([y * y + 3 * x * y, 2 * x * x]), spacing))
    assert energy == pytest.approx((2**2 + 2 * 3**2 + 4**2) * 100 * 60, rel=0.02)


def test_the_weight_is_butterworths_until_its_tail():
    distance = np.linspace(0, 2, 9)
    assert butterworth(distance) == pytest.approx(1 / (1 + distance**4))
    assert butterworth(np.array(3.0)) == 0


def test_mutual_information_equals_its_definition():
    joint = np.random.default_rng(0).integers(1, 99, (5, 6)).astype(float)
    p = joint[:, :5] / joint[:, :5].sum()
    assert mutual_information(joint) == pytest.approx((p * np.log(p / np.outer(p.sum(1), p.sum(0)))).sum())


@pytest.mark.parametrize(("fit", "control"), [("blended", True), ("alone", True), ("alone", False)])
def test_the_control_step_keeps_the_measure_rising_and_up_to_date(fit, control):
    rng = np.random.default_rng(0)
    scene = 10 * ndi.gaussian_filter(rng.normal(size=(70, 90)), 3)
    source = pixels(scene[:64, :80], (2, 3))
    target = pixels(rng.normal(-scene[2:, 1:], 0.5), (2, 3), rng.random((68, 89)) < 0.9)
    settings = im.PatchSettings(fit=fit, control=control, bending_weight=0.003, n_classes=8)
    level = Level(source, target, np.eye(3), np.zeros((2, 68, 89)), settings)
    history, kept = [level.quality], []
    for centre in rng.uniform(0, target.grid.extent, (200, 2)):
        kept.append(level.improve(centre, 20))
        history.append(level.quality)
    assert level.quality == pytest.approx(
        Level(source, target, np.eye(3), level.shifts, settings).quality, abs=1e-8
    )
    if control:
        assert np.array_equal(np.sign(np.diff(history)), kept)
        assert 0 < sum(kept) < len(kept)
    else:
        assert np.diff(history).min() < 0
