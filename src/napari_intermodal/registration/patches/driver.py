"""Cover the target with ever smaller patches, and blend each one's affine map into the field."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...geometry.field import Field
from ...geometry.grid import Grid, homogeneous
from ...geometry.image import Image, on_grid
from ...geometry.pixels import Pixels
from ...geometry.transform import Transform
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from ..pair.fields import shifts_on, with_shifts
from ..pair.pair import Deformation, Pair, Preview
from ..pair.pyramid import magnification
from .level import Level
from .placement import Placement
from .settings import PatchSettings

_USUAL_LEVELS = 4  # each level takes four times as long as the last
_FIRST_RADIUS = 0.375  # of the image's side, so that two overlapping patches span it
_USUAL_RADIUS, _MIN_RADIUS = 8, 2  # of the smallest patches, in the target's pixels
_WORKING_RADIUS = 14  # a level's pixels are sized so that a patch's radius spans this many
_MIN_SIDE = 128  # pixels; coarser levels blur edges so much that they mislead


@dataclass(frozen=True, eq=False)
class PatchLevel:
    """The patches of one level, in the order in which they were tried.

    Attributes
    ----------
    moran : Image
        Moran's I of the target in a window of a patch's size, in the target's world.
    centres : (n, 2) ndarray
        In the target's world coordinates.
    radii : (n,) ndarray
        In world units.
    kept : (n,) ndarray of bool
        Whether the patch was blended into the field.
    """

    moran: Image
    centres: np.ndarray
    radii: np.ndarray
    kept: np.ndarray


def completed(settings: PatchSettings, pair: Pair) -> PatchSettings:
    """Fill in what follows from the pair, and refuse a volume."""
    grid = pair.target.grid
    if grid.ndim != 2:
        raise InputError("The method 'patches' registers 2D images only. For volumes, use method='hmm'.")
    first = _radius(grid, 0) / math.sqrt(grid.spacing.prod())
    usual, most = (max(int(1 + math.log2(first / last) + 1e-6), 1) for last in (_USUAL_RADIUS, _MIN_RADIUS))
    return settings.replace(levels=min(settings.levels or min(usual, _USUAL_LEVELS), most))


def deform(
    pair: Pair, start: Transform, settings: PatchSettings, progress: Progress, preview: Preview
) -> Deformation:
    """Register a pair from its start, with settings that are `completed`."""
    depths, rng = range(settings.levels or 1), np.random.default_rng(0)
    change, shown = None, []
    for depth, share in zip(depths, progress.split([3.0**depth for depth in depths]), strict=True):
        share("Placing patches")
        radius = _radius(pair.target.grid, depth)
        source, target = _images(pair, start, radius)
        given = _shifts_on(target.grid, start.field)
        shifts, stiffening = (
            given + _shifts_on(target.grid, change),
            settings.stiffening ** (depths[-1] - depth),
        )
        level = Level(source, target, start.matrix, shifts, settings, stiffening)
        shown.append(_cover(level, Placement(target, radius), settings, rng, share))
        change = Field((level.shifts - given).astype(np.float32), target.grid)
        transform = _changed(start, change)
        preview(transform)
    return Deformation(
        transform, settings.replace(bending_weight=level.bending_weight), details={"levels": shown}
    )


def _cover(
    level: Level, placement: Placement, settings: PatchSettings, rng: np.random.Generator, progress: Progress
) -> PatchLevel:
    sweeps = [
        placement.draw(settings.placement, rng)
        for _ in progress.span(0, 0).count("Placing patches", settings.sweeps)
    ]
    centres, radii = (np.concatenate(each) for each in zip(*sweeps, strict=True))
    kept = [level.improve(centres[k], radii[k]) for k in progress.count("Fitting patches", len(radii))]
    moran = on_grid(placement.moran.astype(np.float32), placement.grid)
    return PatchLevel(moran, centres, radii, np.array(kept, bool))


def _images(pair: Pair, start: Transform, radius: float) -> tuple[Pixels, Pixels]:
    """The source and the target at the resolution for patches of this radius."""
    coarsest = math.sqrt(pair.target.grid.extent.prod()) / _MIN_SIDE
    pitch = max(min(radius / _WORKING_RADIUS, coarsest), pair.target.signal.pitch)
    return pair.source.signal.at(pitch * magnification(start.matrix)), pair.target.signal.at(pitch)


def _radius(grid: Grid, depth: int) -> float:
    """In world units. The first level of the pyramid has about four patches, the next sixteen."""
    return _FIRST_RADIUS * math.sqrt(grid.extent.prod()) / 2**depth


def _shifts_on(grid: Grid, field: Field | None) -> np.ndarray:
    """Like `shifts_on`, but slopes continue past the field's border, where a kink would count as bending."""
    if field is not None:
        rim = math.ceil((grid.spacing / field.grid.spacing).max())
        shifts = np.pad(field.shifts, [(0, 0), (rim, rim), (rim, rim)], "reflect", reflect_type="odd")
        field = Field(shifts, Grid(shifts.shape[1:], field.grid.affine @ homogeneous(np.eye(2), -rim)))
    return shifts_on(grid, field)


def _changed(start: Transform, change: Field) -> Transform:
    """The start with a change added to its field, on the finer of their grids so that no detail is lost."""
    fields = [change] if start.field is None else [change, start.field]
    grid = min((field.grid for field in fields), key=lambda grid: grid.spacing.prod())
    return with_shifts(start, np.sum([shifts_on(grid, field) for field in fields], 0), grid)
