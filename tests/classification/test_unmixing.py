"""The steps of unmixing, each against a known answer."""

import numpy as np
import pytest
from scipy.stats import t as student

from napari_intermodal.classification import noise, unmix
from napari_intermodal.classification.lattice import lay_out
from napari_intermodal.geometry.grid import Grid
from napari_intermodal.geometry.pixels import Pixels
from napari_intermodal.mixture import Mixture


def laid_out(values, valid=None, spacing=(1, 1)):
    valid = np.ones(values.shape[1:], bool) if valid is None else valid
    grid = Grid(valid.shape, np.diag([*spacing, 1.0]))
    return lay_out(Pixels((values * valid).astype(np.float32), valid, grid, offset=0, gain=1))


def test_slopes_are_numpys_gradient_up_to_the_border():
    values = np.random.default_rng(0).random((2, 7, 9))
    lattice, flat = laid_out(values, spacing=(2.5, 1))
    expected = np.sqrt(np.square(np.gradient(values, 2.5, 1, axis=(1, 2))).sum((0, 1)))
    np.testing.assert_allclose(lattice.to_image(lattice.slopes(flat)), expected, rtol=1e-4)


def test_smoothing_takes_nothing_from_outside_the_mask():
    valid = np.random.default_rng(0).random((20, 20)) > 0.3
    lattice, flat = laid_out(np.ones((1, 20, 20)), valid)
    np.testing.assert_allclose(noise.denoise(lattice, flat, np.array([0.1])), flat, atol=1e-6)


@pytest.mark.parametrize("channel", [0, 1])
def test_smoothing_lowers_the_noise_and_keeps_an_edge_in_any_channel(channel):
    clean = np.zeros((2, 40, 40))
    clean[channel, :, 20:] = 1
    lattice, flat = laid_out(clean + np.random.default_rng(0).normal(0, 0.05, clean.shape))
    left = lattice.to_image(noise.denoise(lattice, flat, np.array([0.05, 0.05]))) - clean
    assert left.std() < 0.02
    assert np.abs(left.mean(1)).max() < 0.03


def test_noise_that_the_channels_share_is_not_read_as_a_mixture():
    means, glow = np.array([[0.2, 0.2], [0.8, 0.3]]), np.array([1.0, 1.0])
    covariance = 0.1**2 * np.outer(glow, glow) + 0.005**2 * np.eye(2)
    truth = np.tile(np.clip(np.arange(-5, 7) / 2, 0, 1), (30, 1))
    values = means[0] + truth[..., None] * (means[1] - means[0])
    values += np.random.default_rng(0).normal(0, 0.1, (*truth.shape, 1)) * glow
    lattice, flat = laid_out(np.moveaxis(values, -1, 0))
    pure = Mixture(np.full(2, 0.5), means, np.array([covariance] * 2))
    fractions = lattice.to_image(unmix.unmix(lattice, flat, pure, np.zeros(2), 0))
    np.testing.assert_allclose(fractions[1], truth, atol=0.01)


@pytest.mark.parametrize(("beyond", "share", "spread"), [(-1.5, 0, 0.5), (11.5, 1, 2)])
def test_beyond_a_class_the_density_falls_as_students_t_of_that_class(beyond, share, spread):
    def read(x):  # the classes lie at 0 and 10
        return unmix._read(x**2, (x - 10) ** 2, 100.0, 0.5, 2.0, 1)

    tail = student(unmix._TAIL, scale=spread)
    assert read(beyond)[0] == share
    assert read(beyond)[1] / read(10.0 * share)[1] == pytest.approx(tail.pdf(1.5) / tail.pdf(0))
