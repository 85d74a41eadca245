"""Open a transform that we or ITK saved, or a stack's folder of them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..geometry.transform import Transform, load_transform
from ..io.transforms.itk import ENDINGS, read_itk_transform
from ..io.transforms.photographs import load_upright
from ..runtime.errors import InputError


def open_transform(path: Path, source: Path | None, target: Path | None) -> Transform:
    """A saved transform, or one of ITK's, which needs the files of both images."""
    if not is_itk(path):
        return load_upright(path)
    if source is None or target is None:
        raise InputError(
            f"{path} is taken for ITK's, which does not name its images. Add --source and --target."
        )
    return read_itk_transform(path, source, target)


def is_itk(path: Path) -> bool:
    """Whether a transform's name ends as ITK's do."""
    return path.name.lower().endswith(ENDINGS)


def save_transforms(folder: Path, transforms: Sequence[Transform], prefix: str = "") -> None:
    """Write a file for each frame or channel, named by its number."""
    for frame, transform in enumerate(transforms):
        transform.save(folder / f"{prefix}{frame:04}.npz")


def load_transforms(folder: Path, prefix: str = "") -> list[Transform]:
    """Read what `save_transforms` wrote."""
    names = {path.name for path in folder.glob(f"{prefix}[0-9]*.npz")}
    wanted = [f"{prefix}{frame:04}.npz" for frame in range(len(names))]
    if prefix and not (names and names == set(wanted)):
        raise InputError(f"{folder} lacks a channel's transform. Name a whole channel-transforms folder.")
    if not names or names != set(wanted):
        raise InputError(
            f"{folder} does not hold a transform for each frame. "
            "Name a transform's file, or a whole stack-transforms folder."
        )
    return [load_transform(folder / name) for name in wanted]
