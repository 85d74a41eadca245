"""The global search: for each angle and scale, the information that every shift shares, at once by FFT.

The images are compared by their whitened detail, whose squared correlations add up to its mutual information
while that is small. Unlike a histogram of grey levels, this is not satisfied by matching outlines alone.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from ...geometry.grid import Grid, homogeneous, rotation
from ...geometry.interpolate import interpolate, lattice
from ...geometry.pixels import Pixels, pitch_for
from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from ..pair.pair import Pair, Side
from .motion import THIN, frame_of

Found = tuple[float, np.ndarray]
"""A score, and the matrix from the target's world to the source's."""

_N_FEATURES = 3
_SMALLER_PIXELS = {2: 40**2, 3: 18**3}
_LARGER_PIXELS = {2: 128**2, 3: 36**3}
_ANGLE_STEP = {2: 12.0, 3: 20.0}
_BATCH = {2: 10, 3: 2}


def turns(grid: Grid, max_angle: float, mirror: bool) -> list[np.ndarray]:
    """Rotations of a grid's world by up to `max_angle` degrees, evenly spread; thin stacks turn in plane."""
    thick = [axis for axis in range(grid.ndim) if grid.shape[axis] >= THIN]
    found = [np.eye(grid.ndim)]
    if len(thick) == 3:
        found = list(Rotation.from_rotvec(_rotation_vectors(max_angle), degrees=True).as_matrix())
    elif len(thick) == 2:
        n = math.ceil(max_angle / _ANGLE_STEP[2])
        for angle in np.radians(np.linspace(-max_angle, max_angle, 2 * n + 1)[max_angle == 180 :]):
            if abs(angle) > 1e-9:
                found.append(np.eye(grid.ndim))
                found[-1][np.ix_(thick, thick)] = rotation(angle)
    if mirror:
        flips = [np.diag(np.where(np.arange(grid.ndim) == axis, -1, 1)) for axis in thick[::-1]]
        found += [turn @ flip for flip in flips[: 1 if max_angle == 180 else 3] for turn in found]
    axes = frame_of(grid)[:-1, :-1]
    return [axes @ turn @ axes.T for turn in found]


def search(
    pair: Pair, poses: Sequence[tuple[float, list[np.ndarray]]], progress: Progress
) -> list[np.ndarray]:
    """Each pose with its best shift, as a matrix from the target's world to the source's, best first.

    `poses` pairs each scale, in source units for a target unit, with the turns to try at that scale.
    """
    progress("Searching for the start")
    parallel_map(Side.features, (pair.source, pair.target))
    shifters = [_Shifter(pair, scale) for scale, _ in poses]
    size = _BATCH[pair.target.grid.ndim]
    batches = [
        (shifter, np.array(rotations[first : first + size]))
        for shifter, (_, rotations) in zip(shifters, poses, strict=True)
        for first in range(0, len(rotations), size)
    ]
    found: list[Found] = []
    for group in progress.count("Searching for the start", math.ceil(len(batches) / 32)):
        results = parallel_map(lambda batch: batch[0].best(batch[1]), batches[32 * group : 32 * group + 32])
        found += itertools.chain.from_iterable(results)
    return [matrix for _, matrix in sorted(found, key=lambda entry: -entry[0])]


def _rotation_vectors(max_angle: float) -> np.ndarray:
    """A body-centred lattice, which covers a ball with the fewest points."""
    step = 1.5 * _ANGLE_STEP[3] if max_angle > 45 else 2 * max(max_angle, 1e-6) / math.sqrt(3)
    cube = np.array(list(itertools.product(range(-6, 7), repeat=3)), float)
    points = step * np.vstack([cube, cube + 0.5])
    return points[np.linalg.norm(points, axis=1) <= max_angle + 1e-9]


class _Shifter:
    """At one scale: the larger image stands still, and the smaller one is turned and shifted over it."""

    def __init__(self, pair: Pair, scale: float) -> None:
        ndim = pair.target.grid.ndim
        self._swapped = np.prod(pair.source.grid.extent / scale) > np.prod(pair.target.grid.extent) * 1.001
        still, moving = (pair.source, pair.target) if self._swapped else (pair.target, pair.source)
        self._scale = 1 / scale if self._swapped else scale
        pitch = max(
            pitch_for(moving.grid, _SMALLER_PIXELS[ndim]) / self._scale,
            pitch_for(still.grid, _LARGER_PIXELS[ndim]),
        )
        fixed, turning = still.detail(pitch), moving.detail(pitch * self._scale)
        self._grid, self._moving, self._features = fixed.grid, turning.grid, _whitened(turning)
        # Half the moving image as padding: a shift then wraps around only where the overlap is under half.
        room = np.minimum(turning.grid.extent.max() / self._scale / fixed.grid.spacing, fixed.grid.shape)
        self._shape = tuple(fft.next_fast_len(int(n), True) for n in fixed.grid.shape + room * 0.5 + 1e-6)
        self._axes = tuple(range(-ndim, 0))
        self._spectra = fft.rfftn(_whitened(fixed), self._shape, self._axes).conj()
        self._size = fixed.valid.sum()

    def best(self, rotations: np.ndarray) -> list[Found]:
        """The best shift for each of (n, ndim, ndim) rotations."""
        grid, shape, moving = self._grid, np.array(self._shape), self._moving
        margin = (shape - grid.shape) // 2
        linears = self._scale * (rotations.mT if self._swapped else rotations) @ grid.affine[:-1, :-1]
        middle = margin + (np.array(grid.shape) - 1) / 2
        canvases = [homogeneous(linear, moving.centre - linear @ middle) for linear in linears]
        at = np.stack([lattice(to_moving, self._shape) for to_moving in moving.from_world @ canvases], 1)
        scores = self._scores(interpolate(self._features, at, outside=0)).reshape(len(canvases), -1)
        shifts = np.transpose(np.unravel_index(scores.argmax(1), self._shape))
        shifts = (shifts - margin + shape // 2) % shape - shape // 2 + margin
        moved = [homogeneous(np.eye(grid.ndim), shift) for shift in shifts]
        matrices = np.array(canvases) @ moved @ grid.from_world
        return list(
            zip(scores.max(1).tolist(), np.linalg.inv(matrices) if self._swapped else matrices, strict=True)
        )

    def _scores(self, turned: np.ndarray) -> np.ndarray:
        """The overlap times the sum of squared correlations, over the images' mean size, for every shift."""
        spectra = fft.rfftn(turned, axes=self._axes)
        overlap = fft.irfftn(spectra[0] * self._spectra[0], self._shape, self._axes)
        scores = np.zeros_like(overlap)
        for feature in self._spectra[1:]:
            sums = fft.irfftn(spectra[1:] * feature, self._shape, self._axes, overwrite_x=True)
            scores += np.einsum("f...,f...->...", sums, sums)
        size = np.maximum(turned[0].sum(self._axes, keepdims=True), 1)
        # A sliver of overlap can correlate well by luck, so it counts as more than it is.
        return scores / ((overlap + 0.25 * np.minimum(size, self._size)) * np.sqrt(size * self._size))


def _whitened(detail: Pixels) -> np.ndarray:
    """The mask, then the main uncorrelated parts of the detail, softened so that no one edge decides."""
    flat = (detail.values * detail.valid).reshape(len(detail.values), -1)
    flat /= flat.std(1, keepdims=True) + 1e-4
    variances, axes = np.linalg.eigh(flat @ flat.T / detail.valid.sum())
    white = (axes[:, -_N_FEATURES:] / np.sqrt(variances[-_N_FEATURES:] + 1e-2)).T @ flat
    white /= np.sqrt(1 + 0.3 * (white**2).sum(0))
    white /= np.sqrt((white**2).sum() / detail.valid.sum()) + 1e-9
    return np.concatenate([detail.valid[None], white.reshape(-1, *detail.grid.shape)], dtype=np.float32)
