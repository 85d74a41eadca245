"""The work of ``intermodal channels``."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..geometry.grid import Grid
from ..geometry.image import Image
from ..geometry.series import split_channels, take_frame
from ..io.images import write_image
from ..io.tables.table import write_table
from ..registration.stack.channels import ChannelAlignment, align_channels
from ..runtime.errors import InputError
from ..runtime.progress import Progress
from .inputs import channel_list, open_image
from .jobs import AlignChannels
from .pictures import in_hues, preview, side_by_side, views
from .running import Findings
from .transforms import load_transforms, save_transforms

_PREFIX = "channel-"  # so that `apply` cannot take the folder for a stack's


def run(job: AlignChannels, folder: Path, progress: Progress) -> Findings:
    """Measure the channels or take what was measured, and write the image, the transforms and the shifts."""
    image = _open(job, job.image, job.scene)
    found = _alignment(job, image, progress.span(0, 0.7))
    aligned = found.warp(image, fill=job.fill, crop=job.crop)
    write_image(folder / job.image_name("aligned"), aligned, progress=progress.span(0.7, 1))
    save_transforms(folder / "channel-transforms", found.transforms, _PREFIX)
    grid, n = found.transforms[0].target, len(found.transforms)
    axes, unit = "zyx"[-grid.ndim :], grid.unit or "pixels"
    columns = {"channel": found.channel_names or range(n), **dict(zip(axes, found.shifts.T, strict=True))}
    zooms = {f"magnification {axis}": each for axis, each in zip(axes, found.magnifications.T, strict=True)}
    write_table(folder / "shifts.csv", columns | {"unit": [unit] * n} | zooms)
    shift, zoom = np.linalg.norm(found.shifts, axis=1).max(), np.abs(found.magnifications - 1).max()
    summary = (
        f"Aligned {image.n_channels} channels. "
        f"The largest shift is {shift:.3g} {unit}, and sizes differ by up to {zoom:.2%}."
    )
    picture = side_by_side({"Before: a colour a channel": _coloured(image), "After": _coloured(aligned)})
    warnings = [*found.warnings, *_doubts(image.grid, grid)]
    return Findings(summary, picture, warnings, details={"skipped": found.skipped})


def _open(job: AlignChannels, path: Path, scene: int = 0) -> Image:
    image = open_image(path, job.spacing, job.axes if path == job.image else job.beads_axes, scene)
    if image.channel_axis is None:
        option = "--axes" if path == job.image else "--beads-axes"
        raise InputError(
            f"{path} has one channel. If one of its axes holds the channels, name it with {option}."
        )
    return image


def _alignment(job: AlignChannels, image: Image, progress: Progress) -> ChannelAlignment:
    if job.transforms:
        if job.beads or job.reference:
            raise InputError("--transforms holds a finished measurement. Leave out --beads and --reference.")
        return ChannelAlignment(load_transforms(job.transforms, _PREFIX))
    measured = _open(job, job.beads) if job.beads else image
    reference, *others = channel_list(job.reference, measured) or [0]
    if others:
        raise InputError(f"The reference cannot be {job.reference!r}. Name one channel.")
    return align_channels(measured, reference, progress=progress)


def _doubts(image: Grid, measured: Grid) -> Iterator[str]:
    plane, other = (Grid(grid.shape[-2:], grid.affine[-3:, -3:], grid.unit) for grid in (image, measured))
    if image.placed and not plane.matches(other):
        yield (
            "The image covers another field than the one that was measured, so the files' origins say "
            "where it lies. If they are not true, a difference in magnification leaves a shift."
        )


def _coloured(image: Image) -> list[np.ndarray]:
    return in_hues([views(preview(channel)) for channel in split_channels(take_frame(image, 0))])
