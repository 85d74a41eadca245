"""The work of ``intermodal atlas``."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from PIL.Image import Image as Picture
from skimage.segmentation import find_boundaries

from ..atlas.inputs import Sections, files_in, is_folder
from ..atlas.reference.atlas import Atlas
from ..atlas.reference.header import stated_orientation
from ..atlas.report.result import Segmentation, SeriesSegmentation, name_of, sections_in
from ..atlas.segment import segment_with_atlas
from ..geometry.image import Image, on_grid
from ..geometry.series import count_frames, take_frame
from ..io.images import turns_of, write_image
from ..io.tables.point_list import Backdrop, PointList
from ..io.tables.points import open_landmarks, open_point_list
from ..io.tables.table import write_table
from ..runtime.errors import InputError
from ..runtime.progress import Progress
from .inputs import open_image
from .jobs import Segment
from .masks import open_mask
from .pictures import preview, reduced, side_by_side, spread, views
from .running import Findings
from .series import order_warnings

_SECTIONS_SHOWN = 6  # each takes a row of the picture
_OUTLINE = (1.0, 0.8, 0.0)  # amber, which shows on any grey


def run(job: Segment, folder: Path, progress: Progress) -> Findings:
    """Segment, and write the regions, their table, the transform and the anchoring."""
    if job.anchoring and job.depth:
        raise InputError("An anchoring gives the planes, and so does a depth. Leave one of them out.")
    paths = [file for path in job.section for file in (files_in(path) if is_folder(path) else [path])]
    job, atlas = dataclasses.replace(job, section=paths), _atlas(job)
    files = [open_image(path, job.spacing, job.axes, job.scene) for path in job.section]
    images = [take_frame(file, i) for file in files for i in range(count_frames(file))]
    backdrops = [
        Backdrop(file.grid, turns_of(path))
        for file, path in zip(files, job.section, strict=True)
        for _ in range(count_frames(file))
    ]
    points = job.points and _points(job.points, backdrops, job.in_pixels)
    masks = [open_mask(job.mask, each) for each in (files if len(files) == 1 else images)]
    names: list[str | None] = [path.name for path in paths]
    found = segment_with_atlas(
        Sections(images, len(images) > 1, names if len(names) == len(images) else [None] * len(images)),
        atlas=atlas,
        cut=job.cut,
        plane=job.anchoring or _depths(job.depth),
        max_tilt=job.max_tilt,
        hemisphere=job.hemisphere,
        orientation=job.orientation,
        mask=masks[0] if len(files) == 1 else masks,
        landmarks=_landmarks(job, atlas, backdrops),
        method=job.method,
        settings=job.settings,
        progress=progress.span(0, 0.9),
    )
    found.save_table(folder / "regions.csv", points, summed=job.summed)
    if points is not None:
        write_table(folder / "located.csv", found.locate(points))
    sections = sections_in(found)
    if sections[0].plane is not None:
        found.save_anchoring(folder / "anchoring.json")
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
    orientation = job.atlas_orientation or stated_orientation(job.reference, job.labels)
    return Atlas(reference, labels, ontology=job.ontology, orientation=orientation)


def _depths(text: str | None) -> Any:
    if text is None:
        return None
    try:
        return tuple(map(float, text.split("..", 1))) if ".." in text else float(text)
    except ValueError as error:
        raise InputError(f"{text!r} is no depth. Write one as 7300, or a range as 7000..8000.") from error


def _points(path: Path, backdrops: list[Backdrop], in_pixels: bool) -> np.ndarray:
    points = _in_world(open_point_list(path).in_pixels(in_pixels), backdrops)
    return points[np.isfinite(points).all(1)]


def _landmarks(job: Segment, atlas: Atlas, backdrops: list[Backdrop]) -> tuple[np.ndarray, np.ndarray] | None:
    """The pairs of which both points have been placed."""
    if job.landmarks is None:
        if job.section_landmarks:
            raise InputError("The section's landmarks have no partners. Give the atlas's with --landmarks.")
        return None
    lists = zip(
        open_landmarks(job.landmarks, job.section_landmarks),
        ([Backdrop(atlas.labels.grid)], backdrops),
        strict=True,
    )
    there, here = (_in_world(given.in_pixels(job.in_pixels), images) for given, images in lists)
    if len(there) != len(here):
        raise InputError(
            f"There are {len(there)} landmarks in the atlas and {len(here)} in the section. "
            "Give the same ones in the same order."
        )
    placed = np.isfinite(np.c_[there, here]).all(1)
    return there[placed], here[placed]


def _in_world(given: PointList, backdrops: list[Backdrop]) -> np.ndarray:
    """World coordinates; in a series, after the number of their section."""
    series = len(backdrops) > 1
    given.check_axes(backdrops[0].grid.ndim, numbered=series)
    points = given.to_world(backdrops[0])
    for k, backdrop in enumerate(backdrops[1:], 1):
        own = np.rint(given.coordinates[:, 0]) == k
        points[own] = dataclasses.replace(given, coordinates=given.coordinates[own]).to_world(backdrop)
    return np.c_[given.coordinates[:, : int(series)], points]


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
    return {
        "file": name_of(section),
        "plane": section.plane and dataclasses.asdict(section.plane),
        "evidence": section.evidence,
        "matched": section.matched,
        "alternatives": [dataclasses.asdict(plane) for plane in section.alternatives],
        "landmark_errors": section.landmark_errors.tolist(),
    }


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
