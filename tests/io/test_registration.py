"""A whole registration in one file, and BigWarp's landmark files."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_intermodal as im
from napari_intermodal.geometry.transform import identity
from napari_intermodal.io.tables.bigwarp import Landmark, bigwarp_landmarks, write_bigwarp
from napari_intermodal.io.tables.table import read_table


@pytest.mark.parametrize(
    "asked", [im.AutoSettings(local_motion=False), im.AffineSettings(landmark_mode="exact"), im.HmmSettings()]
)
def test_a_registration_comes_back_whole(tmp_path, asked):
    source, target, truth = im.samples.ellipses(side=96)
    mask, points = np.indices((96, 96))[0] > 9, np.array([[30.0, 30], [70, 40], [50, 75], [25, 70], [78, 78]])
    landmarks = points, truth.source_to_target(points)
    landmarks[1][1, 1] -= 30
    result = im.register(source, target, settings=asked, source_mask=mask, landmarks=landmarks)
    result.save(path := tmp_path / "a.npz")
    loaded = im.load_registration(path)
    for name in ("settings", "trusted", "warnings", "fit"):
        assert getattr(loaded, name) == getattr(result, name)
    for transform in (loaded.transform, im.load_transform(path)):
        assert_array_equal(transform.warp(source).data, result.transform.warp(source).data)
    for name in ("agreement", "uncertainty"):
        assert_array_equal(*(getattr(getattr(each, name), "data", None) for each in (loaded, result)))
    assert loaded.given.settings == asked
    assert_array_equal(loaded.landmarks, landmarks)
    assert_array_equal(loaded.landmark_errors, result.landmark_errors)
    assert np.flatnonzero(loaded.wrong_landmarks).tolist() == [1]
    assert_array_equal(loaded.masks[0].data, mask)
    assert loaded.masks[1] is None
    assert (loaded.model and loaded.model.sigmas) == (result.model and result.model.sigmas)
    with pytest.raises(im.InputError, match="already exists"):
        loaded.save(path)


def test_the_saved_sample_opens_and_is_written_as_it_was(saved, tmp_path):
    result = im.load_registration(saved / "registration-1.npz")
    assert (result.settings.stiffness, result.trusted, result.warnings) == (12.5, False, ["Check it."])
    assert_allclose(result.transform.target_to_source([[0, 0], [2, 3]]), [[12, 17], [16, 20]])
    assert_array_equal(result.landmarks, [[[1, 2]], [[3, 4]]])
    assert (result.landmark_errors.tolist(), result.wrong_landmarks.tolist()) == ([2.5], [True])
    assert (result.settings.landmark_mode, result.settings.local_motion) == ("exact", True)
    assert_array_equal(result.masks[1].data, np.eye(4, 6))
    assert_array_equal(result.agreement.data, np.full((4, 6), 0.25))
    assert result.given.notes["pairs"] == [[1, [[1, 2], [3, 4]], True, ""], [3, [[2, 2], None], True, "tip"]]
    result.save(tmp_path / "a.npz")
    with np.load(saved / "registration-1.npz") as old, np.load(tmp_path / "a.npz") as new:
        np.testing.assert_equal(*({key: x[key] for key in old if key != "registration"} for x in (new, old)))


def test_the_maps_of_a_huge_target_are_stored_small(saved, tmp_path):
    result = im.load_registration(saved / "registration-1.npz")
    small, huge = result.transform.target, result.transform.target.resized((40_000, 60_000))
    agreement = identity(small, huge).warp(result.agreement)
    result = replace(
        result, transform=replace(result.transform, target=huge), agreement=agreement, uncertainty=None
    )
    result.save(tmp_path / "a.npz")
    loaded = im.load_registration(tmp_path / "a.npz").agreement
    assert loaded.grid.matches(huge)
    assert_allclose(loaded.data[20_000, 30_000], 0.25)


def test_a_bare_newer_or_damaged_file_is_named(saved, tmp_path):
    with pytest.raises(im.InputError, match="holds only a transform"):
        im.load_registration(saved / "transform-1.npz")
    with np.load(saved / "registration-1.npz") as archive:
        entries = dict(archive)
    header = json.loads(str(entries["registration"]))
    for change, said in (({"version": 2}, "comes from a newer"), ({"fit": []}, "is cut off")):
        np.savez(tmp_path / "a.npz", **entries | {"registration": json.dumps(header | change)})
        with pytest.raises(im.InputError, match=f"a.npz {said}"):
            im.load_registration(tmp_path / "a.npz")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from([2, 3]))
def test_bigwarps_rows_come_back_as_they_were_written(tmp_path_factory, data, ndim):
    point = st.lists(st.floats(-1e9, 1e9), min_size=ndim, max_size=ndim).map(np.array)
    names = st.sampled_from(["Pt-0", 'the "tip", left', "Zäh", "=1+1"])
    rows = data.draw(
        st.lists(st.builds(Landmark, names, st.booleans(), point, point), min_size=1, max_size=4)
    )
    write_bigwarp(path := tmp_path_factory.mktemp("bigwarp") / "a.csv", rows)
    np.testing.assert_equal(bigwarp_landmarks(read_table(path, ())), rows)


def test_bigwarps_own_files_are_written_as_bigwarp_wrote_them(public_data, tmp_path):
    paths = sorted((public_data / "formats" / "points").glob("bigwarp_*.csv"))
    assert paths
    for path in paths:
        write_bigwarp(tmp_path / path.name, bigwarp_landmarks(read_table(path, ())))
        assert (tmp_path / path.name).read_text().split() == path.read_text().split()
