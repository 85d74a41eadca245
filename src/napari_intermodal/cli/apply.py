"""The work of ``intermodal apply``."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..geometry.grid import Grid
from ..geometry.image import Image, on_grid
from ..geometry.series import as_series
from ..geometry.transform import Transform
from ..io.images import OWN, read_image, turns_of, write_image
from ..io.images.turns import Turns
from ..io.transforms.photographs import noted_turns
from ..registration.settings import AffineSettings
from ..registration.stack.coverage import cropped
from ..registration.stack.result import StackRegistration
from ..runtime.errors import InputError
from ..runtime.progress import Progress
from .inputs import states_geometry, with_axes, with_spacing
from .jobs import Apply
from .pictures import moved, preview, side_by_side, views
from .points import Carrier
from .running import Findings
from .transforms import is_itk, load_transforms, open_transform

_DOTS = 256  # the side of a picture of points


def run(job: Apply, folder: Path, progress: Progress) -> Findings:
    """Warp the images and labels, and move the points."""
    if not (job.image or job.labels or job.points):
        raise InputError("There is nothing to apply the transform to. Name images, --labels or --points.")
    transforms = _transforms(job)
    warnings: list[str] = []
    shown: list[Image] = []
    first = transforms[0]
    warper = StackRegistration(transforms, [], [], AffineSettings()) if job.transform.is_dir() else first
    images = [*(job.image or ()), *(job.labels or ())]
    for path, share in zip(images, progress.split([1] * len(images)), strict=True):
        image, ids = _placed(job, path, first.source), path in (job.labels or ())
        warnings += _doubts(image, first.source, path)
        warped = warper.warp_labels(image) if ids else warper.warp(image, fill=job.fill)
        write_image(folder / job.moved_name(path), warped, labels=ids, progress=share)
        shown = shown or [small := preview(image), moved(small, first)]
    for path in job.points or ():
        before, after = _carrier(job, transforms).carry(
            path, folder / job.moved_name(path), in_pixels=job.in_pixels
        )
        shown = shown or [_dots(before, first.source), _dots(after, first.target)]
    n, goal = len(images) + len(job.points or ()), "source" if job.inverse else "target"
    picture = side_by_side({"Before": views(shown[0]), f"On the {goal}": views(shown[1])})
    return Findings(f"Moved {n} file{'s' * (n > 1)} onto the {goal}.", picture, warnings)


def _transforms(job: Apply) -> list[Transform]:
    if job.transform.is_dir():
        found = load_transforms(job.transform)
    else:
        found = [open_transform(job.transform, job.source, job.target)]
    found = [each.inverse() for each in found] if job.inverse else found
    return cropped(found) if job.crop else found


def _placed(job: Apply, path: Path, grid: Grid) -> Image:
    """An image in the world that the transform starts from. One that states no place has its pixels."""
    image = with_axes(read_image(path, scene=job.scene or OWN), job.axes, path)
    stated = states_geometry(image)
    if job.transform.is_dir():
        image = as_series(image)
    if job.spacing or stated or image.grid.ndim != grid.ndim:
        return with_spacing(image, job.spacing, path)
    if image.grid.shape != grid.shape:
        raise InputError(
            f"{path} states no pixel size, and its shape {image.grid.shape} is not the {grid.shape} that the "
            "transform starts from. Check the direction (--inverse), or give its --spacing."
        )
    return image.with_data(list(image.levels), grid)


def _doubts(image: Image, grid: Grid, path: Path) -> Iterator[str]:
    if image.grid.shape == grid.shape and not image.grid.matches(grid):
        yield (
            f"{path.name} has the shape that the transform starts from, but another spacing or position, "
            "which was used. Check the direction (--inverse), and the --spacing that it was registered with."
        )


def _carrier(job: Apply, transforms: list[Transform]) -> Carrier:
    series, files = job.transform.is_dir(), [job.source, job.target]
    saved = job.transform / "0000.npz" if series else job.transform
    noted = [Turns(), Turns()] if is_itk(saved) else noted_turns(saved)
    turns = [turns_of(file) if file else each for file, each in zip(files, noted, strict=True)]
    way = -1 if job.inverse else 1
    return Carrier(transforms, series, turns[::way], files[::way])


def _dots(points: np.ndarray, grid: Grid) -> Image:
    """Points in a grid's field of view; in 3D, each shows in all three middle planes."""
    small = grid.resized(np.maximum(np.rint(_DOTS * grid.extent / grid.extent.max()), 1).astype(int))
    at = np.rint(small.to_index(points)).astype(int)
    at, dots = at[((at >= 0) & (at < small.shape)).all(1)], np.zeros(small.shape, np.uint8)
    dots[tuple(at.T)] = 1
    for axis in range(3) if grid.ndim == 3 else ():
        dots[tuple(np.where(np.arange(3) == axis, small.shape[axis] // 2, at).T)] = 1
    return on_grid(dots, small)
