"""The public function: find where an image lies in the atlas, register the atlas to it, and measure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..geometry.image import Image
from ..geometry.transform import Transform
from ..registration.methods import settings_for
from ..registration.pipeline import Pipeline
from ..registration.result import Registration
from ..registration.settings import AffineSettings
from ..runtime.errors import InputError
from ..runtime.presets import SettingsLike
from ..runtime.progress import Callback, Progress
from ..runtime.threads import serial_blas
from .inputs import masks_of, sections_of
from .placing.brain import brain_evidence, place_brain
from .placing.plate import one_side, painted
from .placing.pose import Pose
from .placing.scope import Scope, scope_of
from .placing.search import Search
from .placing.series import place_series
from .placing.volume import read_volumes
from .reference.atlas import Atlas
from .reference.orientation import checked_orientation
from .reference.plane import Plane, View
from .report.doubts import match_doubts, section_doubts, size_doubts
from .report.overlay import Overlay
from .report.regions import measure
from .report.result import Segmentation, SeriesSegmentation
from .tissue.specimen import read_specimen


def segment_with_atlas(
    section: Any,
    atlas: Atlas,
    *,
    cut: str = "coronal",
    plane: Plane | float | tuple[float, float] | None = None,
    max_tilt: float = 15.0,
    hemisphere: str = "auto",
    orientation: str | None = None,
    mask: Any = None,
    method: str = "auto",
    settings: SettingsLike = None,
    progress: Callback | None = None,
) -> Segmentation | SeriesSegmentation:
    """Give each pixel of a section, a series of sections or a whole brain its region in an atlas.

    Parameters
    ----------
    section : Image, array-like or path-like, or a list of them
        In any stain, on a bright or a dark ground, turned in any way, with or without a pixel size. A list,
        or an `Image` with a ``series_axis``, holds sections in their order. A 3D image is a whole brain.
    atlas : Atlas
    cut : {"coronal", "sagittal", "horizontal"}
        How the sections were cut; it matters only with a 3D atlas.
    plane : float, Plane or (float, float), optional
        A depth in the atlas's world, or a `Plane`, fixes the plane. Two depths narrow the search.
    max_tilt : float
        The largest tilt that is searched about either axis, in degrees.
    hemisphere : {"auto", "both", "left", "right"}
        What the section shows of the brain.
    orientation : str, optional
        The axis code of a whole brain, as for `Atlas`. Without it the axes are found, but a mirror image
        cannot be told.
    mask : Image, array-like or path-like, optional
        Non-zero where the tissue counts; the rest gets no labels. A series takes one, or one a section.
    method : {"auto", "affine", "hmm", "patches"}
        The registration that finishes the fit, as for `register`.
    settings : settings, dict, str or path-like, optional
        Of that method. Its ``max_angle`` and ``mirror`` also hold for the search of the plane.
    progress : callable, optional
        Called with the step's name and the fraction done. It cancels the run by raising.

    Returns
    -------
    Segmentation, or SeriesSegmentation for a series
        The labels, the table of regions, the plane, the transform and any warnings.

    Raises
    ------
    InputError
        If the input cannot be segmented; the message names the cause and the remedy.
    """
    if not isinstance(atlas, Atlas):
        raise InputError(
            "The atlas is not an Atlas. Use Atlas(reference, labels) or Atlas.from_brainglobe(name)."
        )
    chosen, view, report = settings_for(method, settings), View(atlas, cut), Progress(progress)
    images, series = sections_of(section)
    masks = masks_of(mask, images, series)
    scope = scope_of(view, plane, max_tilt, hemisphere, chosen)
    jobs = [_Job(*each, view, chosen) for each in zip(images, masks, strict=True)]
    with serial_blas():
        if images[0].grid.ndim == 3:
            _check_brain(view, plane, hemisphere)
            code = None if orientation is None else checked_orientation(orientation, 3)
            found = [_brain(jobs[0], code, report)]
        elif orientation is not None:
            raise InputError("Only a whole brain has an orientation. For a section, choose the cut.")
        else:
            found = _sections(jobs, scope, report)
    report("Done", 1)
    return SeriesSegmentation(found) if series else found[0]


class _Plate(NamedTuple):
    """The part of the atlas that is registered: a plane's, or all of it."""

    reference: Image
    ids: Image
    lift: np.ndarray  # to the atlas's world
    plane: Plane | None


@dataclass(frozen=True, eq=False)
class _Job:
    """One section or brain, with what the user chose for it."""

    image: Image
    mask: Image | None
    view: View
    settings: AffineSettings

    def register(self, source: Image, start: Transform, progress: Progress) -> Registration:
        """Finish the fit from a start."""
        pipeline = Pipeline(source, self.image, target_mask=self.mask)
        return pipeline.run(self.settings, initial=start, progress=progress)

    def result(
        self,
        found: Registration,
        plate: _Plate,
        evidence: float,
        doubts: list[str],
        progress: Progress,
    ) -> Segmentation:
        """Draw and measure the regions."""
        overlay = Overlay(self.view.atlas, plate.ids, plate.lift, found.transform, self.mask)
        totals = measure(self.image, overlay, progress.span(0, 0.7))
        progress("Drawing the regions", 0.7)
        return Segmentation(
            labels=overlay.labels(),
            reference=found.transform.warp(plate.reference),
            transform=found.transform,
            plane=plate.plane,
            evidence=evidence,
            warnings=doubts + size_doubts(found.transform),
            settings=found.settings,
            _image=self.image,
            _overlay=overlay,
            _totals=totals,
        )


def _sections(jobs: list[_Job], scope: Scope, progress: Progress) -> list[Segmentation]:
    n = len(jobs)
    preparing, reading, searching, finishing = progress.split([2, n, 8 * n, 4 * n])
    names = ["section"] if n == 1 else [f"section {k}" for k in range(n)]
    specimens = [
        read_specimen(job.image, job.mask, name, share)
        for job, name, share in zip(jobs, names, preparing.split([1] * n), strict=True)
    ]
    volumes = read_volumes(jobs[0].view, reading)
    searches = [Search(specimen, volumes) for specimen in specimens]
    if n > 1 and scope.plane is None:
        poses = place_series(searches, scope, searching)
    else:
        shares = searching.split([1] * n)
        poses = [search.run(scope, share) for search, share in zip(searches, shares, strict=True)]
    each = zip(jobs, searches, poses, finishing.split([1] * n), strict=True)
    return [_section(job, search, pose, scope, share) for job, search, pose, share in each]


def _section(job: _Job, search: Search, pose: Pose, scope: Scope, progress: Progress) -> Segmentation:
    view, plane = job.view, scope.plane or search.plane(pose)
    reference, ids = (one_side(plate, pose.side) for plate in view.cut(plane))
    start = search.transform(pose, view.plate, job.image.grid)
    fit = job.register(painted(reference, ids, search.specimen, start), start, progress.span(0, 0.85))
    plate = _Plate(reference, ids, view.lift(plane), None if view.flat else plane)
    return job.result(
        fit, plate, search.evidence, section_doubts(search, pose, scope), progress.span(0.85, 1)
    )


def _check_brain(view: View, plane: Any, hemisphere: str) -> None:
    if view.flat or plane is not None or hemisphere in ("left", "right"):
        raise InputError(
            "A 3D image is taken for a whole brain, which needs a 3D atlas and no plane or hemisphere. "
            "If it holds sections or channels, name that axis with series_axis or channel_axis."
        )


def _brain(job: _Job, orientation: str | None, progress: Progress) -> Segmentation:
    preparing, reading, placing, finishing = progress.split([1, 1, 1, 12])
    view, atlas = job.view, job.view.atlas
    specimen = read_specimen(job.image, job.mask, "brain", preparing)
    volumes = read_volumes(view, reading)
    to_atlas = place_brain(specimen, view, volumes[2], orientation, placing)
    start = Transform(atlas.labels.grid, job.image.grid, to_atlas)
    fit = job.register(atlas.reference, start, finishing.span(0, 0.85))
    evidence = brain_evidence(specimen, view, volumes[1], fit.transform)
    whole = _Plate(
        atlas.reference, atlas.labels.with_data(np.ascontiguousarray(atlas.labels)), np.eye(4), None
    )
    return job.result(fit, whole, evidence, match_doubts(evidence), finishing.span(0.85, 1))
