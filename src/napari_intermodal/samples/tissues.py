"""A generated scan whose tissue fractions are known exactly."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..geometry.filters import blur, regrid
from ..geometry.image import Image

NAMES = ("fluid", "grey matter", "white matter")
MEANS = (40.0, 110.0, 160.0)  # of the pure tissues, in the order of a T1 scan
_SUBVOXELS = (-1 / 3, 0, 1 / 3)  # along each axis: where in a voxel the tissues are counted


def tissue_scan(
    shape: Sequence[int] = (64, 96, 80),
    *,
    spacing: Sequence[float] | float = 1.5,
    noise: float = 6.0,
    shading: float = 0.15,
    seed: int = 0,
) -> tuple[Image, Image]:
    """A brain-like body: a folded grey sheet around a white core with two cavities, in fluid.

    Parameters
    ----------
    shape : sequence of int
        Two or three sides. The body fills the field of view.
    spacing : float or sequence of float
        In millimetres.
    noise : float
        The standard deviation of the Gaussian noise; the pure tissues are at 40, 110 and 160.
    shading : float
        How far the gain strays from 1 at the ends of the last axis.
    seed : int

    Returns
    -------
    scan : Image
        float32.
    fractions : Image
        ``(3, *shape)`` float32, with a channel for each tissue, darkest first.
    """
    rng = np.random.default_rng(seed)
    axes = np.meshgrid(*(np.linspace(-1, 1, n + 2, dtype=np.float32)[1:-1] for n in shape), indexing="ij")
    step = np.broadcast_to(spacing, len(shape))
    folds = blur(rng.standard_normal(tuple(shape), np.float32), 3 * step.min() / step)
    depth = 0.85 - np.sqrt(sum(axis**2 for axis in axes)) + 0.09 * folds / folds.std()
    cavity = 0.14 - np.sqrt(sum((axis / 2) ** 2 for axis in axes[:-1]) + (np.abs(axes[-1]) - 0.2) ** 2)
    fractions = _fractions(np.stack([depth, cavity]))
    gain = 1 + shading * (axes[-1] + 0.3 - axes[-2] ** 2)
    scan = np.tensordot(MEANS, fractions, 1) * gain + rng.normal(0, noise, tuple(shape))
    return (
        Image(scan.astype(np.float32), spacing=step, unit="mm"),
        Image(fractions, spacing=step, unit="mm", channel_axis=0, channel_names=NAMES),
    )


def _fractions(fields: np.ndarray) -> np.ndarray:
    """Count the tissues at several points inside each voxel."""
    shape = fields.shape[1:]
    counts = np.zeros((len(NAMES), *shape), np.float32)
    for offset in itertools.product(_SUBVOXELS, repeat=len(shape)):
        depth, cavity = regrid(fields, shape, 1, offset)
        fluid, core = (depth < 0) | (cavity > 0), depth > 0.17
        counts += [fluid, ~fluid & ~core, ~fluid & core]
    return counts / len(_SUBVOXELS) ** len(shape)
