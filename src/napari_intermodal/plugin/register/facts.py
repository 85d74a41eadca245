"""The lines of a registration's summary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...geometry.field import jacobian_of_shifts
from ...geometry.grid import Grid, apply_affine
from ...geometry.image import Image
from ...geometry.pixels import grid_within
from ...geometry.transform import Transform, identity
from ...registration.result import Registration
from ...runtime.errors import InputError
from ..wording import length_text, rough_length_text

_DICE_PIXELS = 1 << 24  # at most; larger labels are compared on a coarser grid
_SAMPLES = 1 << 13  # points at which lengths are measured


def series_facts(transforms: Sequence[Transform], n_skipped: int) -> list[str]:
    """The number of frames, and how far they moved."""
    return [f"{len(transforms)} frames" + f", {n_skipped} bridged" * bool(n_skipped), *movement(transforms)]


def pair_facts(result: Registration, placed: bool) -> list[str]:
    """How far the source moved and bent, and how sure that is."""
    facts = [*movement([result.transform]), *_sureness(result)]
    return facts + ["Started from where the source lay"] * placed


def movement(transforms: Sequence[Transform]) -> list[str]:
    """The usual and the largest move, and for fields the largest bend and the share that folds."""
    grid = transforms[0].target
    whole, bent = np.concatenate([_shifts(each) for each in transforms], axis=1)
    usual, most, bend = (rough_length_text(x, grid) for x in (np.median(whole), whole.max(), bent.max()))
    facts = [f"Moved by {usual}" + f", in places by {most}" * (most != usual)]
    if folded := [
        (jacobian_of_shifts(t.field.shifts) <= 0).mean() for t in transforms if t.field is not None
    ]:
        folds = f"{100 * max(folded):.2g}% folded" if any(folded) else "no folds"
        unbent = bend == rough_length_text(0, grid)
        facts.append("Not bent" if unbent else f"Bent by up to {bend}, {folds}")
    return facts


def landmark_error(transform: Transform, source: np.ndarray, target: np.ndarray) -> str:
    """The median distance between check points, before and after, and the largest that is left."""
    if len(source) != len(target) or not len(source):
        raise InputError(
            f"There are {len(source)} source check points and {len(target)} target check points. "
            "Give each point its partner, in the same order."
        )
    before, after = (
        np.linalg.norm(each.source_to_target(source) - target, axis=1)
        for each in (identity(transform.source, transform.target), transform)
    )
    said = [
        length_text(float(value), transform.target)
        for value in (np.median(before), np.median(after), after.max())
    ]
    return "Check points, median {} → {}, at most {}".format(*said)


def label_overlap(transform: Transform, source: Image, target: Image) -> str:
    """The mean Dice of the ids that both have, before and after."""
    grid = grid_within(transform.target, _DICE_PIXELS)
    fixed = np.asarray(identity(target.grid, grid).warp_labels(target).data)
    scores = [
        _mean_dice(np.asarray(replace(each, target=grid).warp_labels(source).data), fixed)
        for each in (identity(transform.source, transform.target), transform)
    ]
    return "Dice {:.2f} → {:.2f}".format(*scores)


def lie_in(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Which of (n, ndim) world points fall on a pixel of the grid."""
    at = grid.to_index(points)
    return ((at >= -0.5) & (at <= np.array(grid.shape) - 0.5)).all(1)


def _mean_dice(moved: np.ndarray, fixed: np.ndarray) -> float:
    """Labels that share no id count as one foreground."""
    if moved.shape != fixed.shape:
        raise InputError("The check labels have other axes than the images. Choose labels of their shape.")
    sizes = [
        dict(zip(*np.unique(x[x != 0], return_counts=True), strict=True))
        for x in (moved, fixed, fixed[moved == fixed])
    ]
    if shared := sizes[0].keys() & sizes[1].keys():
        return float(np.mean([2 * sizes[2].get(i, 0) / (sizes[0][i] + sizes[1][i]) for i in shared]))
    total = int(np.count_nonzero(moved) + np.count_nonzero(fixed))
    return float(2 * np.count_nonzero((moved != 0) & (fixed != 0)) / max(total, 1))


def _sureness(result: Registration) -> list[str]:
    """Over the part of the target where the images show something."""
    if result.agreement is None:
        return []
    grid = grid_within(result.agreement.grid, _SAMPLES)
    agreement = np.asarray(identity(result.agreement.grid, grid).warp(result.agreement).data)
    if not (seen := np.isfinite(agreement)).any():
        return []
    if result.uncertainty is None:
        return [f"The images confirm {(agreement[seen] > 0.5).mean():.0%} of what they show"]
    radii = np.asarray(identity(result.uncertainty.grid, grid).warp(result.uncertainty).data)[seen]
    usual, worst = (rough_length_text(x, result.transform.target) for x in np.percentile(radii, (50, 95)))
    return [f"Error under {usual}" + f", in places {worst}" * (worst != usual)]


def _shifts(transform: Transform) -> np.ndarray:
    """The (2, n) lengths of the move and of its bend, in the target's world, where the source covers it."""
    points = grid_within(transform.target, _SAMPLES).points().reshape(-1, transform.target.ndim)
    found = transform.target_to_source(points)
    matrices = identity(transform.source, transform.target).matrix, transform.matrix
    lengths = np.array(
        [np.linalg.norm(apply_affine(np.linalg.inv(m), found) - points, axis=1) for m in matrices]
    )
    covered = lie_in(transform.source, found)
    return lengths[:, covered] if covered.any() else lengths
