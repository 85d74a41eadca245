"""Placed sections as QuickNII's anchoring."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...geometry.grid import Grid, apply_affine
from ...runtime.errors import InputError
from ...runtime.files import PathLike
from ..reference.quicknii import Slice, target_for, to_fractions, to_voxels, write_anchoring
from .overlay import Overlay

_SAMPLES = 64  # along each side of the image; the vectors are fitted to those that have a region
_MARKERS = 10  # along each side of the tissue: enough for a smooth bend, and few enough to edit by hand


def save_anchoring(
    path: PathLike, overlays: Sequence[Overlay], names: Sequence[PathLike | None], overwrite: bool
) -> None:
    """Write where each section lies. One without a name gets one that holds its number."""
    if isinstance(names, str | os.PathLike):
        names = [names]
    if len(names) != len(overlays):
        raise InputError(f"There are {len(names)} names for {len(overlays)} sections. Give one each.")
    if overlays[0].transform.target.ndim != 2:
        raise InputError("An anchoring places sections, but this is a whole brain. Save its transform.")
    atlas = overlays[0].atlas
    to_target = to_voxels(atlas, target := target_for(atlas))
    slices = [
        _slice(Path(name or f"section_s{number:03}.png").name, overlay, to_target)
        for number, (name, overlay) in enumerate(zip(names, overlays, strict=True), 1)
    ]
    write_anchoring(path, slices, target, overwrite=overwrite)


def _slice(name: str, overlay: Overlay, to_target: np.ndarray) -> Slice:
    """The vectors that come closest over the tissue, and markers for the bend that they leave."""
    image = overlay.transform.target
    points = _in_regions(overlay, image.resized((_SAMPLES, _SAMPLES)).points().reshape(-1, 2))
    vectors = np.linalg.lstsq(_fractions(image, points), apply_affine(to_target, overlay.to_atlas(points)))[0]
    if overlay.transform.field is None:
        return Slice(name, vectors, image.shape)
    lines = np.linspace(points.min(0), points.max(0), 2 * _MARKERS + 1)[1::2].T
    points = _in_regions(overlay, np.stack(np.meshgrid(*lines), -1).reshape(-1, 2))
    places = apply_affine(to_target, overlay.to_atlas(points))
    unbent = (places - vectors[0]) @ np.linalg.pinv(vectors[1:])
    markers = np.c_[unbent, _fractions(image, points)[:, 1:]] * np.tile(image.shape[::-1], 2)
    return Slice(name, vectors, image.shape, markers)


def _in_regions(overlay: Overlay, points: np.ndarray) -> np.ndarray:
    """Those of the points that have a region; all, if those span no plane."""
    kept = points[overlay.at_points(points)[0] != 0]
    return kept if len(kept) > 2 and np.linalg.matrix_rank(kept - kept[0]) == 2 else points


def _fractions(image: Grid, points: np.ndarray) -> np.ndarray:
    return np.c_[points, np.ones(len(points))] @ to_fractions(image).T
