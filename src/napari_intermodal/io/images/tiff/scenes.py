"""Which pages of a TIFF make an image, and which image is meant."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffPageSeries

from ..stored import EAGER_BYTES, is_auxiliary
from . import ome
from .makers import scn_image

_THUMBNAIL_SIDE = 256  # a page up to this size, that says nothing of itself, may be a thumbnail
_THUMBNAIL_SHARE = 1 / 16  # of the largest page's pixels
_PLAIN = ("shaped", "generic", "uniform")


@dataclass
class Scene:
    """An image of a file, or of the set of files that it belongs to."""

    series: Any
    """tifffile's; ``None`` if all of its files are missing."""
    described: ElementTree.Element | None = None
    """Its element in the OME-XML."""
    missing: list[str] = field(default_factory=list)
    """The names of its files that are not there."""

    def files(self) -> set[str]:
        """The names of the files that its planes were found in."""
        pages = (
            () if self.series is None else self.series.pages if self.series.is_multifile else self.series[:1]
        )
        return {page.parent.filename for page in pages if page is not None}


def scenes_of(file: Any, path: Path) -> list[Scene]:
    """The scans in the file's order, a position each; then its thumbnails, labels and overviews."""
    if file.series[0].kind == "ome":
        scenes = _of_ome(file, path)
    else:
        scenes = [Scene(each) for series in file.series for each in _positions(series)]
    if file.series[0].kind == "mmstack":
        for scene, image in zip(scenes, ome.images_in(file.ome_metadata), strict=False):
            if scene.series is None:
                scene.missing = list(ome.files_of(image))
    largest = max((_area(scene.series) for scene in scenes if scene.series is not None), default=0)
    aside = [scene.series is not None and _is_aside(file, scene.series, largest) for scene in scenes]
    scans = [scene for scene, is_aside in zip(scenes, aside, strict=True) if not is_aside]
    return _joined(scans) + [scene for scene, is_aside in zip(scenes, aside, strict=True) if is_aside]


def _of_ome(file: Any, path: Path) -> list[Scene]:
    """Pair the XML's images with the series, which leave out those that have no pixels to read."""
    own = ElementTree.fromstring(file.ome_metadata).get("UUID")
    waiting, scenes = list(file.series), []
    for image in ome.images_in(file.ome_metadata):
        files, pixels = ome.files_of(image), image.findall("{*}Pixels")[0]
        missing = [name for name, uuid in files.items() if uuid != own and not (path.parent / name).is_file()]
        if files and len(missing) == len(files):
            scenes.append(Scene(None, image, missing))
        elif waiting and _area(waiting[0]) == int(pixels.attrib["SizeX"]) * int(pixels.attrib["SizeY"]):
            scenes.append(Scene(waiting.pop(0), image, missing))
    return scenes + [Scene(series) for series in waiting]


def _positions(series: Any) -> list[Any]:
    """A series for each stage position, without the time points that a run never reached."""
    page = series.keyframe
    lead = series.axes[: len(series.axes) - len(page.axes)]
    places = [i for i, axis in enumerate(lead) if axis in ("RMP" if series.kind == "lsm" else "R")]
    shape = series.shape[: len(lead)]
    if not (places or series.kind == "mmstack") or len(series) != math.prod(shape):
        return [series]
    rest = "".join(axis for i, axis in enumerate(lead) if i not in places)
    numbers = np.moveaxis(np.arange(len(series)).reshape(shape), places, range(len(places)))
    pages = list(series)
    found: list[Any] = []
    there = np.array([each is not None for each in pages])
    for kept in numbers.reshape(-1, *numbers.shape[len(places) :]):
        if not there[kept].any():
            found.append(None)
            continue
        if "T" in rest:
            last = np.nonzero(there[kept])[rest.index("T")].max()
            kept = kept.take(range(last + 1), rest.index("T"))
        found.append(_series([pages[i] for i in kept.ravel()], kept.shape, rest, series))
    return found


def _joined(scans: list[Scene]) -> list[Scene]:
    """Planes that were appended one by one each call themselves the whole image. They are a stack."""
    each = [scene.series for scene in scans]
    if len(each) < 2 or not all(x is not None and x.kind in _PLAIN and not x.name for x in each):
        return scans
    pages = [page for series in each for page in series]
    first = each[0].keyframe
    planes = all(x.kind != "shaped" or x.size == x.keyframe.size for x in each)
    alike = all((x.keyframe.shape, x.dtype, len(x.levels)) == (first.shape, first.dtype, 1) for x in each)
    # Pieces are decoded as the first page's are, so pages of other compression must be read at once.
    readable = len({x.keyframe.hash for x in each}) == 1 or len(pages) * first.nbytes <= EAGER_BYTES
    if not (planes and alike and readable):
        return scans
    return [Scene(_series(sorted(pages, key=lambda page: page.treeindex), (len(pages),), "I", each[0]))]


def _series(pages: list[Any], shape: tuple[int, ...], axes: str, like: Any) -> Any:
    page = like.keyframe
    several = any(each is not None and each.parent is not like.parent for each in pages)
    return TiffPageSeries(
        pages,
        shape + page.shape,
        like.dtype,
        axes + page.axes,
        parent=like.parent,
        kind=like.kind,
        multifile=several,
    )


def _area(series: Any) -> int:
    return series.keyframe.imagewidth * series.keyframe.imagelength


def _is_aside(file: Any, series: Any, largest: int) -> bool:
    page = series.keyframe
    if series.kind == "scn":  # the overview covers the whole slide
        with suppress(LookupError, AttributeError):
            view = scn_image(file, series).find("{*}view")
            slide = ElementTree.fromstring(file.scn_metadata).findall("{*}collection")[0]
            return all(view.get(side) == slide.get(side) for side in ("sizeX", "sizeY"))
    if page.is_mask or _area(series) == largest:
        return page.is_mask
    small = (
        max(page.imagewidth, page.imagelength) <= _THUMBNAIL_SIDE
        and _area(series) <= largest * _THUMBNAIL_SHARE
    )
    unmarked = series.kind in _PLAIN and small and series.size == page.size and not series.name
    return page.is_reduced or is_auxiliary(series.name) or is_auxiliary(page.description) or unmarked
