"""The work of ``intermodal atlas``."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from PIL.Image import Image as Picture
from skimage.segmentation import find_boundaries

from ..atlas.reference.atlas import Atlas
from ..atlas.report.result import Segmentation, SeriesSegmentation
from ..atlas.segment import segment_with_atlas
from ..geometry.image import Image, on_grid
from ..geometry.series import count_frames, take_frame
from ..io.images import turns_of, write_image
from ..io.tables.point_list import Backdrop
from ..io.tables.points import open_point_list
from ..io.tables.table import write_table
from ..runtime.errors import InputError
from ..runtime.progress import Progress
from .inputs import open_image
from .jobs import Segment
from .masks import open_mask
from .pictures import preview, reduced, side_by_side, spread, views
from .running import Findings
from .series import order_warnings

_SECTIONS_SHOWN = 6
_OUTLINE = (1.0, 0.8, 0.0)


def run(job: Segment, folder: Path, progress: Progress) -> Findings:
    """Segment, and write the regions, their table and the transform."""
    files = [open_image(path, job.spacing, job.axes, job.scene) for path in job.section]
    images = [take_frame(file, i) for file in files for i in range(count_frames(file))]
    backdrops = [
        Backdrop(file.grid, turns_of(path))
        for file, path in zip(files, job.section, strict=True)
        for _ in range(count_frames(file))
    ]
    points = job.points and _points(job.points, backdrops, job.in_pixels)
    masks = [open_mask(job.mask, each) for each in (files if len(files) == 1 else images)]
    found = segment_with_atlas(
        images if len(images) > 1 else images[0],
        atlas=_atlas(job),
        cut=job.cut,
        plane=_depths(job.depth),
        max_tilt=job.max_tilt,
        hemisphere=job.hemisphere,
        orientation=job.orientation,
        mask=masks[0] if len(files) == 1 else masks,
        method=job.method,
        settings=job.settings,
        progress=progress.span(0, 0.9),
    )
    found.save_table(folder / "regions.csv", points, summed=job.summed)
    if points is not None:
        write_table(folder / "located.csv", found.locate(points))
    sections = found.sections if isinstance(found, SeriesSegmentation) else [found]
    for k in progress.span(0.9, 1).count("Writing the regions", len(sections)):
        _write(job, sections[k], folder / "atlas-sections" / f"{k:04}" if len(sections) > 1 else folder)
    details = {"sections": [_described(section) for section in sections]}
    fit, picture = min(section.evidence for section in sections), _picture(images, sections)
    warnings = [*order_warnings(job.section), *found.warnings]
    return Findings(_summary(found, sections), picture, warnings, fit, sections[0].settings, details)


def _atlas(job: Segment) -> Atlas:
    if job.brainglobe and not (job.reference or job.labels or job.ontology):
        return Atlas.from_brainglobe(job.brainglobe)
    if job.brainglobe or not (job.reference and job.labels):
        raise InputError("Name one atlas: either with --brainglobe, or with --reference and --labels.")
    reference, labels = (open_image(path, job.atlas_spacing) for path in (job.reference, job.labels))
    return Atlas(reference, labels, ontology=job.ontology, orientation=job.atlas_orientation)


def _depths(text: str | None) -> Any:
    if text is None:
        return None
    try:
        return tuple(map(float, text.split("..", 1))) if ".." in text else float(text)
    except ValueError as error:
        raise InputError(f"{text!r} is no depth. Write one as 7300, or a range as 7000..8000.") from error


def _points(path: Path, backdrops: list[Backdrop], in_pixels: bool) -> np.ndarray:
    """World coordinates; in a series, after the number of their section."""
    given, series = open_point_list(path).in_pixels(in_pixels), len(backdrops) > 1
    given.check_axes(backdrops[0].grid.ndim, numbered=series)
    points = given.to_world(backdrops[0])
    for k, backdrop in enumerate(backdrops[1:], 1):
        own = np.rint(given.coordinates[:, 0]) == k
        points[own] = dataclasses.replace(given, coordinates=given.coordinates[own]).to_world(backdrop)
    return np.c_[given.coordinates[:, : int(series)], points][np.isfinite(points).all(1)]


def _write(job: Segment, section: Segmentation, folder: Path) -> None:
    write_image(folder / job.image_name("regions"), section.labels, labels=True)
    write_image(folder / job.image_name("atlas-reference"), _filled(section, job.fill))
    section.transform.save(folder / "atlas-transform.npz")


def _filled(section: Segmentation, fill: float) -> Image:
    """The registered reference, with another value than 0 where the atlas does not reach."""
    reference, plate = section.reference, section.transform.source
    if fill == 0:
        return reference
    empty = on_grid(np.zeros(plate.shape, reference.data.dtype), plate)
    outside = section.transform.warp(empty, fill=fill).data
    channels = () if reference.channel_axis is None else reference.channel_axis
    return reference.with_data(reference.data + np.expand_dims(outside, channels))


def _described(section: Segmentation) -> dict[str, Any]:
    plane = section.plane and dataclasses.asdict(section.plane)
    return {"plane": plane, "evidence": section.evidence, "matched": section.matched}


def _summary(found: Segmentation | SeriesSegmentation, sections: list[Segmentation]) -> str:
    depths = [f"{plane.depth:.5g}" for k in spread(len(sections), 2) if (plane := sections[k].plane)]
    where = f" at the depth {' to '.join(depths)}" if depths else ""
    return f"{'Found' if found.matched else 'Guessed'} {found.regions['id'].nunique()} regions{where}."


def _picture(images: list[Image], sections: list[Segmentation]) -> Picture:
    references, outlined = [], []
    for k in spread(len(sections), _SECTIONS_SHOWN):
        references += views(preview(sections[k].reference))
        for grey, ids in zip(
            views(preview(images[k])), views(reduced(sections[k].labels, labels=True)), strict=True
        ):
            colours = np.dstack([grey] * 3)
            colours[find_boundaries(ids, mode="inner")] = _OUTLINE
            outlined.append(colours)
    return side_by_side({"The atlas, registered": references, "Its regions on the image": outlined})
