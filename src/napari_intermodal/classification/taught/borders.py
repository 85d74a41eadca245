"""From the regions' memberships to each voxel's: borders are unmixed between the colours on either side."""

from __future__ import annotations

import numpy as np

from ...runtime.progress import Progress
from ...runtime.threads import kernel
from ..lattice import Lattice, sweep

_STEP = "Refining borders"
_PLAY = 2.0  # in pixels: how far from the regions' border the true one may lie
_REACH = 6.0  # in pixels: from how far a class's local colour is taken
_CAUTION = 2.0  # the weight of the classes' own variation against the contrast between them
_QUIETEST = 1e-6  # the least variance, for an image without noise


def refine(lattice: Lattice, colours: np.ndarray, coarse: np.ndarray, progress: Progress) -> np.ndarray:
    """The (k, size) memberships, given those of each voxel's region and its (m, size) `colours`.

    The blurred memberships are a prior, and the voxel's colour is a noisy linear mixture of the classes'
    local colours. So a border of high contrast gives fractions, and one between two textures a smooth ramp.
    """
    (k, size), (measuring, unmixing) = coarse.shape, progress.split([3, 1])
    near, local = lattice.averager(_PLAY)(coarse), np.empty((k, *colours.shape), np.float32)
    scatter, mass = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for j in measuring.count(_STEP, k):
        pure = np.square(np.square(coarse[j] * near[j]) + np.float32(1e-6)) * lattice.valid
        local[j] = lattice.blur(colours * pure, _REACH) / np.maximum(lattice.blur(pure, _REACH), 1e-30)
        scatter += pure * np.square(colours - local[j]).sum(0)
        mass += pure
    variance = _CAUTION * lattice.blur(scatter, _REACH) / np.maximum(lattice.blur(mass, _REACH), 1e-30)
    sweep(lambda a, b: _update(colours, local, variance, lattice.valid, near, a, b), size, _STEP, unmixing)
    return near


@kernel
def _update(
    colours: np.ndarray,
    local: np.ndarray,
    variance: np.ndarray,
    valid: np.ndarray,
    shares: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """The linear least-squares update of the prior `shares`, in place; exact where two classes meet."""
    k, m = local.shape[:2]
    pulls = np.empty(k)
    for v in range(start, stop):
        if not valid[v]:
            continue
        contrast = variance[v] + _QUIETEST
        for j in range(k):
            pulls[j] = 0.0
        for c in range(m):
            expected = 0.0
            for j in range(k):
                expected += shares[j, v] * local[j, c, v]
            for j in range(k):
                pulls[j] += (local[j, c, v] - expected) * (colours[c, v] - expected)
                contrast += shares[j, v] * (local[j, c, v] - expected) ** 2
        total = 0.0
        for j in range(k):
            shares[j, v] *= max(1 + pulls[j] / contrast, 0.0)
            total += shares[j, v]
        for j in range(k):
            shares[j, v] /= total
