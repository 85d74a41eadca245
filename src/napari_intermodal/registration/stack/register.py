"""The public function for stacks."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...geometry.image import Image, as_image
from ...geometry.series import frames_of, is_image_list, joined_warnings, take_channels
from ...runtime.errors import InputError
from ...runtime.files import PathLike
from ...runtime.presets import SettingsLike
from ...runtime.progress import Callback, Progress
from ..hmm.model import HmmModel
from ..methods import settings_for
from ..register import checked_model
from .frames import Link, Linker
from .references import bridged, to_frame, to_mean, to_previous
from .result import StackRegistration

_SKIPPED = "Blank or unlike the rest, so placed by the neighbouring frames. Check or remove."


def register_stack(
    stack: Any,
    *,
    reference: Any = "previous",
    method: str = "affine",
    channels: Sequence[int | str] | None = None,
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
        of all; a second stack, frame by frame; or one other image.
    method : {"affine", "auto", "hmm", "patches"}
        As for `register`. ``"affine"`` is rigid here unless `settings` give a ``motion``, since a freer fit
        erases real motion.
    channels : sequence of int or str, optional
        The stack's channels to estimate on; by default all. The result applies to every channel.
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
    frames = [take_channels(frame, channels) for frame in frames_of(stack)]
    links = _links(frames, reference, linker, report := Progress(progress))
    skipped = [i for i, link in enumerate(links) if link.transform is None]
    if len(skipped) >= len(links) - _is_own(reference) and skipped:
        raise InputError(
            "No frame could be registered: they are blank, or seem unrelated to their reference. "
            "Check which axis is the series, and which channels are used."
        )
    report("Done", 1)
    return StackRegistration(bridged(links), skipped, _warnings(links), linker.settings)


def _is_own(reference: Any) -> bool:
    return isinstance(reference, str | numbers.Number)


def _links(frames: list[Image], reference: Any, linker: Linker, progress: Progress) -> list[Link]:
    if not _is_own(reference):
        return linker(list(zip(frames, _targets(reference, frames), strict=True)), progress)
    if reference in ("previous", "mean"):
        return (to_previous if reference == "previous" else to_mean)(frames, linker, progress)
    if reference == "first" or reference in range(-len(frames), len(frames)):
        return to_frame(frames, 0 if reference == "first" else int(reference) % len(frames), linker, progress)
    raise InputError(
        f"The reference cannot be {reference!r}. "
        f"Use 'previous', 'first', 'mean', a frame's index below {len(frames)}, or another stack."
    )


def _targets(reference: Any, frames: list[Image]) -> list[Image]:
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
