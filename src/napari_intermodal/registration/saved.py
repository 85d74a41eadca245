"""A whole registration in one file: a saved transform with more entries, which opens as a transform too."""

from __future__ import annotations

import dataclasses
import json
import sys
import zipfile
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..geometry.grid import Grid
from ..geometry.image import Image, on_grid
from ..geometry.pixels import grid_within
from ..geometry.transform import identity, load_transform
from ..runtime.errors import InputError
from ..runtime.files import PathLike, read_archive, staged
from .given import Given
from .hmm.model import HmmModel
from .methods import METHODS
from .result import Fit, Registration

_VERSION = 1  # of the file's format
_HEADER = "registration"
_SIDES = ("source", "target")
_MAPS = ("uncertainty", "agreement")
_MAP_PIXELS = 1 << 20  # the maps are smooth, so larger ones are stored at this size


def save_registration(result: Registration, path: PathLike, overwrite: bool) -> None:
    """Write the transform's archive, and add the rest to it."""
    given, target = result.given, result.transform.target
    header = {
        "version": _VERSION,
        "method": result.method,
        "settings": dataclasses.asdict(result.settings),
        "asked": dataclasses.asdict(given.settings or result.settings),
        "trusted": bool(result.trusted),
        "warnings": result.warnings,
        "wrong_landmarks": result.wrong_landmarks.tolist(),
        "fit": [float(value) for value in result.fit],
        "notes": given.notes,
    }
    arrays = {
        _HEADER: json.dumps(header),
        "alternatives": [each.matrix for each in result.alternatives],
        "landmarks": given.landmarks,
        "landmark_errors": result.landmark_errors,
        "model": result.model and _model_bytes(result.model),
    }
    arrays |= {f"{side}_thumbnail": x for side, x in zip(_SIDES, given.thumbnails, strict=False)}
    for side, mask in zip(_SIDES, given.masks, strict=True):
        if mask is not None:
            arrays |= {f"{side}_mask": mask.data, f"{side}_mask_affine": mask.affine}
    for name in _MAPS:
        if (image := getattr(result, name)) is not None:
            arrays[name] = _on(grid_within(target, _MAP_PIXELS), image).data
    with staged(path, overwrite=overwrite) as draft:
        result.transform.save(draft)
        with zipfile.ZipFile(draft, "a", zipfile.ZIP_DEFLATED) as archive:
            for name, array in arrays.items():
                if array is not None:
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                        np.lib.format.write_array(entry, np.asarray(array), allow_pickle=False)


def load_registration(path: PathLike) -> Registration:
    """Read a registration that `Registration.save` or the Register widget wrote.

    Parameters
    ----------
    path : str or path-like
        The ``.npz`` file. It is read without pickle.

    Returns
    -------
    Registration
        As it was saved, but without `details`.

    Raises
    ------
    InputError
        If the file is damaged, comes from a newer version, or holds only a transform.
    """
    if (result := read_registration(path)) is None:
        raise InputError(f"{path} holds only a transform. Open it with load_transform.")
    return result


def read_registration(path: PathLike) -> Registration | None:
    """Like `load_registration`, but ``None`` for a bare transform."""
    transform = load_transform(path)
    with read_archive(path, "transform", sys.maxsize) as saved:  # the line above has checked that version
        if _HEADER not in saved:
            return None
        header = json.loads(str(saved[_HEADER]))
        if header["version"] > _VERSION:
            raise InputError(f"{path} comes from a newer napari-intermodal. Update the plugin to open it.")
        defaults, target = METHODS[header["method"]].settings(), transform.target
        given = Given(
            defaults.replace(**header["asked"]),
            tuple(saved["landmarks"]) if "landmarks" in saved else None,
            tuple(_mask(saved, side, getattr(transform, side).unit) for side in _SIDES),
            tuple(saved[key] for side in _SIDES if (key := f"{side}_thumbnail") in saved),
            header["notes"],
        )
        uncertainty, agreement = (
            _on(target, on_grid(saved[x], target.resized(saved[x].shape))) if x in saved else None
            for x in _MAPS
        )
        unmoved = identity(transform.source, target)
        return Registration(
            transform,
            uncertainty,
            header["warnings"],
            defaults.replace(**header["settings"]),
            _model(saved["model"]) if "model" in saved else None,
            Fit(*header["fit"]),
            trusted=header["trusted"],
            agreement=agreement,
            alternatives=[replace(unmoved, matrix=matrix) for matrix in saved["alternatives"]],
            landmark_errors=saved["landmark_errors"],
            wrong_landmarks=np.array(header["wrong_landmarks"], bool),
            given=given,
        )


def _on(grid: Grid, image: Image) -> Image:
    return image if image.grid.matches(grid) else identity(image.grid, grid).warp(image)


def _mask(saved: dict[str, Any], side: str, unit: str | None) -> Image | None:
    if (inside := saved.get(f"{side}_mask")) is None:
        return None
    return on_grid(inside, Grid(inside.shape, saved[f"{side}_mask_affine"], unit))


def _model_bytes(model: HmmModel) -> np.ndarray:
    """The model's own file, which has a version of its own."""
    with TemporaryDirectory() as folder:
        model.save(file := Path(folder) / "model.npz")
        return np.fromfile(file, np.uint8)


def _model(stored: np.ndarray) -> HmmModel:
    with TemporaryDirectory() as folder:
        stored.tofile(file := Path(folder) / "model.npz")
        return HmmModel.load(file)
