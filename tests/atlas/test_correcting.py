"""A section that fits several places says so, offers them, and is settled by landmarks."""

import numpy as np
import pytest

import napari_intermodal as im
from napari_intermodal.atlas.placing.landmarks import Pull
from napari_intermodal.atlas.placing.pose import Frame, Pose
from napari_intermodal.registration.pair.landmarks import Landmarks

POINTS = np.array([[80.0, 70], [90, 170], [160, 120], [120, 60], [130, 175]])


@pytest.fixture(scope="module")
def twins(atlas):
    """An atlas in which the section's plate stands twice, with other plates between."""
    middle = round(6600 / atlas.labels.spacing[0])

    def twice(image):
        plate = image.data[middle]
        plates = [plate if k // 12 != 1 else image.data[middle + 22, ::-1] for k in range(36)]
        return im.Image(np.array(plates), spacing=(100, *image.spacing[1:]), unit="um")

    return im.Atlas(twice(atlas.reference), twice(atlas.labels))


@pytest.fixture(scope="module")
def tied(twins, upright):
    return im.segment_with_atlas(upright.image, twins, max_tilt=0, method="affine")


def block(plane):
    return int((plane.depth + 50) // 1200)


def test_a_tie_is_no_match_and_the_other_plane_is_offered(tied):
    assert not tied.matched
    assert "fits about as well" in tied.warnings[0]
    assert {block(plane) for plane in [tied.plane, *tied.alternatives]} >= {0, 2}


def test_landmarks_settle_a_tie_and_a_wrong_one_is_named(tied, twins, upright):
    points = upright.image.grid.to_world(POINTS)
    there = tied.locate(points).filter(like="atlas axis").to_numpy().copy()
    there[:, 0] = depth = 500 if block(tied.plane) == 2 else 3000
    there[3, 1:] += [1800, 2400]
    found = im.segment_with_atlas(upright.image, twins, max_tilt=0, landmarks=(there, points))
    assert found.plane.depth == pytest.approx(depth, abs=100)
    assert found.matched
    assert found.landmark_errors[3] == pytest.approx(3000, rel=0.15)
    assert np.delete(found.landmark_errors, 3).max() < 400
    assert [warning[:11] for warning in found.warnings] == ["Landmark 4 "]


def test_one_step_of_the_landmarks_pull_finds_a_known_pose():
    frame, rng = Frame(np.zeros(2), 100.0), np.random.default_rng(0)
    true = Pose(np.array([5000, 0.1, -0.05]), np.array([[3000.0, 2500, 300], [4000, -300, 2500]]))
    points = rng.uniform(-100, 100, (6, 2))
    pull = Pull(Landmarks(true.locate(frame.basis(points, 1)[0]).T, points), frame, 1)
    start = Pose(np.array([5100.0, 0, 0]), true.terms)
    step = np.linalg.solve(*pull.equations(start))
    np.testing.assert_allclose(start.plane + step[:3] * [start.radius, 1, 1], true.plane, rtol=1e-4)
    assert pull.score(true) > pull.score(start)


@pytest.mark.parametrize(
    ("landmarks", "message"),
    [
        (([[1, 2]], [[1, 2]]), "3 finite coordinates in the atlas"),
        (([[1, 2, 3]], [[1, 2], [3, 4]]), "section's points"),
        (([[1, 2, np.nan]], [[1, 2]]), "atlas's points"),
        ("pairs.csv", "two arrays"),
    ],
)
def test_bad_landmarks_are_explained(atlas, upright, landmarks, message):
    with pytest.raises(im.InputError, match=message):
        im.segment_with_atlas(upright.image, atlas, landmarks=landmarks)
