"""Follow a film from its frames to their transforms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....geometry.grid import apply_affine, homogeneous
from ....geometry.image import on_grid
from ....geometry.transform import Transform
from ....runtime.progress import Progress
from ....runtime.threads import serial_blas
from ..frames import ANEW, Frame, Link, Linker
from .band import View, noise_variance
from .footage import Footage, Pairing
from .motion import generators, shifted
from .path import stands_still, steadied
from .polish import polish
from .recognise import recognise
from .search import search
from .sensor import Sensor

_BUDGET = 0.25  # of the pixels that a pair may have, since a film keeps many frames in memory
_EMPTY = 0.8  # the share of noise in the detail, above which a frame that matches nothing is taken for blank
_SAME_SCENE = 0.5  # of the correlation that noise alone would leave; serial sections reach less
_SLIGHT_TURN = 0.03  # radians; whether so slight a turn is real, the refinement judges
_MOST_GAPS = 0.3  # of the frames; with more, the series is no film


def follow(
    frames: Sequence[Frame], chosen: int | None, linker: Linker, progress: Progress
) -> tuple[list[Link], list[str]] | None:
    """Each frame's link to the `chosen` one or else the first good one; ``None`` if the series is no film."""
    settings, grid = linker.settings, frames[0].grid
    reading, learning, searching, polishing = progress.split([4, 40, len(frames), 2 * len(frames)])
    with serial_blas():
        footage = Footage(frames, _BUDGET * 1e6 * settings.max_megapixels, chosen, reading)
        if len(footage.keys) < 2:
            return None
        ways = generators(footage.grid, settings.motion or "rigid")
        sensor, warnings = recognise(footage, ways, learning)
        pairing, noise = Pairing(len(frames), list(footage.keys), chosen), np.ones(len(frames))

        def scene(index: int) -> View | None:
            frame = footage[index]
            return frame and sensor(frame)

        def first_look(index: int) -> View | None:
            if (frame := footage[index]) is None:
                return None
            detail = sensor(frame)
            noise[index] = _noise_share(
                frame.values if sensor.pattern is None else frame.values - footage.mean, detail, sensor
            )
            return detail

        shifts, labels = search(first_look, pairing, sensor.band, searching)
        sizes = np.bincount(labels)
        shown = np.flatnonzero((sizes[labels] > 1) | (noise < _EMPTY))
        if sizes.max() < 2 or len(set(labels[shown])) - 1 > max(_MOST_GAPS * len(shown), 1):
            return None
        poses, notes = _joined(shifted(shifts), labels, shown, footage, sensor, linker, searching.span(1, 1))
        found = polish(
            lambda i: scene(i) if i in notes else None, poses, pairing, sensor.band, ways, polishing
        )
    likeness = [
        found.correlations.get((i, i + 1), 0) / max(1 - (noise[i] + noise[i + 1]) / 2, 1 - _EMPTY)
        for i in notes
        if i + 1 in notes
    ]
    if (likeness and np.median(likeness) < _SAME_SCENE) or (chosen is not None and chosen not in notes):
        return None
    middles = (found.poses @ [*(np.array(footage.grid.shape) - 1) / 2, 1])[:, :-1]
    poses = shifted(steadied(middles, found.variances) - middles) @ found.poses
    still = min(notes) if chosen is None else chosen
    matrices = footage.grid.affine @ poses @ np.linalg.inv(poses[still]) @ footage.grid.from_world
    placed = list(notes)
    shifts_only = np.allclose(poses[placed, :-1, :-1], np.eye(grid.ndim))
    unmoved = shifts_only and stands_still(middles[placed], found.variances[placed])
    matrices[placed if unmoved else still] = np.eye(grid.ndim + 1)
    links = [
        Link(Transform(grid, grid, matrix), notes[i]) if i in notes else Link(None)
        for i, matrix in enumerate(matrices)
    ]
    return links, warnings


def _noise_share(values: np.ndarray, detail: View, sensor: Sensor) -> float:
    """How much of the energy of a frame's detail is white noise."""
    noise = sensor.band.noise_gain * np.vdot(detail.weight, noise_variance(values))
    return min(noise / max(np.vdot(detail.weight * detail.values, detail.values), 1e-30), 1)


def _joined(
    poses: np.ndarray,
    labels: np.ndarray,
    shown: np.ndarray,
    footage: Footage,
    sensor: Sensor,
    linker: Linker,
    progress: Progress,
) -> tuple[np.ndarray, dict[int, Sequence[str]]]:
    """Join the groups of frames by the full search for a pair, which also finds a knock that turned the dish.

    Returns the poses, and the warnings of each frame that has one.
    """
    grid, sizes = footage.grid, np.bincount(labels)
    notes: dict[int, Sequence[str]] = dict.fromkeys(np.flatnonzero(labels == sizes.argmax()).tolist(), ())
    poses = poses.copy()

    def image(index: int) -> Frame:
        frame = footage[index]
        assert frame is not None
        values = frame.values if sensor.pattern is None else sensor(frame).values
        return Frame(on_grid(np.where(frame.weight > 0, values, np.nan), grid))

    waiting = set(shown.tolist()) - set(notes)
    while waiting:
        placed, rest = np.array(sorted(notes)), np.array(sorted(waiting))
        after = np.searchsorted(placed, rest)
        nearest = placed[np.clip([after - 1, after], 0, len(placed) - 1)]
        side, k = np.unravel_index(np.abs(nearest - rest).argmin(), nearest.shape)
        new, old = int(rest[k]), int(nearest[side, k])
        group = np.flatnonzero(labels == labels[new]).tolist()
        waiting -= set(group)
        (link,) = linker([(image(new), image(old))], progress)
        if link.transform is None and len(group) == 1:
            continue
        between = link.transform.matrix if link.transform else np.eye(grid.ndim + 1)
        if np.allclose(between[:-1, :-1], np.eye(grid.ndim), rtol=0, atol=_SLIGHT_TURN):
            between = homogeneous(np.eye(grid.ndim), apply_affine(between, grid.centre) - grid.centre)
        pose = grid.from_world @ between @ grid.affine @ poses[old]
        poses[group] = poses[group] @ np.linalg.solve(poses[new], pose)
        notes |= dict.fromkeys(group, ())
        notes[max(new, old) if len(group) > 1 else new] = link.warnings if link.transform else [ANEW]
    return poses, notes
