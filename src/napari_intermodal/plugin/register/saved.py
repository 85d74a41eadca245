"""Registrations and transforms in files. A series is a folder with one for each frame."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...geometry.transform import Transform, load_transform
from ...io.images import turns_of
from ...io.images.turns import Turns
from ...io.transforms.itk import write_itk_transform
from ...io.transforms.photographs import for_stored, for_upright, note_turns
from ...registration.result import Registration
from ...registration.saved import read_registration
from ...runtime.errors import InputError
from ...runtime.files import staged
from ..worker import Job

_FRAME = "frame-{:04d}"

Files = tuple[str | None, str | None]
"""The source's and the target's, where their layers came from one."""


def endings_for(transform: Transform) -> dict[str, str]:
    """The kinds of file that can hold a transform."""
    kinds = {".npz": "Registration", ".nii.gz": "ITK displacement field", ".nrrd": "3D Slicer's field"}
    return kinds | ({".tfm": "ITK affine", ".mat": "ANTs affine"} if transform.field is None else {})


def save_transforms(
    path: Path,
    transforms: Sequence[Transform],
    files: Files,
    overwrite: bool,
    job: Job,
) -> Path:
    """Write in the format that the name asks for, and say where. ITK needs the two images' `files`."""
    job.report("Saving", 0)
    if len(transforms) == 1:
        _save(path, transforms[0], files, overwrite)
        return path
    ending = ".nii.gz" if path.name.endswith(".nii.gz") else path.suffix
    folder = path.with_name(path.name.removesuffix(ending))
    with staged(folder) as draft:  # nobody was asked about replacing a folder
        for index, transform in enumerate(transforms):
            job.report("Saving", index / len(transforms))
            _save(draft / (_FRAME.format(index) + ending), transform, (None, None), False)
    return folder


def save_work(path: Path, result: Registration, files: Files, overwrite: bool, job: Job) -> Path:
    """Write a whole registration, and say where."""
    job.report("Saving", 0)
    _save_archive(path, result, files, overwrite)
    return path


def load_work(path: Path, job: Job) -> Registration | list[Transform]:
    """Read a whole registration, or else as `load_transforms` does."""
    job.report("Loading", 0)
    return (read_registration(path) if path.is_file() else None) or load_transforms(path, job)


def load_transforms(path: Path, job: Job) -> list[Transform]:
    """Read a transform; if it is a frame of a series, all the frames."""
    if not re.fullmatch(r"frame-\d{4,}\.npz", path.name):
        return [for_stored(load_transform(path), path)]
    n_frames, transforms = len(list(path.parent.glob("frame-[0-9]*.npz"))), []
    if not n_frames:
        raise InputError(f"{path} does not exist. Check the path.")
    for index in range(n_frames):
        job.report("Loading", index / n_frames)
        transforms.append(load_transform(path.with_name(_FRAME.format(index) + ".npz")))
    return transforms


def _save(path: Path, transform: Transform, files: Files, overwrite: bool) -> None:
    if path.suffix.lower() == ".npz":
        _save_archive(path, transform, files, overwrite)
    else:
        transform = for_upright(transform, [*map(_turns, files)])
        write_itk_transform(path, transform, source=files[0], target=files[1], overwrite=overwrite)


def _save_archive(path: Path, result: Registration | Transform, files: Files, overwrite: bool) -> None:
    """Photographs come from napari's own reader, which does not turn them."""
    with staged(path, overwrite=overwrite) as draft:
        result.save(draft)
        note_turns(draft, [*map(_turns, files)], stored=True)


def _turns(file: str | None) -> Turns:
    with suppress(InputError):  # another plugin's format, or a file that has since gone
        if file:
            return turns_of(Path(file))
    return Turns()
