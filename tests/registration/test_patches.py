"""The patch method as users call it, against a known warp."""

import numpy as np
import pytest
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.registration.pipeline import Pipeline

SHAPE = (112, 144)
POINTS = np.argwhere(np.ones((12, 16))) * 8.0 + 10
QUICK = {"search": False, "sweeps": 1}


def true_place(points):
    return points + 3 * np.sin(points[..., ::-1] / 20)


def scene(at, seed=0):
    texture = ndi.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 3)
    return ndi.map_coordinates(texture / texture.std(), np.moveaxis(at, -1, 0), mode="nearest")


@pytest.fixture(scope="module")
def images():
    at, rng = np.moveaxis(np.indices(SHAPE, float), 0, -1), np.random.default_rng(1)
    return rng.normal(scene(at), 0.1), rng.normal(np.cos(1.5 * scene(true_place(at)) + 1), 0.1)


@pytest.fixture(scope="module")
def result(images):
    return register(*images)


def register(source, target, settings=QUICK, **options):
    return im.register(source, target, method="patches", settings=settings, **options)


def error(found, scale=1.0, points=POINTS):
    misses = found.transform.target_to_source(points * scale) / scale - true_place(points)
    return np.median(np.linalg.norm(misses, axis=1))


def test_a_known_warp_is_found_across_modalities(images, result):
    assert error(im.register(*images, method="affine", settings={"search": False})) > 1.5
    assert error(result) < 0.5
    assert np.min(result.transform.jacobian().data) > 0
    assert result.settings.bending_weight > 0


@pytest.mark.parametrize("placement", ["moran", "pyramid", "pruned"])
def test_the_papers_form_and_its_baselines(images, placement):
    settings = QUICK | im.PatchSettings.presets["paper"] | {"placement": placement}
    found = register(*images, settings)
    assert error(found) < 0.8
    if placement == "pyramid":
        assert [len(level.radii) for level in found.details["levels"]] == [4, 20, 63]


@pytest.mark.parametrize("scale", [1e-6, 2e4])
def test_any_pixel_size_and_the_details_in_world_units(images, result, scale):
    found = register(*(im.Image(each, spacing=scale) for each in images))
    assert error(found, scale) < 0.5
    assert len(found.details["levels"]) == found.settings.levels
    for level, plain in zip(found.details["levels"], result.details["levels"], strict=True):
        assert level.centres.shape == (len(level.radii), 2) == (len(level.kept), 2)
        assert level.centres / scale == pytest.approx(plain.centres)
        assert level.radii / scale == pytest.approx(plain.radii)
        assert level.moran.grid.extent / scale == pytest.approx(SHAPE, abs=2)


def test_unequal_spacing(images):
    assert error(register(images[0], im.Image(images[1][::2], spacing=(2, 1)))) < 0.6


def test_channels_whose_mean_is_blank(images):
    source, target = (im.Image(np.array([each, -each]), channel_axis=0) for each in images)
    assert error(register(source, target)) < 0.5


def test_masked_and_missing_pixels_have_no_say(images):
    source, target, mask = images[0].copy(), images[1].copy(), np.ones(SHAPE, bool)
    source[:12], mask[:, :40] = np.nan, False
    target[:, :40] = np.roll(target[:, :40], 5, 0)
    found = register(source, target, target_mask=mask)
    assert error(found, points=POINTS[POINTS[:, 1] > 44]) < 0.5
    assert all(level.centres[:, 1].min() > 39 for level in found.details["levels"])


def test_a_start_with_a_field_is_carried_on(images, result):
    coarse = QUICK | {"levels": 1}
    assert error(register(*images, coarse, initial=result.transform)) < 0.5 < error(register(*images, coarse))


def test_each_level_is_previewed_and_any_thread_count_agrees(images, result, monkeypatch):
    monkeypatch.setenv("INTERMODAL_THREADS", "1")
    shown = []
    Pipeline(*images).run(im.PatchSettings(**QUICK), preview=shown.append)
    assert len(shown) == 1 + result.settings.levels
    assert np.array_equal(shown[-1].field.shifts, result.transform.field.shifts)


def test_it_can_be_cancelled_between_patches(images):
    def cancel(step, fraction):
        if step == "Fitting patches":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        register(*images, progress=cancel)


@pytest.mark.parametrize("shape", [(4, 4), (5, 90), (17, 16)])
@pytest.mark.parametrize("placement", ["moran", "pruned"])
def test_tiny_images_of_noise_give_a_sound_field(shape, placement):
    source, target = np.random.default_rng(0).random((2, *shape))
    found = register(source, target, QUICK | {"levels": 8, "placement": placement})
    assert np.isfinite(found.transform.field.shifts).all()


def test_a_volume_is_refused_before_any_search():
    volume, steps = np.random.default_rng(0).random((12, 12, 12)), []
    with pytest.raises(im.InputError, match="method='hmm'"):
        register(volume, volume, progress=lambda step, fraction: steps.append(step))
    assert not any("start" in step for step in steps)
