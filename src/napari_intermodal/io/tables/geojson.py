"""GeoJSON as QuPath writes it: x and y count pixels from the image's corner."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.errors import InputError
from ..damage import reading
from .point_list import PIXELS, PointList
from .text import write_json

Lines = list[np.ndarray]
"""Each is (n, 2), as y and x."""

# How many lists lie around a list of positions.
_NESTING = {
    "Point": -1,
    "MultiPoint": 0,
    "LineString": 0,
    "MultiLineString": 1,
    "Polygon": 1,
    "MultiPolygon": 2,
}
_HOLDERS = ("features", "geometry", "nucleusGeometry", "geometries", "childObjects")
_DIGITS = 4  # QuPath itself keeps two


class Annotations:
    """A collection of features, a list of them, one feature or a bare geometry."""

    def __init__(self, path: Path, document: Any) -> None:
        self.path, self._document = path, document
        self.lines: Lines = []
        """The vertices of each ring, line or set of points."""
        self.joined: list[bool] = []
        """Whether edges join a line's vertices."""
        self._planes: list[tuple[int, int]] = []
        with reading(path, "GeoJSON"):
            for geometry in _geometries(document):
                plane = geometry.get("plane") or {}
                for line in _lines(geometry):
                    vertices = np.asarray_chkfinite([(each[1], each[0]) for each in line], float)
                    self.lines.append(vertices.reshape(-1, 2))
                    self.joined.append("Point" not in geometry["type"])
                    self._planes.append((int(plane.get("z", 0)), int(plane.get("t", 0))))

    def vertices(self) -> PointList:
        """All vertices, with what their numbers mean."""
        coordinates = np.concatenate([np.empty((0, 2)), *self.lines])
        return PointList(self.path, coordinates, (PIXELS, PIXELS), program="viewer", from_corner=True)

    def points(self) -> PointList:
        """The points of a file that holds nothing else."""
        if any(self.joined):
            raise InputError(f"{self.path} holds outlines, not points. Export their centroids as a table.")
        return self.vertices()

    def frames(self) -> np.ndarray:
        """Each line's frame in a series: its time point, or else its plane."""
        z, t = np.reshape(self._planes, (-1, 2)).T
        if z.any() and t.any():
            raise InputError(f"{self.path} has objects in several planes and times. Export one plane's.")
        return z + t

    def write(self, path: Path, lines: Lines, origins: list[np.ndarray], *, keep_ellipses: bool) -> None:
        """Give the objects new lines, and write them. `origins` names the old vertex before each new one."""
        document, new = self._document, zip(lines, origins, strict=True)

        def replaced(old: list[Any]) -> list[Any]:
            line, origin = next(new)
            pairs = zip(line[:, ::-1].round(_DIGITS).tolist(), origin.tolist(), strict=True)
            return [[*position, *old[index][2:]] for position, index in pairs]

        for holder in _objects(document):
            holder.pop("bbox", None)
        for geometry in _geometries(document):
            geometry["coordinates"] = _mapped(replaced, geometry["coordinates"], _NESTING[geometry["type"]])
            if not keep_ellipses:  # QuPath would draw an upright ellipse into the outline's bounding box
                geometry.pop("isEllipse", None)
        write_json(path, document)


def _objects(item: Any) -> Iterator[dict[str, Any]]:
    """Every collection, feature and geometry. Of the properties, only QuPath's children count."""
    if isinstance(item, list):
        yield from chain.from_iterable(map(_objects, item))
    elif item is not None:
        if item["type"] not in (*_NESTING, "Feature", "FeatureCollection", "GeometryCollection"):
            raise ValueError(item["type"])
        yield item
        children = (item.get("properties") or {}).get("childObjects")
        yield from _objects([*(item[key] for key in _HOLDERS if item.get(key)), children])


def _geometries(document: Any) -> Iterator[dict[str, Any]]:
    return (each for each in _objects(document) if each["type"] in _NESTING and each["coordinates"])


def _lines(geometry: dict[str, Any]) -> list[Any]:
    lines, nesting = [geometry["coordinates"]], _NESTING[geometry["type"]]
    for _ in range(nesting):
        lines = list(chain.from_iterable(lines))
    return [lines] if nesting < 0 else lines


def _mapped(change: Callable[[list[Any]], list[Any]], coordinates: Any, nesting: int) -> Any:
    if nesting > 0:
        return [_mapped(change, each, nesting - 1) for each in coordinates]
    return change(coordinates) if nesting == 0 else change([coordinates])[0]
