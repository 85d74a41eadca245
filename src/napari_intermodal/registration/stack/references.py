"""Align a series pair by pair: each frame to the one before, to a fixed image, or to the mean of all."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...geometry.image import on_grid
from ...geometry.transform import Transform, identity
from ...runtime.progress import Progress
from ..pair.fields import chained, pulled
from .frames import ANEW, Frame, Link, Linker

_GLANCE = 1e6  # pixels; enough to see whether a frame is blank
_SIMILAR = 0.1  # about radians; a mean of two maps that are turned further apart would shrink the frame


def to_previous(frames: Sequence[Frame], linker: Linker, progress: Progress) -> list[Link]:
    """Chain each frame to the last good one before it, and so to the first good frame."""
    grid = frames[0].grid
    steps = [
        Link(None),
        *linker(list(zip(frames[1:], frames, strict=False)), progress.span(0, 0.9)),
        Link(None),
    ]
    # A frame that matches neither neighbour may still be sound, if both of them are ruined.
    anchor = next((i for i in range(len(frames)) if steps[i + 1].transform), 0)
    reached = identity(frames[anchor].grid, grid)
    links = [Link(None)] * anchor + [Link(reached)]
    for i in range(anchor + 1, len(frames)):
        step = steps[i]
        if anchor < i - 1:
            (step,) = linker([(frames[i], frames[anchor])], progress.span(0.9, 0.9))
        if not step.transform and steps[i + 1].transform:
            step = Link(identity(frames[i].grid, frames[anchor].grid), [ANEW])
        if step.transform:
            anchor, reached = i, chained([reached, step.transform], grid)
        links.append(replace(step, transform=step.transform and reached))
    return links


def to_frame(frames: Sequence[Frame], chosen: int, linker: Linker, progress: Progress) -> list[Link]:
    """Register every frame straight to one of them."""
    reference = frames[chosen]
    reference.pixels(_GLANCE, f"reference frame {chosen}")  # a blank one is the user's to change
    links = linker([(frame, reference) for i, frame in enumerate(frames) if i != chosen], progress)
    return [*links[:chosen], Link(identity(reference.grid, reference.grid)), *links[chosen:]]


def to_mean(frames: Sequence[Frame], linker: Linker, progress: Progress) -> list[Link]:
    """Align along the chain, then refine each frame against the mean, which has less noise than any."""
    chaining, averaging, refining = progress.split([5, 1, 3])
    links = to_previous(frames, linker, chaining)
    good = {i: link.transform for i, link in enumerate(links) if link.transform}
    mean = _mean(
        [frames[i] for i in good], list(good.values()), 1e6 * linker.settings.max_megapixels, averaging
    )
    starts = [replace(transform, field=None) for transform in good.values()]
    refined = dict(zip(good, linker([(frames[i], mean) for i in good], refining, starts), strict=True))
    for i, link in refined.items():
        if link.transform:
            links[i] = replace(link, transform=replace(link.transform, target=frames[0].grid))
    return links


def bridged(links: Sequence[Link]) -> list[Transform]:
    """Every frame's transform. A frame without one is placed between its neighbours, or like the nearer."""
    good = {i: link.transform for i, link in enumerate(links) if link.transform}
    order, transforms = list(good), []
    for i in range(len(links)):
        before, after = (
            order[max(bisect_right(order, i) - 1, 0)],
            order[min(bisect_left(order, i), len(order) - 1)],
        )
        nearest = good[before if i - before <= after - i else after]
        if before < i < after and np.allclose(
            good[before].matrix[:-1, :-1], good[after].matrix[:-1, :-1], atol=_SIMILAR
        ):
            share = (i - before) / (after - before)
            nearest = replace(nearest, matrix=(1 - share) * good[before].matrix + share * good[after].matrix)
        transforms.append(nearest)
    return transforms


def _mean(
    frames: Sequence[Frame], transforms: Sequence[Transform], budget: float, progress: Progress
) -> Frame:
    """Of the frames as standardised, so that bleaching takes no weight from the late ones."""
    first = frames[0].pixels(budget)
    total, count = np.zeros(first.values.shape), np.zeros(first.grid.shape)
    for i in progress.count("Averaging the frames", len(frames)):
        values, covered = pulled(frames[i].pixels(budget), transforms[i], first.grid)
        total += values * covered
        count += covered
    return Frame(on_grid(total / np.where(count, count, np.nan), first.grid, channel_axis=0))
