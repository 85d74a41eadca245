"""The public function for stacks."""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...geometry.image import Image, as_image, on_grid
from ...geometry.series import frames_of, is_image_list, joined_warnings, series_like
from ...runtime.errors import InputError
from ...runtime.files import PathLike
from ...runtime.presets import SettingsLike
from ...runtime.progress import Callback, Progress
from ..hmm.model import HmmModel
from ..methods import settings_for
from ..register import checked_model
from ..settings import AffineSettings
from .film.driver import follow
from .frames import Frame, Link, Linker
from .references import bridged, to_frame, to_mean, to_previous
from .result import StackRegistration

_SKIPPED = "Blank or unlike the rest, so placed by the neighbouring frames. Check or remove."


def register_stack(
    stack: Any,
    *,
    reference: Any = "previous",
    method: str = "affine",
    channels: Sequence[int | str] | None = None,
    mask: Any = None,
    model: HmmModel | PathLike | None = None,
    settings: SettingsLike = None,
    progress: Callback | None = None,
) -> StackRegistration:
    """Align the frames of a series.

    Parameters
    ----------
    stack : Image or array-like, or a list of them
        Frames of 2 or 3 spatial axes, with any channels. Without a `series_axis`, the series runs along
        the first axis that holds no channels. A lazy stack is read frame by frame. The frames in a list may
        differ in size and spacing.
    reference : {"previous", "first", "mean"}, int, Image or array-like
        What each frame is registered to: the frame before, chained back to the first; one frame; the mean
        of all; a second stack, frame by frame; or one other image. With one of its own frames or their
        mean, a film's frames are also compared with several others each, and placed together.
    method : {"affine", "auto", "hmm", "patches"}
        As for `register`. ``"affine"`` is rigid here unless `settings` give a ``motion``, since a freer fit
        erases real motion. In a film it ignores what stays put on the sensor, and turns the frames only if
        they show a turn.
    channels : sequence of int or str, optional
        The stack's channels to estimate on; by default all. The result applies to every channel.
    mask : Image or array-like, optional
        Non-zero where to look, on one frame's grid; it stays put while the scene drifts. A stack of masks
        gives each frame its own.
    model, settings, progress
        As for `register`.

    Returns
    -------
    StackRegistration
        A transform for each frame, and ``warp`` to apply them. A blank or ruined frame is bridged.
    """
    chosen = settings_for(method, settings, for_hmm=model is not None)
    motion = chosen.motion or ("rigid" if chosen.kind == "affine" else "affine")
    linker = Linker(chosen.replace(motion=motion), checked_model(model))
    images = frames_of(stack)
    frames = [Frame(*each, channels) for each in zip(images, _masks(mask, images), strict=True)]
    links, notes = _links(frames, reference, linker, report := Progress(progress))
    skipped = [i for i, link in enumerate(links) if link.transform is None]
    if len(skipped) >= len(links) - _is_own(reference) and skipped:
        raise InputError(
            "No frame could be registered: they are blank, or seem unrelated to their reference. "
            "Check which axis is the series, and which channels are used."
        )
    report("Done", 1)
    return StackRegistration(bridged(links), skipped, _warnings(links) + notes, linker.settings)


def _is_own(reference: Any) -> bool:
    return isinstance(reference, str | numbers.Number)


def _masks(mask: Any, frames: list[Image]) -> list[Any]:
    """The mask of each frame."""
    grid = frames[0].grid
    if mask is None or isinstance(mask, str | os.PathLike):
        return [mask] * len(frames)
    several = is_image_list(mask) or getattr(mask, "series_axis", None) is not None
    if several or getattr(getattr(mask, "grid", mask), "shape", ()) == (len(frames), *grid.shape):
        masks = frames_of(mask if is_image_list(mask) else series_like(mask, grid))
        if len(masks) != len(frames):
            raise InputError(
                f"There are {len(masks)} masks for {len(frames)} frames. Give one mask, or one a frame."
            )
        return masks
    if getattr(mask, "shape", None) == grid.shape:  # listed frames may differ in size
        mask = on_grid(mask, grid)
    return [mask] * len(frames)


def _links(
    frames: list[Frame], reference: Any, linker: Linker, progress: Progress
) -> tuple[list[Link], list[str]]:
    """Each frame's link to the reference, and the warnings about the whole series."""
    if not _is_own(reference):
        return linker(list(zip(frames, map(Frame, _targets(reference, frames)), strict=True)), progress), []
    chosen = _chosen(reference, len(frames))
    if _may_be_film(frames, linker.settings):
        reached = 0.0

        def note(step: str, fraction: float) -> None:
            nonlocal reached
            progress(step, reached := 0.9 * fraction)

        if film := follow(frames, chosen, linker, Progress(note)):
            return film
        progress = progress.span(reached, 1)
    if chosen is not None:
        return to_frame(frames, chosen, linker, progress), []
    return (to_previous if reference == "previous" else to_mean)(frames, linker, progress), []


def _chosen(reference: Any, n_frames: int) -> int | None:
    """The frame that a reference names, if it names one."""
    if reference in ("previous", "mean"):
        return None
    if reference == "first" or reference in range(-n_frames, n_frames):
        return 0 if reference == "first" else int(reference) % n_frames
    raise InputError(
        f"The reference cannot be {reference!r}. "
        f"Use 'previous', 'first', 'mean', a frame's index below {n_frames}, or another stack."
    )


def _may_be_film(frames: list[Frame], settings: AffineSettings) -> bool:
    first = frames[0].whole
    alike = all(
        frame.grid.matches(first.grid)
        and (frame.whole.unit, frame.whole.n_channels) == (first.unit, first.n_channels)
        for frame in frames
    )
    return alike and settings.kind == "affine" and settings.search and not settings.mirror


def _targets(reference: Any, frames: list[Frame]) -> list[Image]:
    """The target of each frame: the frames of a second stack, or one image for all."""
    if isinstance(reference, Image):
        single = reference.series_axis is None and reference.grid.ndim == frames[0].grid.ndim
    elif is_image_list(reference):
        single = False
    else:
        single = np.ndim(reference) <= frames[0].grid.ndim or (
            np.ndim(reference) == 3 and Image(reference).grid.ndim == 2
        )
    if single:
        return [as_image(reference)] * len(frames)
    targets = frames_of(reference)
    if len(targets) != len(frames):
        raise InputError(
            f"The stack has {len(frames)} frames and its reference {len(targets)}. "
            "Give two stacks of equal length, or a single image."
        )
    return targets


def _warnings(links: list[Link]) -> list[str]:
    each = [[_SKIPPED, *link.warnings] if link.transform is None else link.warnings for link in links]
    return joined_warnings("Frame", each)
