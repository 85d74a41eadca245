"""Landmarks as evidence of a pose. Their sources are depths, rows and columns of the atlas's view."""

from __future__ import annotations

import numpy as np

from ...registration.pair.landmarks import Landmarks
from .pose import Frame, Pose

_WORTH = 0.15  # the score of a pair that fits: it outweighs the usual lead of one place over the next
_TOLERANCE = 0.08  # radii of the tissue: a click's error, and the bends that a pose cannot follow


def pose_through(landmarks: Landmarks, frame: Frame) -> Pose | None:
    """The affine pose that comes closest to the pairs, if they do not lie on one line."""
    if Landmarks(landmarks.source[:, 1:], landmarks.target).span < 2:
        return None
    depths, on_plate = landmarks.source[:, 0], landmarks.source[:, 1:]
    terms = np.linalg.lstsq(frame.basis(landmarks.target, 1)[0].T.astype(float), on_plate)[0].T
    return Pose(np.linalg.lstsq(np.c_[np.ones(len(depths)), on_plate - terms[:, 0]], depths)[0], terms)


class Pull:
    """What the pairs add to a pose's score, and to the normal equations of its fit."""

    def __init__(self, landmarks: Landmarks, frame: Frame, waves: int) -> None:
        self._goals, self._basis = landmarks.source.T, frame.basis(landmarks.target, waves)[0]

    def score(self, pose: Pose) -> float:
        """Bounded for each pair, so that a wrong one does not outvote the rest."""
        return float(_WORTH * (2 * self._misses(pose)[1] - 1).sum())

    def equations(self, pose: Pose) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and the vector, for the depth, two tilts, the rows' terms and the columns'."""
        misses, closeness = self._misses(pose)
        n, n_pairs = self._basis.shape
        jacobian = np.zeros((3, n_pairs, 3 + 2 * n))
        jacobian[0, :, 0] = 1
        jacobian[0, :, 1:3] = (pose.terms @ self._basis - pose.terms[:, :1]).T / pose.radius
        jacobian[1, :, 3 : 3 + n] = jacobian[2, :, 3 + n :] = self._basis.T
        weighted = jacobian * (2 * _WORTH / _TOLERANCE**2 * closeness)[:, None]
        return np.einsum("api,apj->ij", weighted, jacobian), np.einsum("api,ap->i", weighted, misses)

    def _misses(self, pose: Pose) -> tuple[np.ndarray, np.ndarray]:
        misses = (self._goals - pose.locate(self._basis)) / pose.radius
        return misses, 1 / (1 + (misses**2).sum(0) / _TOLERANCE**2)
