"""QuickNII's JSON, which DeepSlice writes too, and which VisuAlign, Nutil and PyNutil read.

It counts in the voxels of a target volume: x from left to right, y from back to front, z from bottom to top.
The place at the fractions (fx, fy) of an image's width and height lies at ``o + fx u + fy v``.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...geometry.grid import Grid, homogeneous, is_length, unit_ratio
from ...io.tables.text import read_text
from ...runtime.errors import InputError
from ...runtime.files import PathLike, staged
from .atlas import Atlas
from .orientation import axis_from


class Target(NamedTuple):
    """The volume in whose voxels a file counts: its name, its sides along x, y and z, and a voxel in µm."""

    name: str
    shape: tuple[float, ...]
    voxel: float | None = None


_TARGETS = {  # those that come with QuickNII, by what the names of all their versions match
    r"ABA_Mouse_CCFv3.*25um": Target("ABA_Mouse_CCFv3_2017_25um.cutlas", (456, 528, 320), 25),
    r"WHS_.*Rat.*39um": Target("WHS_Rat_v4_39um.cutlas", (512, 1024, 512), 39.0625),
}
_OWN = "custom.cutlas"
_SAME_SIZE = 0.015  # a side changes by up to this share when a volume is resampled to whole voxels
_NUMBERS = (r"_s(\d+)", r"_(\d+)", r"(\d+)")  # where a file's name holds its section's number


class Slice(NamedTuple):
    """One section of a file.

    Attributes
    ----------
    name : str
        Of its image's file.
    vectors : (3, 3) ndarray or None
        The rows o, u and v, unless it has not been anchored.
    shape : tuple of int
        The image's height and width.
    markers : (n, 4) ndarray or None
        VisuAlign's: the x and y at which the vectors put a place, and those at which the image shows it.
    """

    name: str
    vectors: np.ndarray | None
    shape: tuple[int, ...] = ()
    markers: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Anchoring:
    """What a file holds; `target` is ``None`` if it names no volume whose sides are known."""

    slices: Sequence[Slice]
    target: Target | None


def target_for(atlas: Atlas) -> Target:
    """QuickNII's volume that an atlas is a version of, at any resolution; or else the atlas itself."""
    grid, axes = atlas.labels.grid, _axes(atlas)
    extent = grid.extent[axes]
    for target in _TARGETS.values():
        voxel = extent / target.shape
        wanted = target.voxel * unit_ratio("um", grid.unit) if target.voxel and is_length(grid.unit) else None
        if np.allclose(voxel, wanted or voxel[0], rtol=_SAME_SIZE, atol=0):
            return target
    return Target(_OWN, tuple(grid.shape[axis] for axis in axes))


def to_voxels(atlas: Atlas, target: Target) -> np.ndarray:
    """The (4, 4) matrix from the atlas's world to a target's x, y and z.

    Versions of an atlas share the centre of their most anterior, superior and right voxel.
    """
    grid, axes = atlas.labels.grid, _axes(atlas)
    shape = np.take(grid.shape, axes)
    voxel = grid.extent[axes] / target.shape
    if not (np.array_equal(shape, target.shape) or np.allclose(voxel, voxel[0], rtol=2 * _SAME_SIZE, atol=0)):
        theirs, ours = (" x ".join(f"{side:g}" for side in x) for x in (target.shape, grid.extent[axes]))
        raise InputError(
            f"The anchoring is for an atlas of {theirs} voxels in width, length and height, but this one "
            f"measures {ours}. Choose the atlas that it was made with, and check its spacing and orientation."
        )
    forwards = np.array([letter in "ras" for letter in atlas.orientation])[axes]
    steps = target.shape / shape
    linear = np.where(forwards, -steps, steps)[:, None] * np.eye(3)[axes]
    return homogeneous(linear, np.where(forwards, np.subtract(target.shape, 1), steps - 1)) @ grid.from_world


def to_fractions(image: Grid) -> np.ndarray:
    """The (3, 3) matrix from an image's homogeneous world coordinates to (1, fx, fy)."""
    return (homogeneous(np.diag(1 / np.array(image.shape)), 0.5 / np.array(image.shape)) @ image.from_world)[
        ::-1
    ]


def section_numbers(names: Sequence[str]) -> list[int] | None:
    """The number in each file's name, as the 12 of ``brain_s012.png``, if all have one of their own."""
    for pattern in _NUMBERS:
        found = [re.findall(pattern, Path(name).stem) for name in names]
        if all(found) and len(set(numbers := [int(each[-1]) for each in found])) == len(names):
            return numbers
    return None


def write_anchoring(path: PathLike, slices: Sequence[Slice], target: Target, *, overwrite: bool) -> None:
    """Write anchored slices. VisuAlign's parser takes no empty list, and no escaped letter."""
    numbers = section_numbers([each.name for each in slices]) or range(1, len(slices) + 1)
    entries = []
    for number, (name, vectors, (height, width), markers) in zip(numbers, slices, strict=True):
        entry = {"filename": name, "nr": number, "width": width, "height": height}
        lists = {"anchoring": np.ravel(vectors if vectors is not None else ()), "markers": markers}
        entry |= {key: x.round(3).tolist() for key, x in lists.items() if x is not None and len(x)}
        entries.append(entry)
    with staged(path, overwrite=overwrite) as draft:
        series = {"name": draft.stem, "target": target.name, "target-resolution": target.shape}
        text = json.dumps(series | {"slices": entries}, ensure_ascii=False)
        draft.write_text(text.replace('{"filename"', '\n{"filename"') + "\n", "utf-8", "replace")


def read_anchoring(path: Path) -> Anchoring:
    """Read the names and the vectors of a file's slices."""
    remedy = "Choose the JSON file that QuickNII, DeepSlice or VisuAlign saved."
    try:
        series = json.loads(read_text(path), strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not JSON (line {error.lineno}: {error.msg}). {remedy}") from error
    entries = series.get("slices") if isinstance(series, dict) else None
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{path} lists no slices. {remedy}")
    slices = [_slice(entry, number, path) for number, entry in enumerate(entries, 1)]
    if all(each.vectors is None for each in slices):
        raise InputError(f"No slice in {path} is anchored. Anchor them first, or leave the file out.")
    return Anchoring(slices, _target(series, path))


def _axes(atlas: Atlas) -> list[int]:
    """The atlas's array axes along x, y and z."""
    if atlas.labels.grid.ndim != 3:
        raise InputError("An anchoring places sections in a 3D atlas, but this atlas is 2D. Use a 3D one.")
    return [found[0] for side in "ras" if (found := axis_from(side, atlas.orientation))]


def _slice(entry: dict[str, Any], number: int, path: Path) -> Slice:
    name = re.split(r"[/\\]", str(entry.get("filename") or ""))[-1]
    if not entry.get("anchoring"):
        return Slice(name, None)
    numbers = _numbers(entry["anchoring"], 9)
    if numbers is None or np.linalg.matrix_rank(numbers.reshape(3, 3)[1:]) < 2:
        raise InputError(
            f"The anchoring of slice {number} in {path} describes no plane. "
            "It needs nine numbers: the x, y and z of o, u and v."
        )
    return Slice(name, numbers.reshape(3, 3))


def _target(series: dict[str, Any], path: Path) -> Target | None:
    name = str(series.get("target") or "")
    if not series.get("target-resolution"):
        return next((each for pattern, each in _TARGETS.items() if re.match(pattern, name)), None)
    if (shape := _numbers(series["target-resolution"], 3)) is None or shape.min() < 1:
        raise InputError(f"The target-resolution in {path} is not three sides. Correct it, or remove it.")
    return Target(name, tuple(shape.tolist()))


def _numbers(given: Any, n: int) -> np.ndarray | None:
    try:
        return np.asarray_chkfinite(given, float).reshape(n)
    except (TypeError, ValueError):
        return None
