"""NRRD, through pynrrd. The world is LPS reversed, as for NIfTI."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.grid import Grid, homogeneous
from ...geometry.image import Image
from ...runtime.memory import require_memory
from ..extras import from_extra
from ..layout import plain_unit
from .stored import Stored, pick_scene, placed

KIND = "an NRRD file"

_SPATIAL = ("domain", "space", "???", "none")  # the kinds of axis that may be
# The signs of x and y, by how the space's name starts
_TO_LPS = {"right-anterior": (-1, -1), "ras": (-1, -1), "left-anterior": (1, -1), "las": (1, -1)}
# By a part of a type's name.
_BYTES = {"char": 1, "8": 1, "short": 2, "16": 2, "double": 8, "64": 8, "long": 8}


def read(path: Path, scene: int) -> Image:
    """Open a volume, whose axis of colours, vectors or a list becomes the channels."""
    pick_scene(path, scene, 1)
    with from_extra("medical", path):
        import nrrd
    header = nrrd.read_header(str(path))
    size = next((n for word, n in _BYTES.items() if word in header["type"]), 4)
    require_memory(2 * size * math.prod(header["sizes"].tolist()), f"Reading {path}", "Export a part of it.")
    data = nrrd.read(str(path), index_order="C")[0]
    axes = _axes(header)
    image = Stored([np.require(data, data.dtype.newbyteorder("="), "W")], axes[::-1]).image(path)
    units = header.get("space units") or header.get("units", [""] * len(axes))[axes.index("X") :]
    return placed(path, image, _affine(header, axes), plain_unit(units[0]))


def itk_affine(path: Path, grid: Grid) -> np.ndarray:
    """ITK overlooks the unit."""
    return grid.affine


def _axes(header: dict[str, Any]) -> str:
    """A letter for each axis, the fastest first."""
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * header["dimension"])]
    if "space directions" in header:
        spatial = np.isfinite(header["space directions"]).all(1)
    else:
        spatial = [kind in _SPATIAL for kind in kinds]
    space = iter("XYZ")
    return "".join(
        "T" if kind == "time" else next(space, "Q") if is_space else "Q" if kind in _SPATIAL else "C"
        for kind, is_space in zip(kinds, spatial, strict=True)
    )


def _affine(header: dict[str, Any], axes: str) -> np.ndarray:
    space = [index for index, axis in enumerate(axes) if axis in "XYZ"]
    if "space directions" in header:
        columns = header["space directions"][space, :3].T
        origin = np.nan_to_num(header.get("space origin", np.zeros(len(columns))))[:3]
        if columns.shape == (3, 2):  # a plane in space
            columns = np.c_[columns, np.cross(*columns.T)]
    else:
        steps = np.nan_to_num(header.get("spacings", np.ones(len(axes)))[space], nan=1)
        cells = (
            np.array(header.get("centerings", header.get("centers", ["cell"] * len(axes))))[space] != "node"
        )
        lows = header.get("axis mins", np.full(len(axes), np.nan))[space]
        columns, origin = np.diag(steps), np.nan_to_num(lows + cells * steps / 2)
    name = header.get("space", "").lower()
    signs = next((signs for start, signs in _TO_LPS.items() if name.startswith(start)), (1, 1))
    flip = np.array([*signs, 1])[: len(columns)]
    return homogeneous((flip[:, None] * columns)[::-1, ::-1], (flip * origin)[::-1])
