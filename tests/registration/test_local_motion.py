"""Parts that move far while the rest stays still, and fine fields between images of one kind."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_warps import waves
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.registration.pair.fields import least_jacobian, unfolded


def texture(shape, spacing, grain=3.0):
    values = ndi.gaussian_filter(np.random.default_rng(0).normal(size=shape), grain / np.array(spacing))
    return values / values.std()


def seen(values, spacing, truth=None, seed=0):
    values = values if truth is None else ndi.map_coordinates(values, truth, mode="mirror")
    return im.Image(np.random.default_rng(seed).normal(values, 0.1), spacing=spacing)


def squeezed(shape, spacing, radius):
    """Halves all lengths at the centre; and each pixel's distance from there, in radii."""
    pixels = np.indices(shape)
    away = (pixels.T - np.array(shape) // 2).T
    distance = np.linalg.norm(away.T * spacing, axis=-1).T / radius
    return pixels + away * np.exp(-(distance**3)), distance


def errors(result, truth):
    grid = result.transform.target
    return np.linalg.norm(
        result.transform.target_to_source(grid.points()) - np.moveaxis(truth, 0, -1) * grid.spacing, axis=-1
    )


@pytest.mark.parametrize("look", [np.positive, np.abs])
@pytest.mark.parametrize(
    ("shape", "spacing", "radius"), [((300, 300), (1, 1), 40), ((16, 110, 110), (7, 1, 1), 22)]
)
def test_a_part_that_shrinks_to_half_is_followed_and_the_rest_stays(look, shape, spacing, radius):
    values, (truth, distance) = texture(shape, spacing), squeezed(shape, spacing, radius)
    result = im.register(seen(values, spacing), seen(look(values), spacing, truth, 1))
    error = errors(result, truth)
    assert np.median(error[distance < 1.2]) < (1 if len(shape) == 2 else 2)
    assert np.median(error[distance > 2.2]) < 0.25
    assert np.mean((error < result.uncertainty.data)[distance < 1.2]) > 0.5
    assert result.transform.jacobian().data.min() > 0
    points = result.transform.target.to_world(np.argwhere(distance < 2)[::7])
    np.testing.assert_allclose(
        result.transform.source_to_target(result.transform.target_to_source(points)), points, atol=0.01
    )


def test_a_stiffness_that_is_set_binds_every_part_unless_local_motion_is_asked_for():
    values, (truth, distance) = texture((300, 300), 1), squeezed((300, 300), 1, 40)
    images = seen(values, 1), seen(values, 1, truth, 1)
    learned = im.register(*images).settings
    assert learned.local_motion
    assert np.median(errors(im.register(*images, settings=learned), truth)[distance < 1.2]) < 1.2
    assert np.ptp(im.register(*images, settings={"stiffness": 1000}).transform.jacobian().data) < 0.1


def test_images_of_one_kind_get_a_finer_field():
    values = texture((512, 512), 1, grain=1.5)
    truth = np.indices(values.shape) + waves(values.shape, 0, rms=2, scale=5)
    images = seen(values, 1), seen(values, 1, truth, 1)
    fine, coarse = (im.register(*images, settings={"local_motion": local}) for local in (None, False))
    assert np.median(errors(fine, truth)) < 0.7 * np.median(errors(coarse, truth))
    assert fine.transform.jacobian().data.min() > 0


@pytest.mark.parametrize("change", ["nothing", "focus", "a hidden part"])
def test_a_difference_in_appearance_is_not_taken_for_motion(change):
    values = texture((256, 256), 1, grain=1.5)
    other, truth = values.copy(), np.indices(values.shape) + waves(values.shape, 0, rms=3, scale=30)
    if change == "focus":
        other = ndi.gaussian_filter(values, 1.5)
    elif change == "a hidden part":
        other[90:160, 90:160] = values[:70, :70].T
    result = im.register(seen(values, 1), seen(other, 1, truth, 1))
    assert not result.settings.local_motion
    assert np.median(errors(result, truth)) < 0.15


@settings(max_examples=6, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([(150, 160), (1, 150, 160), (20, 35, 40)]))
def test_a_dense_field_is_unfolded_where_it_folds_and_nowhere_else(seed, shape):
    shifts = np.zeros((len(shape), *shape), np.float32)
    shifts[..., :15] = np.random.default_rng(seed).normal(0, 0.4, shifts[..., :15].shape) * (
        np.array(shape) > 1
    ).reshape(-1, *[1] * len(shape))
    assert least_jacobian(shifts).min() < 0
    eased = unfolded(shifts)
    assert least_jacobian(eased).min() >= 0.1
    assert not eased[..., 25:].any()
