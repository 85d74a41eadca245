import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_warps import known_pair

import napari_intermodal as im
from napari_intermodal.registration.hmm.decoder import Transitions, decode
from napari_intermodal.registration.hmm.emissions import Layout, class_shares, log_emissions
from napari_intermodal.registration.hmm.level import winners_square_step
from napari_intermodal.registration.hmm.model import Appearance

seeds = st.integers(0, 999)


def every_path(emissions, transitions):
    """All paths along a chain of nodes, their probabilities and their mean square steps, by brute force."""
    b, base = emissions.reshape(len(emissions), -1), transitions.base.reshape(len(transitions.base), 1, -1)
    paths = np.array(list(itertools.product(range(len(b)), repeat=b.shape[1])))
    steps = np.diff(transitions.shifts[:, paths] + base) * transitions.pitch[:, None, None]
    squares = (steps**2).sum(0)
    weights = b[paths, range(b.shape[1])].prod(1) * np.exp(-squares.sum(1) / (2 * transitions.sigma**2))
    return paths, weights / weights.sum(), squares.mean(1)


def chain(seed, nodes):
    rng = np.random.default_rng(seed)
    radii = np.array([1, 1] if len(nodes) == 2 else [1, 0, 1])
    base = rng.normal(0, 0.5, (len(nodes), *nodes))
    transitions = Transitions(radii, base, rng.uniform(1, 1.5, len(nodes)), rng.uniform(0.8, 2))
    return (rng.random((9, *nodes)) ** 3).astype("f4"), transitions


chains = st.sampled_from([(1, 4), (4, 1), (4, 1, 1), (1, 4, 1), (1, 1, 4)])


@given(seeds, chains)
def test_posteriors_and_the_square_step_equal_brute_force(seed, nodes):
    emissions, transitions = chain(seed, nodes)
    paths, probability, squares = every_path(emissions, transitions)
    decoded = decode(emissions, transitions, 1, link_weights=np.ones(nodes))
    expected = np.transpose([np.bincount(states, probability) for states in paths.T])
    np.testing.assert_allclose(decoded.occupancy.reshape(9, 4), expected, atol=1e-5)
    assert decoded.square_step == pytest.approx(probability @ squares / 2, rel=1e-4)


@given(seeds, chains)
def test_the_viterbi_path_equals_brute_force(seed, nodes):
    emissions, transitions = chain(seed, nodes)
    paths, probability, _ = every_path(emissions, transitions)
    found = decode(emissions, transitions, 1, viterbi=True).occupancy.argmax(0)
    np.testing.assert_array_equal(found.ravel(), paths[probability.argmax()])


@pytest.mark.parametrize("nodes", [(5, 40), (3, 4, 5)])
def test_one_sure_node_informs_all_others_through_the_turbo_exchange(nodes):
    transitions = Transitions(
        np.ones(len(nodes), int), np.zeros((len(nodes), *nodes)), np.ones(len(nodes)), 0.3
    )
    emissions = np.ones((3 ** len(nodes), *nodes), "f4")
    emissions.reshape(len(emissions), -1)[1:, -1] = 1e-9
    assert (decode(emissions, transitions, 2).occupancy.argmax(0) == 0).all()


def test_a_known_sigma_is_recovered_by_em():
    rng, sigma = np.random.default_rng(0), 1.0
    walks = np.cumsum(rng.normal(0, 1.6, (2, 1, 1500)), axis=2)
    seen = rng.normal(walks, 1.0)
    base = seen.round()
    for _ in range(15):
        transitions = Transitions(np.array([4, 4]), base, np.ones(2), sigma)
        misses = transitions.shifts[:, :, None, None] + (base - seen)[:, None]
        emissions = np.exp(-0.5 * (misses**2).sum(0)).astype("f4")
        sigma = decode(emissions, transitions, 1, link_weights=np.ones((1, 1500))).square_step ** 0.5
    assert sigma == pytest.approx(1.6, rel=0.05)


def test_the_fast_square_step_weighs_each_link_by_both_winners():
    shifts, certainty = np.array([[[0, 1, 4]], [[0, 1, 1]]]), np.array([[1, 0.5, 0.2]])
    assert winners_square_step(shifts, certainty) == pytest.approx((0.5 * 2 + 0.1 * 9) / 0.6 / 2)


@pytest.mark.parametrize(
    ("shape", "block", "radii"),
    [((7, 9), (3, 4), (1, 2)), ((40, 22), (20, 20), (1, 1)), ((4, 5, 6), (2, 3, 1), (1, 0, 1))],
)
def test_emissions_and_class_shares_equal_their_equations(shape, block, radii):
    rng, layout = np.random.default_rng(0), Layout(np.array(block), np.array(radii))
    classes = np.moveaxis(rng.dirichlet([1, 1, 1], shape + 2 * layout.radii), -1, 0).astype("f4")
    likelihoods = rng.uniform(0.02, 50, (3, *shape)).astype("f4")
    corners = np.argwhere(np.ones(2 * layout.radii + 1))
    joint = np.array([classes[:, *map(slice, corner, corner + shape)] * likelihoods for corner in corners])
    expected = np.log(joint.sum(1))  # eq. 4
    for axis, side in enumerate(block, 1):
        expected = np.add.reduceat(expected, range(0, shape[axis - 1], side), axis)
    np.testing.assert_allclose(log_emissions(classes, likelihoods, layout), expected, rtol=1e-4)

    pixels, occupancy = np.argwhere(np.ones(shape)).T, rng.random(expected.shape)
    states = np.indices(occupancy.shape)[0]
    phi = (joint / joint.sum(1, keepdims=True))[:, :, *pixels]  # eq. 9
    expected = np.einsum("sn,smn->mn", occupancy[:, *(pixels // layout.block[:, None])], phi)
    np.testing.assert_allclose(
        class_shares(classes, likelihoods, pixels, layout, states, occupancy), expected, rtol=1e-4
    )


@given(seeds)
def test_training_the_emissions_never_lowers_the_likelihood(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.integers(0, 3, 600)
    features = rng.normal(rng.random((2, 3, 2))[:, kinds, rng.integers(0, 2, 600)], 0.1)
    classes = 0.6 * np.eye(3)[:, kinds] + 0.4 * rng.dirichlet([1, 1, 1], 600).T
    appearance, history = Appearance.first_guess(features, classes, 2), []
    for _ in range(6):
        weighted = appearance.mixture.weights[:, None] * np.exp(appearance.mixture.log_densities(features))
        joint = classes * weighted.reshape(3, 2, -1).sum(1) / appearance.class_weights[:, None]  # eqs. 4, 5
        history.append(np.log(joint.sum(0)).mean())
        appearance = appearance.trained(features, joint / joint.sum(0))
    assert np.diff(history).min() > -1e-9
    assert history[-1] > history[0]


@pytest.mark.parametrize(
    ("settings", "limit"),
    [(None, 0.6), ({"training": "baum-welch"}, 0.6), ({"neighbourhood": 3}, 0.6), ("paper", 1.0)],
)
def test_a_known_warp_is_recovered(settings, limit):
    assert known_pair().error(method="hmm", settings=settings) < limit


def test_a_known_warp_is_recovered_in_3d():
    assert known_pair((30, 44, 48), rms=2, scale=10, grain=2).error(method="hmm") < 0.6


def test_a_rougher_warp_gets_a_larger_sigma():
    sigmas = [
        im.register(p.source, p.target, method="hmm").settings.sigma
        for p in (known_pair(rms=r, scale=12) for r in (0, 5))
    ]
    assert sigmas[1] > 1.3 * sigmas[0]


def test_channels_are_not_averaged():
    pair = known_pair()
    both = [im.Image(np.stack([a, 1 - a]), channel_axis=0) for a in (pair.source, pair.target)]
    assert np.median(pair.errors(im.register(*both, method="hmm").transform)) < 0.6


def test_memberships_serve_as_the_sources_classes():
    pair = known_pair()
    classes = im.classify(pair.source, 4)
    result = im.register(pair.source, pair.target, memberships=classes.memberships)
    assert (result.settings.kind, result.settings.n_classes, result.model.classes) == ("hmm", 4, None)
    assert np.median(pair.errors(result.transform)) < 0.6
    useless = np.full((4, *pair.source.shape), 0.25)
    assert pair.error(memberships=useless) > 1.5
    with pytest.raises(im.InputError, match="classes first"):
        im.register(pair.source, pair.target, memberships=classes.memberships.T)


def test_a_model_trained_on_several_pairs_serves_the_next(tmp_path):
    model = im.train_hmm([(p.source, p.target) for p in (known_pair(seed=1), known_pair((100, 140), seed=2))])
    model.save(tmp_path / "model.npz")
    pair = known_pair(seed=3)
    direct, reread = (im.register(pair.source, pair.target, model=m) for m in (model, tmp_path / "model.npz"))
    assert direct.model is model
    assert np.median(pair.errors(direct.transform)) < 0.6
    np.testing.assert_array_equal(direct.transform.field.shifts, reread.transform.field.shifts)
    with pytest.raises(im.InputError, match="1 source channels, but here are 3"):
        im.register(np.dstack([pair.source] * 3), pair.target, model=model)


def test_model_format_1_still_opens(saved):
    assert known_pair(seed=3).error(model=saved / "registration-model-1.npz") < 0.6
