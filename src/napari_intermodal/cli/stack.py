"""The work of ``intermodal stack``."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..geometry.image import Image
from ..geometry.series import count_frames, take_channels, take_frame
from ..geometry.transform import check_fill
from ..io.images import turns_of, write_image
from ..io.images.turns import Turns
from ..io.tables.table import write_table
from ..io.transforms.photographs import note_turns
from ..registration.stack.coverage import cropped
from ..registration.stack.register import register_stack
from ..registration.stack.result import StackRegistration
from ..runtime.progress import Progress
from .inputs import channel_list, open_image
from .jobs import Stack
from .masks import open_mask
from .pictures import in_hues, moved, preview, side_by_side, spread, views
from .running import Findings
from .series import open_series, order_warnings
from .transforms import save_transforms

_FRAMES_SHOWN = 12  # each in a hue of its own; more would be read again, and could not be told apart


def run(job: Stack, folder: Path, progress: Progress) -> Findings:
    """Align the frames, and write them, their transforms and the drift."""
    series = open_series(job.stack, job.spacing, job.axes, job.scene)
    check_fill(job.fill, series.data.dtype)
    channels = channel_list(job.channels, series)
    found = register_stack(
        series,
        reference=_reference(job),
        method=job.method,
        channels=channels,
        mask=open_mask(job.mask, series),
        model=job.model,
        settings=job.settings,
        progress=progress.span(0, 0.8),
    )
    kept = replace(found, transforms=cropped(found.transforms)) if job.crop else found
    aligned = kept.warp(series, fill=job.fill)
    write_image(folder / job.image_name("aligned"), aligned, progress=progress.span(0.8, 1))
    save_transforms(folder / "stack-transforms", kept.transforms)
    note_turns(folder / "stack-transforms" / "0000.npz", [turns_of(job.stack[0]), Turns()])
    n, drift, unit = len(found.transforms), found.drift, series.unit or "pixels"
    columns = dict(zip("zyx"[-series.grid.ndim :], drift.T, strict=True))
    times = {"seconds": np.arange(n) * series.frame_interval} if series.frame_interval else {}
    write_table(folder / "drift.csv", {"frame": range(n), **columns, "unit": [unit] * n, **times})
    summary = f"Aligned {n} frames. The largest drift is {np.linalg.norm(drift, axis=1).max():.3g} {unit}."
    before, after = _previews(take_channels(series, channels), found)
    picture = side_by_side({"Before: a colour a frame": in_hues(before), "After": in_hues(after)})
    warnings = [*order_warnings(job.stack), *found.warnings]
    return Findings(summary, picture, warnings, _likeness(after), found.settings, {"skipped": found.skipped})


def _reference(job: Stack) -> Image | int | str:
    if job.onto:
        return open_image(job.onto, job.onto_spacing, job.onto_axes)
    return int(job.reference) if re.fullmatch(r"-?\d+", job.reference) else job.reference


def _previews(series: Image, found: StackRegistration) -> tuple[list[list[np.ndarray]], ...]:
    """The views of some frames, before and after."""
    small = {i: preview(take_frame(series, i)) for i in spread(count_frames(series), _FRAMES_SHOWN)}
    aligned = (moved(each, found.transforms[i]) for i, each in small.items())
    return [*map(views, small.values())], [*map(views, aligned)]


def _likeness(frames: list[list[np.ndarray]]) -> float | None:
    """The mean correlation of each frame with the next; a blank one has none."""
    pairs = itertools.pairwise(each[0].ravel() for each in frames)
    found = [np.corrcoef(a, b)[0, 1] if np.ptp(a) and np.ptp(b) else 0 for a, b in pairs]
    return float(np.mean(found)) if found else None
