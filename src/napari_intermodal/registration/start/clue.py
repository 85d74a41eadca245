"""What landmarks say of the start: places to try, and which places they allow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...geometry.grid import homogeneous
from ..pair.landmarks import Landmarks
from ..pair.pair import Pair
from ..pair.pyramid import magnification
from ..settings import AffineSettings

# Shares of the smaller image's side.
_ALLOWED = 0.05  # by which a right start misses the usual pair: rough clicks, and the deformation
_MET = 0.015  # a pair that a start misses by no more marks the same spot of the specimen
_IN_REACH = 0.2  # how far landmarks can pull a part without folding the field
_ROUGH = 3.0  # times what the landmarks' own fit leaves is allowed too


class Clue:
    """The landmarks that agree with each other; `others` are places that settle what they leave open.

    Attributes
    ----------
    places : list of ndarray
        Matrices that fit them, the likeliest first.
    settles : bool
        Whether they fix the turn and the scale, so that there is nothing to search for.
    """

    def __init__(
        self,
        pair: Pair,
        landmarks: Landmarks,
        settings: AffineSettings,
        placed: np.ndarray,
        others: Sequence[np.ndarray],
    ) -> None:
        self._pair, ndim, motion = pair, pair.target.grid.ndim, settings.motion or "affine"
        self._landmarks = marks = landmarks[landmarks.consistent(pair.source.grid)]
        self.settles = marks.span >= ndim - 1 or motion == "translation"
        mirror = settings.mirror is not False and motion != "translation"
        # A few rough clicks fix a stretch badly, so it must be earned here too.
        motions = [motion] if motion != "affine" else ["similarity", motion]
        self.places = [marks.fit(each, placed, mirror) for each in motions]
        self._left = float(np.median(marks.distances(self.places[-1])))
        if not self.allows(self.places[0]):
            del self.places[0]
        if marks.span < ndim:
            flipped = placed @ homogeneous(np.diag([1.0] * (ndim - 1) + [-1.0]))
            self.places += [marks.fit(motion, each) for each in [*others, *[flipped] * mirror]]

    def allows(self, matrix: np.ndarray) -> bool:
        """Whether a map from target to source comes near to most of the pairs."""
        return self._miss(matrix) <= max(_ALLOWED * self._side(matrix), _ROUGH * self._left)

    def confirms(self, matrix: np.ndarray) -> bool:
        """Whether a map is allowed, or meets one pair and could be bent to the rest."""
        met = self._landmarks.distances(matrix).min() < _MET * self._side(matrix)
        return self.allows(matrix) or bool(met and self.within_reach(matrix))

    def within_reach(self, matrix: np.ndarray) -> bool:
        """Whether a field could take a map the rest of the way, or one pair is all that speaks against it."""
        return len(self._landmarks) == 1 or self._miss(matrix) < _IN_REACH * self._side(matrix)

    def _miss(self, matrix: np.ndarray) -> float:
        """The distance that more than half of the pairs stay within; all of them, if they are few."""
        distances = np.sort(self._landmarks.distances(matrix))
        return float(distances[len(distances) // 2 if len(distances) > 3 else -1])

    def _side(self, matrix: np.ndarray) -> float:
        source, target = self._pair.source.grid, self._pair.target.grid
        return float(min(source.extent.max(), target.extent.max() * magnification(matrix)))
