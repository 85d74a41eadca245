"""What a method finds on the lattice, and the result that is made of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..mixture import maximise
from .brightness import tails, to_intensities
from .checks import Doubt
from .hmm import Hmm
from .lattice import Lattice
from .model import ClassModel, Parts
from .regions import connect, settle_boundaries, watershed
from .result import Classification
from .scan import Scan
from .settings import AnySettings
from .taught.looks import Looks

_PURITY = 8  # the power of the memberships that leaves only the nearly pure voxels


@dataclass(frozen=True, eq=False)
class Fit:
    """The parts that a method found.

    Attributes
    ----------
    memberships : (n_parts, lattice.size) ndarray
    hmm : Hmm
        On the scale of the `scan`.
    scan : Scan
        With the values as the watershed sees them; with a `floor`, in optical density.
    settings : UnmixingSettings or RegionHmmSettings
    floor, looks
        As in `Parts`.
    """

    memberships: np.ndarray
    hmm: Hmm
    scan: Scan
    settings: AnySettings
    floor: np.ndarray | None = None
    looks: Looks | None = None


def measured_classes(scan: Scan, memberships: np.ndarray) -> Hmm:
    """The Gaussians of the classes' nearly pure voxels, and how often one class follows another."""
    here = memberships[:, scan.drawn].astype(float)
    pairs = here @ memberships[:, scan.drawn + 1].T + 1  # no transition is ever impossible
    return Hmm(maximise(scan.samples, here**_PURITY), pairs / pairs.sum(1, keepdims=True))


def as_result(scan: Scan, fit: Fit, method: str, doubts: list[Doubt]) -> Classification:
    """A class for each part, in the intensities of the `scan` as it was read."""
    own = to_intensities(fit.hmm, fit.scan.scale)
    means, covariances = own.mixture.means, own.mixture.covariances
    if fit.floor is not None:
        light = np.exp(means)
        means, covariances = light - fit.floor, covariances * light[:, :, None] * light[:, None]
    plain = fit.floor is None and fit.looks is None
    model = ClassModel(
        method,
        means,
        covariances,
        own.transitions,
        _tails=scan.scale.offset + scan.scale.gain * tails(scan.samples),
        _parts=None if plain else Parts(np.arange(len(means)), own, fit.floor, fit.looks),
    )
    weights = fit.memberships[:, scan.drawn].astype(float) ** _PURITY + 1e-30
    deviations = (scan.scale.apply(scan.samples.astype(float)) - means[:, :, None]) ** 2 * weights[:, None]
    return Classification(
        scan.lattice.to_image(fit.memberships),
        scan.grid,
        means,
        np.sqrt(deviations.sum(2) / weights.sum(1, keepdims=True)),
        model,
        fit.settings,
        list(map(str, doubts)),
        _find_regions=partial(_regions, scan.lattice, fit.scan.values, method == "rbhmm"),
        _doubts=tuple(doubts),
    )


def grouped(result: Classification, groups: np.ndarray) -> Classification:
    """Add up the parts, of which `groups` has each one's class."""
    if np.array_equal(groups, np.arange(len(groups))):
        return result
    merged = result.merged([np.flatnonzero(groups == k).tolist() for k in range(groups.max() + 1)])
    return replace(merged, model=replace(merged.model, names=(), colours=()))


def _regions(lattice: Lattice, values: np.ndarray, settled: bool) -> np.ndarray:
    basins = watershed(lattice, values)
    if settled:
        basins = settle_boundaries(lattice, values, connect(lattice, values, basins))
    return lattice.to_image(basins + 1)
