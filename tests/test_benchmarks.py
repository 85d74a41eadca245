"""The harness's measures give known answers, and its command runs."""

from unittest.mock import patch

import numpy as np
import pytest
from benchmarks import cli, measures, peers, scoring
from benchmarks.cases import Answer, mapped_case, random_mapping, through, tiny_case
from benchmarks.meter import Meter
from benchmarks.parts import micrographs
from benchmarks.run import Run
from benchmarks.suites import SUITES, Suite
from benchmarks.table import table

from napari_intermodal.registration.learned_field import driver


def test_distances_are_in_source_pixels_and_interpolated():
    doubling = 2 * np.indices((9, 9))
    found = measures.distances(doubling, np.array([[1.5, 2], [3, 3]]), np.array([[3, 4], [9, 10]]))
    assert found == pytest.approx([0, 5])


def test_a_pair_is_lost_beyond_its_share_of_the_diagonal():
    assert not measures.is_lost(7.4, (300, 400))
    assert measures.is_lost(7.6, (300, 400))


def test_the_folded_share_counts_reversed_rows():
    mapping = np.indices((10, 6), float)
    assert measures.folded_share(mapping) == 0
    mapping[0] = np.abs(mapping[0] - 2.9)
    assert measures.folded_share(mapping) == pytest.approx(0.3)


def test_dice_is_the_mean_over_objects_that_are_large_enough():
    truth = np.repeat([0, 1, 614454277, 3], [20, 40, 40, 10])
    found = np.repeat([0, 1, 614454277, 0], [20, 20, 60, 10])
    assert measures.dice(found, truth) == pytest.approx((40 / 60 + 80 / 100) / 2)


def test_classes_are_scored_without_the_background_and_matched_only_if_asked():
    truth, found = np.repeat([0, 1, 2], [20, 40, 40]), np.repeat([0, 2, 1], [20, 20, 60])
    assert measures.class_dice(found, truth, 0) == pytest.approx((40 / 100 + 0) / 2)
    assert measures.class_dice(found, truth, 0, matched=True) == pytest.approx((40 / 60 + 80 / 100) / 2)
    assert measures.class_dice(found, truth, 2, matched=True) == pytest.approx((1 + 40 / 60) / 2)


def test_strokes_stay_in_their_class_and_give_a_rare_one_its_share():
    truth = np.zeros((300, 400), np.uint8)
    truth[:, 200:], truth[100:106] = 1, 2
    strokes = micrographs.painted(truth, np.random.default_rng(0))
    assert np.array_equal(strokes[strokes > 0] - 1, truth[strokes > 0])
    assert np.bincount(strokes.ravel())[1:] == pytest.approx([220] * 3, abs=20)  # 200, and part of a stroke


def test_the_wilcoxon_test_is_paired_and_two_sided():
    values = np.arange(10.0) * 100
    assert measures.paired_p(values, values + np.arange(1, 11)) == pytest.approx(2 / 2**10)
    assert measures.paired_p(values, values) == 1


def test_ranking_compares_the_outer_fifths():
    errors = np.arange(1.0, 11)
    assert measures.ranking(errors, errors) == pytest.approx(9.5 / 1.5)
    assert measures.ranking(errors, -errors) == pytest.approx(1.5 / 9.5)


def test_fraction_errors():
    truth = np.array([[1, 0.5, 0, 0], [0, 0.5, 1, 1]])
    errors, volume = measures.fraction_errors([[1, 1, 0, 0], [0, 0, 1, 1]], truth)
    assert errors == pytest.approx([1 / 16, 1 / 16])
    assert volume == pytest.approx(1 / 3)


def test_the_true_mapping_scores_perfectly_and_a_shifted_one_by_its_shift():
    objects = 1 + np.indices((64, 64))[0] // 16
    mapping = random_mapping(objects.shape, seed=0, rms=3, scale=10)
    case = mapped_case("bands", objects, through(mapping, objects), mapping, objects=objects)
    perfect = scoring.score(Answer(mapping), case)
    assert (perfect["error"], perfect["dice"], perfect["folded"]) == (0, 1, 0)
    radii = np.where(np.indices(objects.shape)[1] < 32, 6.0, 4.0)
    shifted = scoring.score(Answer(mapping + np.reshape([3, 4], (2, 1, 1)), radii), case)
    assert shifted["error"] == pytest.approx(5)
    assert shifted["lost"]
    assert shifted["covered"] == pytest.approx(np.mean(case.target_points[:, 1] < 32))


def test_the_meter_sees_memory_that_was_freed():
    with Meter() as meter:
        np.ones(200_000_000, np.uint8)
    assert 0.2 < meter.peak < 100


def test_a_table_leaves_missing_cells_empty():
    text = table("Title", [{"a": 0.12345, "b": 1234.5}, {"b": "x"}])
    assert text == "Title\n\n| a | b |\n| --- | --- |\n| 0.123 | 1234 |\n|  | x |\n"


def test_results_are_measured_once_and_ours_lapse_with_the_source(tmp_path, monkeypatch):
    run = Run(results=tmp_path)
    assert [run.once(name, "case", lambda: np.array([1])) for name in ("auto", "ants")] == [[1], [1]]
    assert run.once("auto", "case", lambda: 2) == [1]
    monkeypatch.setattr("benchmarks.run._source_digest", lambda: "edited")
    assert [run.once(name, "case", lambda: 3) for name in ("auto", "ants")] == [3, [1]]
    assert Run(results=tmp_path, seed=1).once("ants", "case", lambda: 4) == 4
    assert Run(results=tmp_path, again=True).once("ants", "case", lambda: 5) == 5


def test_the_command_scores_a_tiny_case_without_the_peers(tmp_path, monkeypatch, capsys):
    case = tiny_case(2)
    monkeypatch.setitem(SUITES, "tiny", Suite(lambda *_: [case], "elastix-16", public=False))
    monkeypatch.setattr(peers, "installed", lambda _: False)
    cli.main(["accuracy", "speed", "uncertainty", "--suites", "tiny", "--results", str(tmp_path)])
    printed, progress = capsys.readouterr()
    headings, _, row = printed.splitlines()[2:5]
    assert headings == "| Suite | Pairs | auto |"
    unregistered = np.median(np.linalg.norm(case.source_points - case.target_points, axis=1))
    assert float(row.split("|")[3]) < unregistered / 2
    assert progress == "auto on tiny/tiny\n"


def test_generated_micrographs_are_scored_without_the_forest(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(peers, "installed", lambda name: name == "otsu")
    cli.main(["micrographs", "--first", "2", "--results", str(tmp_path)])
    rows = [line.split("|") for line in capsys.readouterr().out.split("\n\n")[1].splitlines()[2:]]
    dice = {row[1].strip(): float(row[2]) for row in rows}
    assert list(dice) == ["auto-strokes", "auto", "otsu", "auto-model"]
    assert min(dice["auto-strokes"], dice["auto-model"]) > 0.9 > dice["otsu"] > 0.5


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_warm_up_reaches_the_turbo_hmm(ndim):
    with patch.object(driver, "leap", wraps=driver.leap) as leap:
        scoring.attempt("auto", tiny_case(ndim))
    assert leap.called


def test_a_public_suite_asks_for_its_data(capsys):
    with pytest.raises(SystemExit):
        cli.main(["--suites", "histology"])
    assert "needs --data" in capsys.readouterr().err
