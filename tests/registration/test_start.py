"""Finding the place: small fields, unstated sizes, mirror images, and places that were right already."""

import numpy as np
import pytest
from known_warps import known_pair, tissue, turn
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.geometry.grid import Grid, apply_affine, homogeneous
from napari_intermodal.geometry.intake import intake
from napari_intermodal.registration.pair.pair import Pair, Side
from napari_intermodal.registration.start.search import Sweep, _factored, search
from napari_intermodal.registration.start.turns import turns
from napari_intermodal.runtime.progress import SILENT

OVERVIEW = known_pair((360, 380), rms=0, grain=2.5)
MIRRORED = known_pair(rms=0, linear=turn(40) @ np.diag([1, -1]), grain=5)


def field(side, zoom):
    """A turned part of the overview in the other modality, and some of its points in both."""
    n, linear = round(side * zoom), turn(70, 1 / zoom)
    offset = np.array([250, 120]) - linear @ np.full(2, (n - 1) / 2)
    points = n * np.array([[0.2, 0.2], [0.2, 0.8], [0.8, 0.5]])
    return ndi.affine_transform(OVERVIEW.target, linear, offset, (n, n)), points, points @ linear.T + offset


def steps_of(source, target):
    steps = []
    im.register(source, target, method="affine", progress=lambda step, _: steps.append(step))
    return steps.count("Searching for the start")


@pytest.mark.parametrize("is_source", [False, True])
@pytest.mark.parametrize(("side", "zoom"), [(60, 1), (64, 4), (240, 0.27)])
def test_a_small_field_is_found_at_any_pixel_size_without_a_word(side, zoom, is_source):
    image, own, in_overview = field(side, zoom)
    result = im.register(*(image, OVERVIEW.source)[:: 1 if is_source else -1], method="affine")
    transform = result.transform if is_source else result.transform.inverse()
    np.testing.assert_allclose(transform.source_to_target(own), in_overview, atol=max(0.5, 0.5 / zoom))
    assert result.trusted
    assert result.warnings == []


def test_a_plain_pair_is_settled_by_one_sweep_and_still_offers_other_places():
    assert steps_of(OVERVIEW.source, OVERVIEW.target) == 1
    result = im.register(OVERVIEW.source, OVERVIEW.target, method="affine")
    assert len(result.alternatives) >= 3
    assert all(np.median(OVERVIEW.errors(other)) > 20 for other in result.alternatives)


def test_a_small_specimen_on_a_wide_empty_ground_is_found():
    pair, rng = known_pair((90, 90), rms=0, linear=turn(110)), np.random.default_rng(0)
    disc = np.hypot(*np.indices((90, 90)) - 44.5) < 44
    source, target = (
        rng.normal(np.pad((image + 0.3) * disc, margins), 0.01)
        for image, margins in (
            (pair.source, ((100, 600), (500, 200))),
            (pair.target, ((400, 300), (50, 650))),
        )
    )
    result = im.register(source, target, method="affine")
    to, at = pair.points()
    found = result.transform.target_to_source(at + np.array([400, 50]))
    assert np.median(np.linalg.norm(found - to - [100, 500], axis=1)) < 0.5
    assert result.trusted


def test_thin_lines_are_found_under_shading_that_stays_in_place():
    """As vessels are in two photographs of a retina."""
    lines = ndi.gaussian_gradient_magnitude(1.0 * (tissue((420, 420), 3, 14) == 0), 1)
    light = 3 * np.exp(-((np.indices((320, 320)) - 160) ** 2).sum(0) / 2e4)
    rng = np.random.default_rng(0)
    source, target = rng.normal([light + lines[:320, :320], light - lines[70:390, 45:365]], 0.05)
    found = im.register(source, target, method="affine").transform.target_to_source([[100, 100]])
    np.testing.assert_allclose(found, [[170, 145]], atol=0.5)


@pytest.mark.parametrize("settings", [None, {"mirror": True}])
def test_a_mirrored_section_is_found_and_noted(settings):
    result = im.register(MIRRORED.source, MIRRORED.target, method="affine", settings=settings)
    assert np.median(MIRRORED.errors(result.transform)) < 0.15
    assert result.trusted
    assert "mirrored" in " ".join(result.warnings)


def test_mirroring_can_be_forbidden_in_a_call_and_in_a_saved_preset(saved):
    for settings in ({"mirror": False}, saved / "preset-1.toml"):
        result = im.register(MIRRORED.source, MIRRORED.target, settings=settings)
        assert np.linalg.det(result.transform.affine) > 0
        assert not result.trusted


@pytest.mark.parametrize("seed", range(3))
def test_a_symmetric_specimen_is_not_mirrored(seed):
    pair, rng = known_pair((130, 65), seed, rms=0, noise=0), np.random.default_rng(seed)
    source, target = (rng.normal(np.hstack([a, a[:, ::-1]]), 0.05) for a in (pair.source, pair.target))
    result = im.register(source, np.rot90(target), method="affine")
    assert np.linalg.det(result.transform.affine) > 0
    assert result.warnings == []


@pytest.mark.parametrize("options", [{}, {"initial": np.eye(3)}, {"method": "affine"}])
def test_a_blurred_image_stays_in_place_and_does_not_grow(options):
    y, x = np.indices((128, 128)) - 63.5
    sharp = (np.hypot(y, x / 1.4) < 20) * (1 + 0.1 * tissue((128, 128), 0, 1.5))
    source, target = np.random.default_rng(0).normal([ndi.gaussian_filter(sharp, 7), sharp], 0.01)
    points = np.argwhere(sharp > 0).astype(float)
    moved = im.register(source, target, **options).transform.target_to_source(points)
    assert np.linalg.norm(moved - points, axis=1).max() < 2


def test_a_placement_that_nothing_speaks_against_is_kept():
    source, target = np.random.default_rng(0).normal(size=(2, 100, 100))
    moved = im.register(source, target).transform.target_to_source([[20, 20], [80, 70]])
    np.testing.assert_allclose(moved, [[20, 20], [80, 70]], atol=2)


def test_the_search_ends_once_a_place_is_beyond_doubt():
    easy, other = known_pair(), known_pair(seed=9)
    assert steps_of(easy.source, easy.target) == 1
    assert steps_of(easy.source, other.target) > 4


PIXELS = [[[1, 0], [0, 1]], [[1.6, 0], [0, 1]], [[1, 0.3], [0, 1]], [[0.6, -1.2], [0.8, 0.9]]]


@pytest.mark.parametrize("pixel", [*PIXELS, np.diag([3, 1, 1]), [[2, 0.4, 0], [0, 1, 0.2], [0, 0, 1]]])
@pytest.mark.parametrize(("max_angle", "mirror"), [(180, True), (180, False), (25, True), (0, False)])
def test_each_turn_is_its_base_with_some_axes_flipped(pixel, max_angle, mirror):
    grid = Grid((20,) * len(pixel), homogeneous(np.array(pixel, float)))
    linears = turns(grid, max_angle, mirror) @ pixel
    bases, base_of, flips, flip_of = _factored(linears)
    np.testing.assert_allclose(bases[base_of] * flips[flip_of, None], linears, atol=1e-5)
    if len(pixel) == 2 and max_angle == 180:  # a half turn flips both axes of any grid
        assert len(bases) <= len(linears) / 2


@pytest.mark.parametrize("pixel", PIXELS)
@pytest.mark.parametrize(
    ("cue", "degrees", "sign", "max_angle", "swapped"),
    [
        ("directions", 130, 1, 180, False),
        ("directions", -20, -1, 25, True),
        ("regions", -160, -1, 180, False),
    ],
)
def test_the_search_proposes_the_true_place_first_on_any_grid(pixel, cue, degrees, sign, max_angle, swapped):
    large = im.Image(tissue((110, 130), 0), affine=homogeneous(np.array(pixel, float)))
    linear = turn(degrees) @ np.diag([1, sign])
    truth = homogeneous(linear, large.grid.centre + np.array([7, -11]) - linear @ [35, 35])
    small = ndi.affine_transform(large.data, large.grid.from_world @ truth, output_shape=(70, 70), order=1)
    sides = [Side(intake(image), "image") for image in (small, large)]
    pair = Pair(*sides[:: -1 if swapped else 1])
    sweep = Sweep(cue, 40**2, [1.0], turns(pair.target.grid, max_angle, True))
    best, corners = (
        max(search(pair, sweep, SILENT), key=lambda each: each.score).matrix,
        70.0 * np.argwhere(np.ones((2, 2))),
    )
    found = apply_affine(best if swapped else np.linalg.inv(best), corners)
    assert np.linalg.norm(found - apply_affine(truth, corners), axis=1).max() < 7  # half a step of the turns
