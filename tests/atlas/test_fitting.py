"""The parts of the search that move a pose."""

import numpy as np
import pytest
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.atlas.placing.equations import Comparison, Equations
from napari_intermodal.atlas.placing.nearby import walked
from napari_intermodal.atlas.placing.pose import Frame, Limits, Pose
from napari_intermodal.atlas.tissue.specimen import read_specimen
from napari_intermodal.runtime.progress import SILENT


def test_the_equations_by_cells_are_those_of_every_pixel():
    rng, shape, frame = np.random.default_rng(0), (61, 83), Frame(np.array([30.0, 41]), 30)
    basis, _ = frame.basis(np.argwhere(np.ones(shape)), 3)
    terms = rng.normal(0, 0.1, (2, len(basis)))
    terms[:, 1:3] = [[2, 1], [-0.5, 3]]
    pose = Pose(np.zeros(3), terms)
    image, deeper, residual = ndi.gaussian_filter(rng.standard_normal((3, *shape), np.float32), (0, 1, 1))
    weights = np.pad(rng.random((59, 81), np.float32), 1)
    down, across = np.linalg.inv(pose.linear / pose.radius).T @ np.reshape(np.gradient(image), (2, -1))
    tilting = np.vstack([basis[0], terms[:, 1:] @ basis[1:] / pose.radius])
    jacobian = frame.radius * np.vstack([deeper.ravel() * tilting, down * basis, across * basis])
    weighted = jacobian * weights.ravel()

    equations = Equations(basis, shape, 1 / frame.radius)
    normal, pull = equations(pose, [Comparison(image, deeper, residual, weights)])
    np.testing.assert_allclose(pull, weighted @ residual.ravel(), atol=1e-4 * np.abs(pull).max())
    np.testing.assert_allclose(normal, weighted @ jacobian.T, atol=0.005 * normal.max())


@pytest.mark.parametrize(("dip", "deepest", "expected"), [(0.1, 1, 0.32), (0.5, 1, 0), (0.1, 0.2, 0)])
def test_a_walk_crosses_a_shallow_dip_within_its_limits(dip, deepest, expected):
    def at(depth):
        score = np.interp(depth, [-0.1, 0, 0.16, 0.32, 0.5], [-1, 0, -dip, 0.3, -1])
        return Pose(np.array([depth, 0, 0]), np.eye(2, 3, 1), score=score)

    poses = walked([at(0)], lambda pose, held: at(held.low[0]), Limits((-1, 0, 0), (deepest, 0, 0)), SILENT)
    assert poses[0].depth == pytest.approx(expected)


def test_the_fade_into_the_ground_is_not_part_of_the_stain():
    y, x = np.indices((300, 300)) - 150
    tissue = np.hypot(y, x) < 100 + 15 * np.cos(3 * np.arctan2(y, x))
    image = ndi.gaussian_filter(tissue * np.where(x < 0, 0.6, 1), 0.5)
    (specimen,) = read_specimen(im.Image(image), None, "section", SILENT)
    bright = specimen.stain[(specimen.counted > 0.5) & (x > 10)]
    assert bright.min() > np.median(specimen.stain[tissue & (x < -10)])
