import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from napari_intermodal.mixture import fit_mixture, maximise, nearest_centre

MEANS = np.array([[0.1, 0.2], [0.7, 0.1], [0.6, 0.9]])


def clusters(seed, spread):
    rng = np.random.default_rng(seed)
    return rng.normal(MEANS[rng.choice(3, 3000, p=[0.6, 0.3, 0.1])], spread).T


def test_known_components_are_recovered_darkest_first():
    mixture = fit_mixture(clusters(0, 0.05), 3)
    np.testing.assert_allclose(mixture.means, MEANS, atol=0.01)
    np.testing.assert_allclose(mixture.weights, [0.6, 0.3, 0.1], atol=0.02)


def test_densities_equal_scipys():
    samples = clusters(1, 0.2)
    mixture = fit_mixture(samples, 2)
    expected = multivariate_normal(mixture.means[1], mixture.covariances[1]).logpdf(samples.T)
    np.testing.assert_allclose(mixture.log_densities(samples)[1], expected)


@given(st.integers(0, 99), st.integers(1, 5), st.booleans())
def test_the_likelihood_never_falls(seed, k, tied):
    samples, history = clusters(seed, 0.2), []
    posteriors = fit_mixture(samples, k, iterations=0).posteriors(samples)
    for _ in range(8):
        posteriors, likelihoods = maximise(samples, posteriors, tied=tied).expect(samples)
        history.append(likelihoods.mean())
    assert np.diff(history).min() > -1e-9


def test_a_weight_equals_a_repeat():
    samples, counts = clusters(2, 0.1)[:, :50], np.arange(50) % 3
    weighted = maximise(samples, counts[None])
    repeated = maximise(samples.repeat(counts, axis=1), np.ones((1, counts.sum())))
    np.testing.assert_allclose(weighted.covariances, repeated.covariances)


def test_more_components_than_values_stay_finite():
    samples = np.array([[0.0, 0, 0, 1, 1]])
    np.testing.assert_allclose(fit_mixture(samples, 4).posteriors(samples).sum(0), 1)


@pytest.mark.parametrize("k", [1, 7, 300])
def test_the_nearest_centre_is_the_first_of_equally_near_ones(k):
    rng = np.random.default_rng(0)
    samples, centres = 1.0 * rng.integers(6, size=(2, 9, 20)), 1.0 * rng.integers(6, size=(k, 2))
    squares = ((samples - centres[..., None, None]) ** 2).sum(1)
    np.testing.assert_array_equal(nearest_centre(samples, centres), squares.argmin(0))
