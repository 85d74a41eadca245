"""Measure how far an image is blurred beyond its voxels, and undo that where the classes are even enough."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import pdist

from ..geometry.sampling import draw_indices
from ..mixture import Mixture
from ..runtime.progress import SILENT, Progress
from .lattice import Lattice

_N_SAMPLES = 100_000  # voxels, of which a hundred then lie above the quantile below
_STEEPEST = 0.999  # the quantile that stands for the steepest slope, which may be a hot pixel's
_OWN_VARIANCE = 1 / 12 + 1 / 3  # what a voxel's width and a central difference add to a sharp edge
_LEAST_BLUR = 0.7  # less than this comes with any sampling or interpolation
_STEEP = 0.5  # the share of the steepest slope from which a voxel is the middle of an edge
_STEPS = (1, 6)  # of deconvolution, the fewest and the most; each costs a blur, and adds noise
_INSIDE = 0.97  # the valid share of a voxel's surround; at the mask's rim, blurring is one-sided
_LEAST_LOSS = 0.1  # of an edge's squared slope; it bounds the measured blur at about 3 pixels
_UNDONE = 0.9  # of the measured blur, since too much does more harm than too little
_NOISE_AT_EDGES = 2  # times the noise is the least spread, since smoothing leaves most of it at the edges


def measure_blur(lattice: Lattice, values: np.ndarray, progress: Progress = SILENT) -> float:
    """The standard deviation of the blur, from how much a known blur flattens the steepest edges."""
    progress("Measuring blur")
    inside = lattice.blur(lattice.valid, 1.0)
    drawn = draw_indices(lattice.valid & (inside >= _INSIDE * inside.max()), _N_SAMPLES)
    before = lattice.slopes(values)[drawn]
    progress("Measuring blur", 0.4)
    after = lattice.slopes(lattice.averager(1.0)(values))[drawn]
    steepest = before >= _STEEP * np.quantile(before, _STEEPEST)
    kept = np.median(after[steepest] / np.maximum(before[steepest], 1e-6)) ** 2
    return round(float(np.sqrt(max(kept / max(1 - kept, _LEAST_LOSS) - _OWN_VARIANCE, 0))), 2)


def blur_to_undo(measured: float, pure: Mixture, noise: np.ndarray) -> float:
    """Most of the `measured` blur; 0 if it would not pay."""
    pays = measured >= _LEAST_BLUR and _affordable_steps(pure, noise) >= _STEPS[0]
    return round(_UNDONE * measured, 2) if pays else 0.0


def sharpen(
    lattice: Lattice,
    values: np.ndarray,
    pure: Mixture,
    noise: np.ndarray,
    blur: float,
    progress: Progress = SILENT,
) -> np.ndarray:
    """Deconvolve by Van Cittert's steps with momentum. Staying between the classes prevents ringing."""
    low, high = (bound(pure.means, axis=0)[:, None].astype(np.float32) for bound in (np.min, np.max))
    average, sharp, ahead = lattice.averager(blur), values, values
    for turn in progress.count("Undoing blur", int(np.clip(_affordable_steps(pure, noise), *_STEPS))):
        before, sharp = sharp, np.clip(ahead + values - average(ahead), low, high) * lattice.valid
        ahead = sharp + turn / (turn + 3) * (sharp - before)
    return sharp


def _affordable_steps(pure: Mixture, noise: np.ndarray) -> float:
    """Each step adds the classes' texture once more, which must stay small beside the gaps between them."""
    spread = np.sqrt(np.linalg.eigvalsh(pure.covariances)[:, -1]).mean()
    spread = max(spread, _NOISE_AT_EDGES * noise.max())
    return float(pdist(pure.means).min() / spread / 2 - 1)
