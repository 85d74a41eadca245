"""The work of ``intermodal register``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from PIL.Image import Image as Picture

from ..geometry.image import Image
from ..geometry.series import take_channels
from ..geometry.transform import Transform, check_fill, identity, restated
from ..io.images import read_image, turns_of, write_image
from ..io.tables.point_list import Backdrop
from ..io.tables.points import open_landmarks, paired
from ..io.transforms.elastix import write_elastix_transform
from ..io.transforms.fields import simple_itk
from ..io.transforms.itk import write_itk_transform
from ..io.transforms.photographs import note_turns, noted_turns
from ..io.transforms.world import both_to_itk
from ..registration.register import register
from ..runtime.errors import InputError
from ..runtime.progress import Progress
from .inputs import channel_list, open_image
from .jobs import Register
from .masks import open_mask
from .pictures import moved, preview, reduced, side_by_side, views
from .running import Findings
from .transforms import is_itk, open_transform

_MAP_PIXELS = 1 << 24  # they are smooth, and would be the largest of a slide's results
_FOR_SLICER = "slicer-field.nrrd"
_AS_SLOW = 5e7  # pixels that take about as long to write as a pair to register, for the progress


def run(job: Register, folder: Path, progress: Progress) -> Findings:
    """Register, and write the transform and the images."""
    whole = open_image(job.source, job.source_spacing, job.source_axes, job.source_scene)
    check_fill(job.fill, whole.data.dtype)
    source = take_channels(whole, channel_list(job.source_channels, whole))
    target = open_image(job.target, job.target_spacing, job.target_axes, job.target_scene)
    target = take_channels(target, channel_list(job.target_channels, target))
    files = _files_for_itk(job, source, target)
    registering, writing = progress.split([1, 0.1 + job.warp * target.grid.size / _AS_SLOW])
    found = register(
        source,
        target,
        method=job.method,
        settings=job.settings,
        progress=registering,
        **_aids(job, source, target),
    )
    found.transform.save(folder / "transform.npz")
    note_turns(folder / "transform.npz", [turns_of(job.source), turns_of(job.target)])
    if found.model:
        found.model.save(folder / "hmm.npz")
    _export(job, found.transform, folder, files)
    if job.warp:
        registered = found.transform.warp(whole, fill=job.fill)
        write_image(folder / job.image_name("registered"), registered, progress=writing)
    if found.uncertainty:
        write_image(folder / job.image_name("uncertainty"), reduced(found.uncertainty, _MAP_PIXELS))
    if found.agreement:
        write_image(folder / job.image_name("agreement"), reduced(found.agreement, _MAP_PIXELS))
    verdict = "Registered" if found.trusted else "Registered, but not to be trusted"
    summary = f"{verdict}. The fit went from {found.fit.before:.3f} to {found.fit.after:.3f}."
    picture = _picture(source, target, found.transform)
    details = {"fit_before": found.fit.before}
    return Findings(summary, picture, found.warnings, found.fit.after, found.settings, details, found.trusted)


def _aids(job: Register, source: Image, target: Image) -> dict[str, Any]:
    """The masks, landmarks, start and model, as `register` takes them."""
    return {
        "source_mask": open_mask(job.source_mask, source),
        "target_mask": open_mask(job.target_mask, target),
        "landmarks": _landmarks(job, source, target),
        "initial": _initial(job, source, target),
        "memberships": job.memberships and _memberships(job.memberships),
        "model": job.model,
    }


def _landmarks(job: Register, source: Image, target: Image) -> tuple[np.ndarray, ...] | None:
    if job.landmarks is None:
        if job.target_landmarks:
            raise InputError("The target's landmarks have no partners. Give the source's with --landmarks.")
        return None
    lists = tuple(
        each.in_pixels(job.in_pixels) for each in open_landmarks(job.landmarks, job.target_landmarks)
    )
    return paired(
        lists, Backdrop(source.grid, turns_of(job.source)), Backdrop(target.grid, turns_of(job.target))
    )


def _initial(job: Register, source: Image, target: Image) -> Transform | None:
    if job.initial is None:
        return None
    found = open_transform(job.initial, job.source, job.target)
    same_pixels = (found.source.shape, found.target.shape) == (source.grid.shape, target.grid.shape)
    foreign = is_itk(job.initial) or any(each.viewers != 1 for each in noted_turns(job.initial))
    return restated(found, source.grid, target.grid) if foreign and same_pixels else found


def _memberships(path: Path) -> np.ndarray:
    image = read_image(path)
    return np.moveaxis(np.asarray(image), image.channel_axis or 0, 0)


def _files_for_itk(job: Register, source: Image, target: Image) -> dict[str, Any]:
    """The files in which ITK would see the same pixels. An export that must fail does so before the work."""
    if not (job.itk or job.slicer or job.elastix):
        return {}
    if job.slicer:
        simple_itk(Path(_FOR_SLICER))
    images = {"source": (job.source, source), "target": (job.target, target)}
    files = {
        role: path if read_image(path).grid.shape == image.grid.shape else None
        for role, (path, image) in images.items()
    }
    both_to_itk(identity(source.grid, target.grid), **files)
    return files


def _export(job: Register, transform: Transform, folder: Path, files: dict[str, Any]) -> None:
    affine = transform.field is None
    if job.itk or (job.slicer and affine):
        write_itk_transform(folder / ("itk-affine.tfm" if affine else "itk-field.nii.gz"), transform, **files)
    if job.slicer and not affine:
        write_itk_transform(folder / _FOR_SLICER, transform, **files)
    if job.elastix:
        write_elastix_transform(folder / "elastix", transform, **files)


def _picture(source: Image, target: Image, transform: Transform) -> Picture:
    moving, fixed = preview(source), views(preview(target))

    def overlay(each: Transform) -> list[np.ndarray]:
        return [np.dstack([a, b, a]) for a, b in zip(views(moved(moving, each)), fixed, strict=True)]

    before = overlay(identity(source.grid, target.grid))
    return side_by_side({"Before: source magenta, target green": before, "After": overlay(transform)})
