"""The global search: for each angle and scale, the mutual information of every shift at once, by FFT."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from ...geometry.grid import Grid, homogeneous
from ...geometry.interpolate import interpolate, lattice
from ...geometry.pixels import Pixels, pitch_for
from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from ..pyramid import Pyramid
from .information import quantised
from .motion import THIN, frame_of

Found = tuple[float, np.ndarray]
"""A score, and the matrix from the target's world to the source's."""

_CLASSES = 4
_SMALLER_PIXELS = {2: 36**2, 3: 15**3}
_LARGER_PIXELS = {2: 128**2, 3: 36**3}
_ANGLE_STEP = {2: 12.0, 3: 20.0}
_BATCH = 6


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
                found[-1][np.ix_(thick, thick)] = [
                    [np.cos(angle), -np.sin(angle)],
                    [np.sin(angle), np.cos(angle)],
                ]
    if mirror:
        flips = [np.diag(np.where(np.arange(grid.ndim) == axis, -1, 1)) for axis in thick[::-1]]
        found += [turn @ flip for flip in flips[: 1 if max_angle == 180 else 3] for turn in found]
    axes = frame_of(grid)[:-1, :-1]
    return [axes @ turn @ axes.T for turn in found]


def search(
    source: Pyramid, target: Pyramid, poses: Sequence[tuple[float, list[np.ndarray]]], progress: Progress
) -> list[Found]:
    """The best shift for each pose, best first.

    `poses` pairs each scale, in source units for a target unit, with the turns to try at that scale.
    """
    shifters = parallel_map(lambda pose: _Shifter(source, target, pose[0]), poses)
    batches = [
        (shifter, rotations[first : first + _BATCH])
        for shifter, (_, rotations) in zip(shifters, poses, strict=True)
        for first in range(0, len(rotations), _BATCH)
    ]
    found: list[Found] = []
    for group in progress.count("Searching for the start", math.ceil(len(batches) / 16)):
        results = parallel_map(lambda batch: batch[0].best(batch[1]), batches[16 * group : 16 * group + 16])
        found += itertools.chain.from_iterable(results)
    return sorted(found, key=lambda entry: -entry[0])


def _rotation_vectors(max_angle: float) -> np.ndarray:
    """A body-centred lattice, which covers a ball with the fewest points."""
    step = 1.5 * _ANGLE_STEP[3] if max_angle > 45 else 2 * max(max_angle, 1e-6) / math.sqrt(3)
    cube = np.array(list(itertools.product(range(-6, 7), repeat=3)), float)
    points = step * np.vstack([cube, cube + 0.5])
    return points[np.linalg.norm(points, axis=1) <= max_angle + 1e-9]


class _Shifter:
    """At one scale: the larger image stands still, and the smaller one is turned and shifted over it."""

    def __init__(self, source: Pyramid, target: Pyramid, scale: float) -> None:
        ndim = target.grid.ndim
        self._swapped = np.prod(source.grid.extent / scale) > np.prod(target.grid.extent) * 1.001
        still, moving = (source, target) if self._swapped else (target, source)
        self._scale = 1 / scale if self._swapped else scale
        pitch = max(
            pitch_for(moving.grid, _SMALLER_PIXELS[ndim]) / self._scale,
            pitch_for(still.grid, _LARGER_PIXELS[ndim]),
        )
        fixed, self._moving = still.at(pitch), moving.at(pitch * self._scale)
        self._grid, self._classes = fixed.grid, _one_hot(self._moving)
        # Half the moving image as padding: a shift then wraps around only where the overlap is under half.
        room = np.minimum(self._moving.grid.extent.max() / self._scale / fixed.grid.spacing, fixed.grid.shape)
        self._shape = tuple(fft.next_fast_len(int(n), True) for n in fixed.grid.shape + room * 0.5 + 1e-6)
        self._axes = tuple(range(-ndim, 0))
        self._spectra = fft.rfftn(_one_hot(fixed), self._shape, self._axes)
        self._size = fixed.valid.sum()

    def best(self, rotations: list[np.ndarray]) -> list[Found]:
        """The best shift for each rotation."""
        return [self._best(rotation.T if self._swapped else rotation) for rotation in rotations]

    def _best(self, rotation: np.ndarray) -> Found:
        grid, shape, moving = self._grid, np.array(self._shape), self._moving.grid
        linear = self._scale * rotation @ grid.affine[:-1, :-1]
        middle = (shape - grid.shape) // 2 + (np.array(grid.shape) - 1) / 2
        canvas = homogeneous(linear, moving.centre - linear @ middle)
        turned = interpolate(self._classes, lattice(moving.from_world @ canvas, self._shape), outside=0)
        spectra = fft.rfftn(turned, axes=self._axes)[:, None] * self._spectra.conj()
        nats = _total_information(fft.irfftn(spectra, self._shape, self._axes, overwrite_x=True))
        shift = np.array(np.unravel_index(nats.argmax(), self._shape))
        centred = (shape - grid.shape) // 2
        shift = (shift - centred + shape // 2) % shape - shape // 2 + centred
        matrix = canvas @ homogeneous(np.eye(grid.ndim), shift) @ grid.from_world
        score = float(nats.max() / np.sqrt(self._size * max(turned.sum(), 1)))
        return score, np.linalg.inv(matrix) if self._swapped else matrix


def _one_hot(pixels: Pixels) -> np.ndarray:
    labels = quantised(pixels, _CLASSES)
    return np.array([labels == label for label in range(_CLASSES)], np.float32)


def _total_information(joint: np.ndarray) -> np.ndarray:
    """The overlap times the mutual information, from (classes, classes, *shifts) counts."""
    np.maximum(joint, 1e-3, out=joint)
    rows, columns = joint.sum(1), joint.sum(0)
    total = rows.sum(0)
    joint *= np.log(joint)
    return (
        joint.sum((0, 1)) - (rows * np.log(rows) + columns * np.log(columns)).sum(0) + total * np.log(total)
    )
