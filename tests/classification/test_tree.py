import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_intermodal.classification.tree import count_transitions, infer


def tiny_forest(seed):
    rng = np.random.default_rng(seed)
    n, k = rng.integers(1, 8), rng.integers(2, 4)
    parents = np.array([rng.integers(-1, node) if node else -1 for node in range(n)], np.int32)
    return parents, rng.normal(0, 2, (n, k)), rng.dirichlet(np.ones(k), k)


def all_labellings(parents, log_emissions, transitions, holds=0):
    n, k = log_emissions.shape
    labellings = np.array(list(itertools.product(range(k), repeat=n)))
    above = labellings[:, parents]
    steps = (1 - holds) * transitions[above, labellings] + holds * (above == labellings)
    links = np.where(parents >= 0, steps, 1)
    weights = links.prod(1) * np.exp(log_emissions[np.arange(n), labellings].sum(1))
    return np.eye(k)[labellings], weights / weights.sum()


@given(st.integers(0, 10**6))
def test_posteriors_equal_brute_force(seed):
    forest = tiny_forest(seed)
    labellings, probabilities = all_labellings(*forest)
    np.testing.assert_allclose(infer(*forest), np.tensordot(probabilities, labellings, 1), atol=1e-12)


@given(st.integers(0, 10**6))
def test_the_discrete_labelling_is_the_likeliest_of_all(seed):
    forest = tiny_forest(seed)
    labellings, probabilities = all_labellings(*forest)
    np.testing.assert_array_equal(infer(*forest, discrete=True), labellings[probabilities.argmax()])


@given(st.integers(0, 10**6))
def test_nodes_that_may_hold_their_parents_class_equal_brute_force(seed):
    forest = tiny_forest(seed)
    holds = np.random.default_rng(seed).random(len(forest[0]))
    labellings, probabilities = all_labellings(*forest, holds)
    expected = np.tensordot(probabilities, labellings, 1)
    np.testing.assert_allclose(infer(*forest, holds=holds), expected, atol=1e-12)


def test_a_region_with_thousands_of_children_hears_them_all():
    parents = np.array([-1] + [0] * 4001, np.int32)
    votes = np.array([[0, 0]] + [[0, -99]] * 2001 + [[-99, 0]] * 2000)
    assert infer(parents, votes, np.array([[0.9, 0.1], [0.1, 0.9]]))[0] == pytest.approx([0.9, 0.1])


def test_transitions_lead_from_parent_to_child():
    beliefs = np.array([[1, 0], [0.25, 0.75], [0, 1]])
    counts = count_transitions(np.array([-1, 0, 1], np.int32), beliefs)
    np.testing.assert_allclose(counts, [[0.25, 1], [0, 0.75]])
