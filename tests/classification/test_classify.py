"""What holds for any input, and what is refused."""

import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_intermodal as im
from napari_intermodal.classification.classify import Classifier
from napari_intermodal.samples.tissues import tissue_scan


def assert_fractions(result, inside=True):
    memberships = result.memberships
    assert memberships.dtype == np.float32
    assert memberships.min() >= 0
    np.testing.assert_allclose(memberships.sum(0), np.broadcast_to(inside, memberships.shape[1:]), atol=1e-5)
    np.testing.assert_array_equal(result.labels, (memberships.argmax(0) + 1) * inside)
    assert np.isfinite([result.means, result.spreads]).all()


@given(st.integers(0, 10**6), st.sampled_from(["auto", "frbhmm", "rbhmm"]), st.integers(2, 7))
def test_any_small_image_gives_fractions(seed, method, k):
    rng = np.random.default_rng(seed)
    shape = (*rng.choice([1, 2, 3, 9, 14], rng.integers(1, 3)), rng.choice([2, 11]))
    data = rng.integers(0, rng.choice([2, 3, 200]), (rng.integers(1, 4), *shape)).astype(float)
    mask = rng.random(shape) < rng.choice([0.03, 0.5, 1])
    data.flat[:2], mask.flat[:2] = (0, 1), True
    image = im.Image(data, channel_axis=0, spacing=rng.choice([0.2, 1, 5], len(shape)))
    result = im.classify(image, k, mask=mask, method=method)
    assert_fractions(result, mask)
    assert_fractions(im.classify(image, mask=mask, method=method, model=result.model), mask)
    assert (np.diff(result.means.sum(1)) >= -1e-9).all()


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (3.7, 1000), (250, -1e5)])
def test_gain_and_offset_change_nothing(method, gain, offset):
    scan = tissue_scan((90, 100))[0].data.astype(float)
    plain, scaled = (im.classify(x, 3, method=method) for x in (scan, gain * scan + offset))
    np.testing.assert_allclose(scaled.memberships, plain.memberships, atol=1e-4)
    np.testing.assert_allclose(scaled.means, gain * plain.means + offset, rtol=1e-5)


@pytest.mark.parametrize("size", [1e-6, 2e4])
def test_the_size_of_a_voxel_changes_only_the_volumes(plate, method, size):
    plain, scaled = (
        im.classify(im.Image(plate[0], spacing=(s, 2 * s), unit="um"), 3, method=method) for s in (1, size)
    )
    np.testing.assert_array_equal(scaled.memberships, plain.memberships)
    assert scaled.volumes["volume"].sum() == pytest.approx(plate[0].size * 2 * size**2, rel=1e-5, abs=0)
    assert scaled.volumes["share"].sum() == pytest.approx(1)
    assert set(scaled.volumes["unit"]) == {"um²"}


def test_the_thread_count_changes_nothing(method, monkeypatch):
    scan, found = tissue_scan((400, 420))[0], []
    for threads in "13":
        monkeypatch.setenv("INTERMODAL_THREADS", threads)
        found.append(im.classify(scan, 3, method=method).memberships)
    np.testing.assert_array_equal(*found)


def test_nan_is_the_same_as_outside_the_mask(plate, method):
    inside = np.random.default_rng(0).random(plate[0].shape) > 0.05
    result = im.classify(np.where(inside, plate[0], np.nan), 3, method=method)
    assert_fractions(result, inside)
    np.testing.assert_array_equal(result.labels, im.classify(plate[0], 3, mask=inside, method=method).labels)
    np.testing.assert_array_equal(result.watershed() > 0, inside)
    np.testing.assert_allclose(result.mixedness(), (1 - result.memberships.max(0)) * inside)


def test_a_masked_scan_that_is_mostly_zero(plate, method):
    scan = np.pad(plate[0][50:70, 20:50], 100)
    assert_fractions(im.classify(scan, 3, mask=np.ones(scan.shape), method=method))
    assert_fractions(im.classify(scan, 3, mask=scan, method=method), scan != 0)


def test_more_classes_than_the_data_has_are_named(method):
    halves = np.repeat([[0, 255]], 20, axis=1).repeat(30, axis=0).astype(np.uint8)
    result = im.classify(halves, 4, method=method)
    assert_fractions(result)
    assert sorted(result.volumes["share"]) == pytest.approx([0, 0, 0.5, 0.5], abs=0.01)
    assert any("Try fewer classes" in warning for warning in result.warnings)


@pytest.mark.parametrize("planes", [1, 2, 3])
def test_a_thin_volume(plate, method, planes):
    result = im.classify(np.stack([plate[0]] * planes), 3, method=method)
    assert np.mean((result.memberships - plate[1][:, None]) ** 2) < 0.015


@pytest.mark.parametrize("channels", [3, 4])
def test_a_lazy_colour_section_is_2d(plate, channels):
    colours = np.array([[90, 40, 120, 255], [200, 110, 160, 255], [240, 240, 240, 255]])[:, :channels]
    section = np.tensordot(plate[1], colours, (0, 0)).round().astype(np.uint8)
    result = im.classify(da.from_array(section, chunks=50), 3)
    assert np.mean((result.memberships - plate[1]) ** 2) < 0.001


def test_the_chosen_settings_and_a_pickle_give_the_same_result(plate, method, tmp_path):
    result = im.classify(plate[0], 3, method=method)
    im.save_preset(tmp_path / "chosen.toml", result.settings)
    again = im.classify(plate[0], 3, method=method, settings=tmp_path / "chosen.toml")
    np.testing.assert_array_equal(again.memberships, pickle.loads(pickle.dumps(result)).memberships)


def test_the_seed_and_the_stopping_rule_take_effect(plate):
    def run(**settings):
        return im.classify(plate[0], 3, method="frbhmm", settings=settings).memberships

    assert 0 < np.abs(run(seed=1) - run()).mean() < 0.01
    np.testing.assert_array_equal(run(tolerance=0.1), run(iterations=2, tolerance=0))
    assert not np.array_equal(run(tolerance=0.1), run(tolerance=0))
    assert im.classify(plate[0], 3, method="rbhmm", settings="paper").settings.tolerance == 0


def test_a_preview_repeats_only_what_a_change_affects(plate):
    classifier = Classifier(plate[0])

    def steps_of(k, **options):
        steps = set()
        result = classifier.run(k, progress=lambda step, _: steps.add(step), **options)
        np.testing.assert_array_equal(result.memberships, im.classify(plate[0], k, **options).memberships)
        return steps & {"Reading the image", "Smoothing noise", "Finding regions"}

    assert len(steps_of(3)) == 3
    assert steps_of(3, settings={"blur": 1}) == set()
    assert steps_of(2) == {"Finding regions"}
    assert steps_of(2, settings={"noise": 9}) == {"Smoothing noise", "Finding regions"}
    assert steps_of(3, method="frbhmm") == {"Finding regions"}
    assert steps_of(4, method="rbhmm") == set()


def test_progress_rises_to_one_and_cancels(plate, method):
    fractions = []
    im.classify(plate[0], 3, method=method, progress=lambda _, fraction: fractions.append(fraction))
    assert np.diff(fractions).min() > -1e-9
    assert fractions[-1] == 1
    with pytest.raises(ZeroDivisionError):
        im.classify(plate[0], 3, method=method, progress=lambda _, fraction: 1 / (fraction < 0.5))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"image": np.ones((9, 9))}, "blank"),
        ({"mask": np.zeros((9, 9))}, "covers none"),
        ({"mask": np.ones((9, 8))}, "mask has shape"),
        *(({"n_classes": n}, "from 2 to 32") for n in (None, 1, 2.5, 33, "3")),
        ({"method": "kmeans"}, "'frbhmm'"),
        ({"settings": "papers"}, "plain, paper"),
        ({"method": "rbhmm", "settings": im.UnmixingSettings()}, "Choose the method"),
        ({"model": 3}, "no classification model"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(im.InputError, match=message):
        im.classify(**{"image": np.eye(9), "n_classes": 2} | changes)


def test_the_papers_settings_choose_the_papers_method(plate):
    assert im.classify(plate[0], 3, settings="paper").model.method == "frbhmm"


@pytest.mark.parametrize(("spacing", "unit"), [(1, "pixel²"), (0.5, "unit²")])
def test_an_area_is_in_pixels_only_if_it_counts_them(plate, spacing, unit):
    assert set(im.classify(im.Image(plate[0], spacing=spacing), 3).volumes["unit"]) == {unit}
