"""Point lists and landmark pairs, from whichever program."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.grid import Grid
from ...geometry.image import as_image
from ...runtime.errors import InputError
from ...runtime.files import PathLike, as_path
from ..images import read_image, turns_of
from .bigwarp import bigwarp_landmarks
from .columns import NAMES, named_points, names_of, spelt, table_points, without_summary
from .elastix import elastix_points
from .geojson import Annotations
from .point_list import PIXELS, Backdrop, PointList
from .slicer import fcsv_points, markups_points
from .table import parse_table, read_table
from .text import is_json, parse_json, read_text

_ROLES = [(spelt("source {}"), spelt("target {}")), (spelt("moving {}"), spelt("fixed {}"))]


def read_points(path: PathLike, *, frames: bool = False, image: Any = None) -> np.ndarray:
    """Read a list of points.

    Parameters
    ----------
    path : str or path-like
        A table from napari, ImageJ, TrackMate, QuPath, Xenium or with the columns X, Y and Z; 3D Slicer's
        markups; the points of elastix or transformix; or GeoJSON that holds only points.
    frames : bool
        Whether each row starts with its frame from 0, as `StackRegistration.source_to_target` takes it. That
        comes from a column ``frame``, as in TrackMate's spots. A z that is 0 throughout is then left out.
    image : Image, Grid, array-like, str or path-like, optional
        What the points lie on. Give its file if that is a photograph with an orientation tag.

    Returns
    -------
    (n, ndim) ndarray, or (n, 1 + ndim) with `frames`
        In array order (z, y, x). With an `image`, its world coordinates; or else in the file's own unit,
        which may be pixels.
    """
    listed = open_point_list(as_path(path))
    points = _converted(listed, image)
    if frames:
        if listed.frames is None:
            raise InputError(f"{path} has no column 'frame'. Add one, or read it without frames.")
        flat = image is None and points.shape[1] == 3 and not points[:, 0].any()
        points = np.c_[listed.frames(), points[:, int(flat) :]]
    return points[np.isfinite(points).all(1)]


def read_landmarks(
    path: PathLike, target_path: PathLike | None = None, *, source: Any = None, target: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """Read pairs of matching points, as `register` takes them.

    Parameters
    ----------
    path : str or path-like
        BigWarp's CSV file, whose inactive and unfinished pairs are left out; or a table with the columns
        ``source_x``, ``source_y``, ``target_x``, ``target_y``, and those for z.
    target_path : str or path-like, optional
        The target's points, if `path` holds only the source's. Both are read as by `read_points`.
    source, target : Image, Grid, array-like, str or path-like, optional
        The two images, each as the `image` of `read_points`.

    Returns
    -------
    source, target : (n, ndim) ndarray
        In array order (z, y, x): the images' world coordinates, or without them in the file's own unit.
    """
    lists = open_landmarks(as_path(path), None if target_path is None else as_path(target_path))
    return paired(lists, source, target)


def open_points(path: Path) -> PointList | Annotations:
    """What a file holds, by its contents."""
    text = read_text(path)
    if is_json(path, text):
        document = parse_json(path, text)
        is_slicers = isinstance(document, dict) and "markups" in document
        return markups_points(path, document) if is_slicers else Annotations(path, document)
    if points := fcsv_points(path, text) or elastix_points(path, text):
        return points
    if bigwarp_landmarks(table := parse_table(path, text, NAMES)):
        raise InputError(f"{path} holds BigWarp's pairs of points. Open it with read_landmarks.")
    return table_points(table)


def open_point_list(path: Path) -> PointList:
    """The points of a file that holds no outlines."""
    found = open_points(path)
    return found.points() if isinstance(found, Annotations) else found


def open_landmarks(path: Path, target_path: Path | None) -> tuple[PointList, PointList]:
    """The source's points and the target's."""
    if target_path is not None:
        return open_point_list(path), open_point_list(target_path)
    table = without_summary(read_table(path, names_of(*_ROLES[0], *_ROLES[1])))
    if rows := bigwarp_landmarks(table):
        pairs = np.array([(row.moving, row.fixed) for row in rows])
        usable = pairs[[row.active for row in rows] & np.isfinite(pairs).all((1, 2))]
        units = (None,) * usable.shape[-1]
        source, target = (PointList(path, usable[:, side], units, program="viewer") for side in (0, 1))
        return source, target
    for roles in _ROLES:
        first, second = (named_points(table, naming) for naming in roles)
        if first and second and len(first.units) == len(second.units):
            return first, second
    raise InputError(
        f"{table.path} holds no pairs of points. Give BigWarp's file, a table with the columns source_x, "
        "source_y, target_x and target_y, or one file of points for each image."
    )


def paired(lists: tuple[PointList, ...], source: Any, target: Any) -> tuple[np.ndarray, np.ndarray]:
    """Two lists on their images, without the pairs of which a point has yet to be placed."""
    first, second = _converted(lists[0], source), _converted(lists[1], target)
    if first.shape != second.shape:
        raise InputError(
            f"{lists[0].path} holds {len(first)} points in {first.shape[1]}D, but {lists[1].path} holds "
            f"{len(second)} in {second.shape[1]}D. Give the same landmarks in the same order."
        )
    placed = np.isfinite(np.c_[first, second]).all(1)
    return first[placed], second[placed]


def _converted(points: PointList, image: Any) -> np.ndarray:
    if image is None:  # ImageJ also lists the only slice of a 2D image
        only_slice = points.optional_z and points.units[0] == PIXELS and not points.coordinates[:, 0].any()
        return points.coordinates[:, -2:] if only_slice else points.coordinates
    if isinstance(image, str | os.PathLike):
        image = Backdrop(read_image(image).grid, turns_of(as_path(image)))
    elif not isinstance(image, Backdrop):
        image = Backdrop(image if isinstance(image, Grid) else as_image(image).grid)
    points.check_axes(image.grid.ndim)
    return points.to_world(image)
