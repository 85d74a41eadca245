"""The public function: find where an image lies in the atlas, register the atlas to it, and measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..geometry.grid import apply_affine
from ..geometry.image import Image, on_grid
from ..geometry.transform import Transform
from ..registration.methods import settings_for
from ..registration.pair.landmarks import Landmarks
from ..registration.pipeline import Pipeline
from ..registration.result import Registration
from ..registration.settings import AffineSettings
from ..runtime.errors import InputError
from ..runtime.files import PathLike
from ..runtime.presets import SettingsLike
from ..runtime.progress import Callback, Progress
from ..runtime.threads import serial_blas
from .inputs import is_anchoring, landmarks_of, masks_of, sections_of, starts_of
from .placing.anchored import place_anchored
from .placing.brain import brain_evidence, place_brain
from .placing.plate import painted, shown_part
from .placing.pose import Pose
from .placing.scope import Scope, scope_of
from .placing.search import Search, by_best_outline
from .placing.series import place_series
from .placing.volume import read_volumes
from .reference.atlas import Atlas
from .reference.orientation import checked_orientation
from .reference.plane import Plane, View, cut_of
from .report.doubts import landmark_doubts, match_doubts, section_verdict, size_doubts
from .report.overlay import Overlay
from .report.regions import measure
from .report.result import Segmentation, SeriesSegmentation
from .tissue.specimen import Specimen, read_specimen


def segment_with_atlas(
    section: Any,
    atlas: Atlas,
    *,
    cut: str = "coronal",
    plane: Plane | float | tuple[float, float] | PathLike | None = None,
    max_tilt: float = 15.0,
    hemisphere: str = "auto",
    orientation: str | None = None,
    mask: Any = None,
    landmarks: Any = None,
    method: str = "auto",
    settings: SettingsLike = None,
    progress: Callback | None = None,
) -> Segmentation | SeriesSegmentation:
    """Give each pixel of a section, a series of sections or a whole brain its region in an atlas.

    Parameters
    ----------
    section : Image, array-like or path-like, or a list of them
        In any stain, on a bright or a dark ground, turned in any way, with or without a pixel size. A list,
        an `Image` with a ``series_axis``, or a folder, by its files' names, holds sections in their order.
        A 3D image is a whole brain.
    atlas : Atlas
    cut : {"coronal", "sagittal", "horizontal"}
        How the sections were cut; it matters only with a 3D atlas.
    plane : float, Plane, (float, float) or path-like, optional
        A depth in the atlas's world, or a `Plane`, fixes the plane. Two depths narrow the search. A JSON file
        from QuickNII or DeepSlice gives the cut, and for each section a plane to start from.
    max_tilt : float
        The largest tilt that is searched about either axis, in degrees; with a file, beyond its tilts.
    hemisphere : {"auto", "both", "left", "right"}
        What the section shows of the brain.
    orientation : str, optional
        The axis code of a whole brain, as for `Atlas`. Without it the axes are found, but a mirror image
        cannot be told.
    mask : Image, array-like or path-like, optional
        Non-zero where the tissue counts; the rest gets no labels. A series takes one, or one a section.
        Where the stain does not show the outline, a mask drawn along it serves as the outline.
    landmarks : ((n, 3) array-like, (n, 2) array-like), optional
        Points of the atlas's world, and the same points in the section's; in a series these start with their
        section's index. They are evidence of the plane, and of the fit within it.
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
    chosen, report = settings_for(method, settings), Progress(progress)
    images, series, names = sections = sections_of(section)
    starts = starts_of(plane, sections, atlas) if is_anchoring(plane) else []
    if anchored := [start for start in starts if start is not None]:
        cut = cut_of(atlas, anchored)
    view = View(atlas, cut)
    masks, pairs = masks_of(mask, images, series), landmarks_of(landmarks, images, series, atlas)
    scope = scope_of(view, None if starts else plane, max_tilt, hemisphere, chosen)
    unguided = without_landmarks(chosen) if any(pairs) else chosen
    jobs = [
        _Job(image, name, own_mask, own_pairs, view, chosen if own_pairs else unguided)
        for image, name, own_mask, own_pairs in zip(images, names, masks, pairs, strict=True)
    ]
    with serial_blas():
        if images[0].grid.ndim == 3:
            _check_brain(view, plane, hemisphere)
            code = None if orientation is None else checked_orientation(orientation, 3)
            found = [_brain(jobs[0], code, report)]
        elif orientation is not None:
            raise InputError("Only a whole brain has an orientation. For a section, choose the cut.")
        else:
            found = _sections(jobs, scope, starts, report)
    report("Done", 1)
    return SeriesSegmentation(found) if series else found[0]


def without_landmarks(settings: AffineSettings) -> AffineSettings:
    """For a section that has no pairs, in a series whose other sections' pairs may be all that counts."""
    return replace(settings, landmark_mode="evidence")


class _Placed(NamedTuple):
    """The part of the atlas that an image lies in, a plane's or all of it, and what speaks for that."""

    reference: Image
    ids: Image
    lift: np.ndarray  # to the atlas's world
    specimen: Specimen
    evidence: float
    doubts: list[str]
    plane: Plane | None = None
    alternatives: Sequence[Plane] = ()


@dataclass(frozen=True, eq=False)
class _Job:
    """One section or brain, with what the user chose for it."""

    image: Image
    name: str | None
    mask: Image | None
    landmarks: Landmarks | None
    view: View
    settings: AffineSettings

    def register(self, source: Image, lift: np.ndarray, start: Transform, progress: Progress) -> Registration:
        """Finish the fit from a start. A landmark's error includes its distance from the plate."""
        pipeline = Pipeline(source, self.image, target_mask=self.mask)
        if not self.landmarks:
            return pipeline.run(self.settings, initial=start, progress=progress)
        points = (self.landmarks.source - lift[:-1, -1]) @ np.linalg.pinv(lift[:-1, :-1]).T
        off_plate = np.linalg.norm(apply_affine(lift, points) - self.landmarks.source, axis=1)
        pairs = points, self.landmarks.target
        fit = pipeline.run(self.settings, landmarks=pairs, initial=start, progress=progress)
        return replace(fit, landmark_errors=np.hypot(fit.landmark_errors, off_plate))

    def result(self, fit: Registration, placed: _Placed, progress: Progress) -> Segmentation:
        """Draw and measure the regions."""
        overlay = Overlay(self.view.atlas, placed.ids, placed.lift, fit.transform, self.mask)
        totals = measure(self.image, overlay, progress.span(0, 0.7))
        progress("Drawing the regions", 0.7)
        return Segmentation(
            labels=overlay.labels(),
            reference=fit.transform.warp(placed.reference),
            transform=fit.transform,
            plane=placed.plane,
            evidence=placed.evidence,
            warnings=placed.doubts + landmark_doubts(fit) + size_doubts(fit.transform),
            settings=fit.settings,
            outline=on_grid(placed.specimen.counted > 0.5, placed.specimen.grid),
            alternatives=list(placed.alternatives),
            landmark_errors=fit.landmark_errors,
            _image=self.image,
            _name=self.name,
            _view=self.view,
            _wrong_landmarks=fit.wrong_landmarks,
            _overlay=overlay,
            _totals=totals,
        )


def _sections(
    jobs: list[_Job], scope: Scope, starts: list[np.ndarray | None], progress: Progress
) -> list[Segmentation]:
    n = len(jobs)
    preparing, searching, finishing = progress.split([3, 8, 3])
    names = ["section"] if n == 1 else [job.name or f"section {k}" for k, job in enumerate(jobs)]
    searches = [
        _search(job, name, scope, share)
        for job, name, share in zip(jobs, names, preparing.split([1] * n), strict=True)
    ]
    if starts:
        poses = place_anchored(searches, starts, jobs[0].view, scope, searching)
        scope = replace(scope, side_is_known=True)
    elif n > 1 and scope.plane is None:
        poses = place_series(searches, scope, searching)
    else:
        shares = searching.split([1] * n)
        poses = [search.run(scope, share) for search, share in zip(searches, shares, strict=True)]
    each = zip(jobs, searches, poses, finishing.split([1] * n), strict=True)
    return [_section(job, search, pose, scope, share) for job, search, pose, share in each]


def _search(job: _Job, name: str, scope: Scope, progress: Progress) -> Search:
    finding, reading, choosing = progress.split([1, 1, 2])
    specimens, volumes = read_specimen(job.image, job.mask, name, finding), read_volumes(job.view, reading)
    pairs = job.landmarks and Landmarks(job.view.from_world(job.landmarks.source), job.landmarks.target)
    return by_best_outline([Search(specimen, volumes, pairs) for specimen in specimens], scope, choosing)


def _section(job: _Job, search: Search, pose: Pose, scope: Scope, progress: Progress) -> Segmentation:
    view, specimen, plane = job.view, search.specimen, scope.plane or search.plane(pose)
    start, lift = search.transform(pose, view.plate, job.image.grid), view.lift(plane)
    shown = shown_part(specimen, start, pose.side)
    reference, ids = (plate.with_data(plate.data * shown) for plate in view.cut(plane))
    fit = job.register(painted(reference, ids, specimen, start), lift, start, progress.span(0, 0.85))
    placed = _Placed(reference, ids, lift, specimen, *section_verdict(search, pose, scope))
    if not view.flat:
        placed = placed._replace(plane=plane, alternatives=search.alternatives())
    return job.result(fit, placed, progress.span(0.85, 1))


def _check_brain(view: View, plane: Any, hemisphere: str) -> None:
    if view.flat or plane is not None or hemisphere in ("left", "right"):
        raise InputError(
            "A 3D image is taken for a whole brain, which needs a 3D atlas and no plane or hemisphere. "
            "If it holds sections or channels, name that axis with series_axis or channel_axis."
        )


def _brain(job: _Job, orientation: str | None, progress: Progress) -> Segmentation:
    preparing, reading, placing, finishing = progress.split([1, 1, 1, 12])
    view, atlas = job.view, job.view.atlas
    specimen = read_specimen(job.image, job.mask, "brain", preparing)[0]
    volumes = read_volumes(view, reading)
    to_atlas = place_brain(specimen, view, volumes[2], orientation, placing)
    start = Transform(atlas.labels.grid, job.image.grid, to_atlas)
    fit = job.register(atlas.reference, np.eye(4), start, finishing.span(0, 0.85))
    evidence = brain_evidence(specimen, view, volumes[1], fit.transform)
    ids = atlas.labels.with_data(np.ascontiguousarray(atlas.labels))
    placed = _Placed(atlas.reference, ids, np.eye(4), specimen, evidence, match_doubts(evidence))
    return job.result(fit, placed, finishing.span(0.85, 1))
