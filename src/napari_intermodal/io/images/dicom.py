"""DICOM files and folders of slices, through SimpleITK. Values are rescaled, as to Hounsfield units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.grid import Grid
from ...geometry.image import Image
from ...runtime.errors import InputError
from ...runtime.memory import require_memory
from ..doubts import doubt
from ..layout import in_seconds
from .metaimage import itk_header, itk_pixels
from .stored import Stored, pick_scene, placed

KIND = "a DICOM image"

_CLASS, _TYPE, _SERIES, _NUMBER, _FRAME_TIME = "0008|0016", "0008|0008", "0020|000e", "0020|0013", "0018|1063"
_SLIDE = "1.2.840.10008.5.1.4.1.1.77.1.6"
_BITS, _RUN_LENGTH, _BIG_ENDIAN = "0028|0100", b"1.2.840.10008.1.2.5\0", b"1.2.840.10008.1.2.2\0"
_SAME_PLACE = 1e-3  # mm; slices that lie closer are one place at several times
_EVEN = 0.1  # of the step between slices; positions are written with few digits
_META_BYTES = 1024  # of a file's start, which name its encoding
_BYTES_A_PIXEL = 16  # for a folder: the slices, their stack and its narrowed copy, of any type


def read(path: Path, scene: int) -> Image:
    """Open one file, whose frames are slices, or else time."""
    pick_scene(path, scene, 1)
    data, axes, affine = itk_pixels(header := _header(path))
    stored = Stored([_narrowed(data)], axes)
    if interval := in_seconds(_tag(header, _FRAME_TIME), "ms"):
        stored.axes, stored.frame_interval = axes.replace("Z", "T"), interval
    return placed(path, stored.image(path), affine, _unit(header))


def read_slices(folder: Path, paths: Sequence[Path], scene: int) -> Image:
    """Stack the slices of one series by their places. The scenes are the series, the longest first."""
    found: dict[tuple[Any, ...], list[Any]] = {}
    for path in paths:
        try:
            header = _header(path)
        except RuntimeError:
            doubt(f"{path.name} holds no image that can be read, and was left out.")
            continue
        key = _tag(header, _SERIES), header.GetSize(), *np.round(header.GetDirection(), 2)
        found.setdefault(key, []).append(header)
    every = sorted(found.values(), key=len, reverse=True) or [[]]
    headers = every[pick_scene(folder, scene, len(every))]
    if len(headers) == 1:
        return read(Path(headers[0].GetFileName()), 0)
    if headers[0].GetSize()[2] > 1:
        raise InputError(f"{folder} holds files of several frames each. Name one of them.")
    n_pixels = len(headers) * math.prod(headers[0].GetSize())
    require_memory(_BYTES_A_PIXEL * n_pixels, f"Reading {folder}", "Open fewer slices.")
    order, places = _in_order(folder, headers)
    slices = [itk_pixels(headers[index]) for index in order.ravel()]
    _, axes, affine = slices[0]
    data = _narrowed(np.concatenate([each[0] for each in slices]))
    if len(places) > 1:  # the step need not be at right angles to the slices, as under a tilted gantry
        affine[:3, 0] = step = (places[-1] - places[0])[::-1] / (len(places) - 1)
        if np.abs(np.diff(places, axis=0)[:, ::-1] - step).max() > _EVEN * np.linalg.norm(step):
            doubt(f"The slices in {folder.name} are unevenly spaced, and were spread evenly. Is one missing?")
    stored = Stored([data.reshape(*order.shape, *data.shape[1:])], "T" + axes)
    return placed(folder, stored.image(folder), affine, _unit(headers[0]))


def itk_affine(path: Path, grid: Grid) -> np.ndarray:
    """It was read by ITK."""
    return grid.affine


def _header(path: Path) -> Any:
    header = itk_header(path, "GDCMImageIO")
    if _tag(header, _CLASS) == _SLIDE and header.GetSize()[2] > 1:
        raise InputError(f"{path} holds the tiles of a slide. Convert the slide to OME-TIFF.")
    if "MOSAIC" in _tag(header, _TYPE):
        raise InputError(f"{path} holds its slices side by side, as a mosaic. Convert it to NIfTI.")
    with path.open("rb") as file:
        start, bits = file.read(_META_BYTES), int(_tag(header, _BITS) or 8)
    if (_RUN_LENGTH in start and bits > 8 and header.GetNumberOfComponents() > 1) or (
        _BIG_ENDIAN in start and bits > 16
    ):
        raise InputError(
            f"{path} is encoded in a way that ITK misreads. Export it uncompressed and little-endian."
        )
    return header


def _narrowed(data: np.ndarray) -> np.ndarray:
    """ITK rescales a CT to 32 bits, and integers so wide pass for ids."""
    fits = data.dtype == np.int32 and data.min() >= -(2**15) and data.max() < 2**15
    return data.astype(np.int16) if fits else data


def _tag(header: Any, key: str) -> str:
    return header.GetMetaData(key).strip(" \0") if header.HasMetaDataKey(key) else ""


def _unit(header: Any) -> str | None:
    return "mm" if header.GetSpacing()[:2] != (1, 1) or _tag(header, "0028|0030") else None


def _in_order(folder: Path, headers: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The (n_times, n_slices) numbers of the files, and the (n_slices, 3) places of the slices."""
    places = np.array([each.GetOrigin() for each in headers])
    depths = places @ np.reshape(headers[0].GetDirection(), (3, 3))[:, 2]
    by_depth = np.argsort(depths, kind="stable")
    groups = np.split(by_depth, np.flatnonzero(np.diff(depths[by_depth]) > _SAME_PLACE) + 1)
    if len({len(group) for group in groups}) > 1:
        raise InputError(f"Some slices in {folder} are there more often than others. Remove the copies.")
    order = np.array([sorted(group, key=lambda i: int(_tag(headers[i], _NUMBER) or 0)) for group in groups]).T
    return order, places[order[0]]
