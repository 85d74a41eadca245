"""Both images' cues at one pitch, on each of the levels on which a place is judged."""

from __future__ import annotations

import numpy as np

from ...geometry.grid import apply_affine
from ...geometry.interpolate import interpolate
from ...geometry.pixels import Pixels
from ...geometry.transform import Transform, sampling_points
from ...runtime.threads import parallel_map
from .blocks import Blocks
from .cues import turned_cues
from .fields import fingerprint
from .pair import Pair
from .pyramid import magnification

LEVELS = {2: (48**2, 96**2, 192**2), 3: (24**3, 44**3)}
"""Pixels of the smaller image. Each level sees other detail, so their evidence adds up."""

CHANCE = 30.0
"""The evidence, in nats, that unrelated images reach less than once in a hundred times at its best place."""

SLIGHT = 23.0
"""The evidence under which a place is a mere guess. Above it, a place is worth following, if not trusting."""

AMPLE = 100.0
"""The evidence that settles a place, with every parameter of an affine map."""

_FINER = 1.2  # than the level before; where the images cannot give that, a level is left out
_MAX_ZOOM = 1.2  # of the larger image's own pixels


def views(pair: Pair, matrix: np.ndarray, depth: int) -> tuple[Pixels, Pixels] | None:
    """The source's and the target's cues on a level, if it adds detail; -1 is coarser than the first."""
    scale, ndim = magnification(matrix), pair.target.grid.ndim
    swapped = not pair.target_is_smaller(scale)
    source, target = pair.source.cues, pair.target.cues
    small, large, scale = (source, target, 1 / scale) if swapped else (target, source, scale)
    finest = small.rung(large.pitch / scale / _MAX_ZOOM)

    def pitch(depth: int) -> float:
        return max(small.pitch_for(LEVELS[ndim][depth] if depth >= 0 else LEVELS[ndim][0] // 2**ndim), finest)

    if depth > 0 and pitch(depth - 1) < _FINER * pitch(depth):
        return None
    found = small.at(pitch(depth)), large.at(large.rung(pitch(depth) * scale))
    return found if swapped else found[::-1]


def overlaid(pair: Pair, transform: Transform, depth: int) -> tuple[Blocks, np.ndarray] | None:
    """On a level: the target's blocks around the source, and their likelihoods under a transform."""

    def compared() -> tuple[Blocks, np.ndarray] | None:
        both = views(pair, transform.matrix, depth)
        return both and _compared(*both, transform)

    return pair.keep(f"overlay {depth}", fingerprint(transform), compared)


def _compared(source: Pixels, target: Pixels, transform: Transform) -> tuple[Blocks, np.ndarray]:
    ndim, last = target.grid.ndim, np.array(target.grid.shape) - 1
    corners = source.grid.to_world(np.argwhere(np.ones([2] * ndim)) * source.grid.shape - 0.5)
    corners = target.grid.to_index(apply_affine(transform.affine, corners)).clip(0, last).round().astype(int)
    target = target.cropped([slice(along.min(), along.max() + 1) for along in corners.T])
    blocks = Blocks(target.grid)
    at = sampling_points(transform, blocks.padded, source.grid.from_world, exact=False).astype(np.float32)
    linear = (source.grid.from_world @ transform.matrix @ target.grid.affine)[:-1, :-1] / target.grid.spacing
    moved = turned_cues(interpolate(source.values, at, outside=0), source.grid.spacing[:, None] * linear)
    return blocks, blocks.likelihoods(target.values, moved)


def evidence_for(pair: Pair, transform: Transform) -> float:
    """That of all levels, in nats."""
    ndim = pair.target.grid.ndim

    def on_level(depth: int) -> float:
        if (found := overlaid(pair, transform, depth)) is None:
            return 0.0
        blocks, likelihoods = found
        return blocks.evidence(blocks.odds(likelihoods), np.zeros((1, ndim)))

    return sum(parallel_map(on_level, range(len(LEVELS[ndim]))[::-1]))
