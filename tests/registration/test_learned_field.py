import numpy as np
import pytest
from known_warps import known_pair, tissue, turn
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.registration.learned_field.basis import Basis
from napari_intermodal.registration.learned_field.evidence import weigh
from napari_intermodal.registration.learned_field.prior import Prior
from napari_intermodal.registration.learned_field.uncertainty import posterior_variance
from napari_intermodal.registration.pair.features import shared_combinations
from napari_intermodal.registration.pair.fields import least_jacobian, unfolded
from napari_intermodal.registration.pipeline import Pipeline


def test_canonical_correlation_finds_a_planted_combination():
    rng = np.random.default_rng(0)
    common, (source, target) = rng.normal(size=20000), rng.normal(size=(2, 3, 20000))
    source[0] += source[1] + 2 * common
    target[2] -= 2 * common
    shared = shared_combinations(source, target, np.ones(source.shape[1], bool))
    np.testing.assert_allclose(shared.correlations, [0.8], atol=0.01)
    np.testing.assert_allclose(np.abs(shared.source[0]) * 5**0.5, [1, 1, 0], atol=0.05)


@pytest.mark.parametrize("shift", [(0.2, -0.1), (0.1, -0.2, 0.15)])
def test_the_evidence_points_at_a_known_shift(shift):
    picture = ndi.gaussian_filter(np.random.default_rng(0).normal(size=(40,) * len(shift)), 2, mode="wrap")
    picture = (picture / picture.std()).astype("f4")
    moved, inner = ndi.shift(picture, shift, mode="grid-wrap"), np.pad(np.ones((38,) * len(shift), bool), 1)
    _, evidence = weigh(picture[None], moved[None], inner, np.full(len(shift), 8))
    nodes = tuple(range(-len(shift), 0))
    np.testing.assert_allclose(
        np.linalg.solve(evidence.curvature.sum(nodes), evidence.force.sum(nodes)), shift, rtol=0.15
    )


def test_the_solver_and_the_posterior_variance_equal_dense_algebra():
    basis = Basis((9, 8), np.array([4.0, 5.0]))
    spread = Prior(5, 10, 2, 1).spread(basis)
    curvature = np.array([[3, 1], [1, 2]], "f4")[:, :, None, None] * np.ones((9, 8), "f4")
    columns = (
        basis.synthesise((np.eye(spread.size) * spread.ravel()).reshape(-1, *spread.shape)).reshape(-1, 72).T
    )
    precision = np.eye(2 * spread.size) + np.kron(curvature[..., 0, 0], columns.T @ columns)
    goal = np.random.default_rng(0).normal(size=(1, 2, *spread.shape)).astype("f4")
    found = basis.solve(spread, curvature, goal, 0 * goal, 80)
    np.testing.assert_allclose(found.ravel(), np.linalg.solve(precision, goal.ravel()), atol=1e-3)
    both = np.kron(np.eye(2), columns)
    exact = np.diag(both @ np.linalg.solve(precision, both.T)).mean()
    assert posterior_variance(basis, spread, curvature).mean() == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize("shape", [(5, 4, 6), (1, 7, 3), (7, 2, 1), (2, 3, 19), (17, 1)])
def test_the_solver_equals_dense_algebra_on_any_lattice(shape):
    rng, ndim, n = np.random.default_rng(0), len(shape), np.prod(shape)
    basis = Basis(shape, np.full(ndim, 4.0))
    spread = rng.uniform(0.1, 0.3, basis.square_frequencies.shape).astype("f4")
    root = rng.normal(size=(ndim, ndim, *shape)).astype("f4")
    curvature = np.einsum("ik...,jk...->ij...", root, root)
    rows = basis.synthesise(np.diag(spread.ravel()).reshape(-1, *spread.shape)).reshape(-1, n)
    pushes = np.block([[rows * entry.ravel() @ rows.T for entry in row] for row in curvature])
    goal, start = rng.normal(size=(2, 3, ndim, *spread.shape)).astype("f4")
    expected = np.linalg.solve(np.eye(len(pushes)) + pushes, goal.reshape(3, -1).T).T
    found = basis.solve(spread, curvature, goal, start, 80)
    np.testing.assert_allclose(found.reshape(3, -1), expected, atol=1e-3)


def test_waves_that_a_smooth_prior_rules_out_are_solved_without_iterations():
    basis, rng = Basis((24, 20), np.array([4.0, 4.0])), np.random.default_rng(0)
    spread = Prior(20, 40, 8, 1).spread(basis)
    curvature = np.eye(2, dtype="f4")[:, :, None, None] * rng.random((24, 20), "f4")
    assert (spread**2 * curvature[0, 0].sum())[12:].max() < 1e-3
    truth = rng.normal(size=(1, 2, *spread.shape)).astype("f4")
    goal = truth + spread * basis.analyse(curvature[0, 0] * basis.synthesise(spread * truth))
    assert np.abs(basis.solve(spread, curvature, goal, 0 * goal, 80) - truth).max() < 0.05


@pytest.mark.parametrize("shape", [(30, 40), (10, 12, 14)])
def test_a_wild_field_is_unfolded_and_a_gentle_one_left_alone(shape):
    wild = np.random.default_rng(0).normal(size=(len(shape), *shape)).astype("f4")
    assert least_jacobian(wild).min() < 0
    assert least_jacobian(unfolded(wild)).min() > 0
    np.testing.assert_array_equal(unfolded(wild / 50), wild / 50)


CASES = {
    "gentle": ({"rms": 2, "scale": 30}, 0.12),
    "rough": ({"rms": 3.5, "scale": 14}, 0.25),
    "noisy": ({"noise": 0.2}, 0.45),
    "turned": ({"linear": turn(140, 0.9), "grain": 5}, 0.3),
    "volume": ({"shape": (36, 48, 52), "rms": 2, "scale": 10, "grain": 2}, 0.3),
}


@pytest.mark.parametrize("case", CASES)
def test_the_default_stays_accurate_invertible_and_calibrated(case):
    options, limit = CASES[case]
    pair = known_pair(**{"shape": (180, 210)} | options)
    result = im.register(pair.source, pair.target)
    errors, (_, points) = pair.errors(result.transform), pair.points()
    assert np.median(errors) < limit
    assert result.warnings == []
    assert result.fit.after > result.fit.before
    assert result.transform.jacobian().data.min() > 0
    back = result.transform.source_to_target(result.transform.target_to_source(points))
    assert np.abs(back - points).max() < 0.05
    assert np.mean(errors < result.uncertainty.data[*points.astype(int).T]) > 0.8
    assert np.median(result.uncertainty.data) < 5 * np.median(errors)


def test_the_stiffness_is_learned_and_can_be_fixed():
    rigid, soft = (known_pair(rms=rms) for rms in (0, 4))
    stiffness = [im.register(p.source, p.target).settings.stiffness for p in (rigid, soft)]
    assert stiffness[0] > 3 * stiffness[1]
    assert soft.error(settings={"stiffness": 5000}) > 1.5
    assert soft.error(settings=im.register(soft.source, soft.target).settings) < 0.3


def test_a_changed_stiffness_is_previewed_before_the_images_are_read_again():
    pair, previews = known_pair(rms=2), []
    pipeline, (_, points) = Pipeline(pair.source, pair.target), pair.points()
    before = pipeline.run(im.AutoSettings()).transform
    after = pipeline.run(im.AutoSettings(stiffness=300), preview=previews.append).transform
    first = next(each for each in previews if each.field)
    old, foreseen, new = (each.target_to_source(points) for each in (before, first, after))
    assert np.linalg.norm(foreseen - new) < 0.4 * np.linalg.norm(old - new)


def test_the_variance_from_fewer_nodes_is_that_of_dense_algebra():
    basis = Basis((30, 26), np.array([4.0, 4.0]))
    spread = Prior(5, 12, 1, 1).spread(basis)
    firmness = np.where(np.indices((30, 26))[1] < 13, 3, 0.05).astype("f4")
    columns = basis.synthesise(np.diag(spread.ravel()).reshape(-1, *spread.shape)).reshape(spread.size, -1)
    precision = np.eye(spread.size) + columns * firmness.ravel().astype(float) @ columns.T
    exact = (columns * np.linalg.solve(precision, columns)).sum(0).reshape(30, 26)
    found = posterior_variance(basis, spread, np.eye(2, dtype="f4")[..., None, None] * firmness)
    for part in np.s_[:, 2:9], np.s_[:, 17:24]:
        assert np.sqrt(found[part].mean()) == pytest.approx(np.sqrt(exact[part].mean()), rel=0.15)


def test_the_uncertainty_is_larger_where_there_is_nothing_to_see():
    pair, rng = known_pair((180, 210)), np.random.default_rng(0)
    pair.source[60:130, 70:140], pair.target[60:130, 70:140] = rng.normal(0.5, 0.05, (2, 70, 70))
    uncertainty = im.register(pair.source, pair.target).uncertainty.data
    assert uncertainty[85:105, 95:115].mean() > 2 * uncertainty[20:50, 20:190].mean()


def test_channels_pay_and_useless_ones_do_no_harm():
    pair, rng = known_pair(), np.random.default_rng(0)
    stains = np.array([ndi.gaussian_filter(1.0 * (tissue((120, 150), 0) == kind), 0.7) for kind in range(4)])
    stains = rng.normal(stains, 0.1)
    useless = [rng.normal(0, 9, stains[0].shape), rng.random(stains[0].shape), 0 * stains[0]]
    errors = [
        np.median(pair.errors(im.register(im.Image(np.array(source), channel_axis=0), pair.target).transform))
        for source in (stains, [*stains, *useless], [stains.mean(0)])
    ]
    assert errors[0] < 0.2
    assert errors[1] < 1.1 * errors[0]
    assert errors[2] > 1


@pytest.mark.parametrize("seed", range(4))
def test_unrelated_images_get_a_warning(seed):
    warnings = im.register(known_pair(seed=seed).source, known_pair(seed=seed + 10).target).warnings
    assert "unrelated" in " ".join(warnings)


def test_a_small_overlap_gets_a_warning():
    pair = known_pair((120, 300), rms=0)
    result = im.register(
        pair.source[:, :170], im.Image(pair.target[:, 125:], origin=(0, 127)), settings={"search": False}
    )
    np.testing.assert_allclose(result.transform.target_to_source([[60, 150]]), [[60, 148]], atol=0.3)
    assert "overlap in only 26%" in " ".join(result.warnings)


def test_the_uncertainty_grows_beyond_a_mask():
    pair = known_pair()
    mask = np.indices(pair.target.shape)[1] < 70
    uncertainty = im.register(pair.source, pair.target, target_mask=mask).uncertainty.data
    assert uncertainty[60, 140] > 5 > 1 > uncertainty[60, 35]
