"""Tell a scene that drifts beneath a fixed pattern from one that stands still.

A strong pattern pins every shift to zero, and taking out the frames' median ruins a scene that hardly moves.
So both starts are followed on the key frames, and the second is kept only if it explains much more.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....runtime.progress import SILENT, Progress
from ....runtime.threads import parallel_map
from .band import Band, View, average, best_grain, noise_variance
from .footage import Footage, Pairing
from .layers import fitted_shifts, smeared_scene
from .search import search
from .sensor import STEP, Account, Sensor, account_for, calm, inside
from .tile import laid, lifted

WANDERER = (
    "Something small moves across a ground that stays put, and the ground was followed. "
    "If that ground is dirt on the optics, give a mask around what moves."
)

_LEAST_FRAMES = 4  # fewer cannot tell two layers from one
_SPECTRA = 4  # frames from which the band is chosen
_MEASURABLE = 0.25  # pixels; a larger error says that the frames' changes are mere noise
_CLOCK = 0.2  # a weight so low marks a place that may have misled the search
_UNPINNED = 0.05  # of the drift beneath the median; one that differs by less was pinned in no direction
_PINNED = 6.0  # times a drift that a pattern has pinned, the true one may be
_LEAST_GAIN = 0.03  # in the mean log of the variance that is left
_LEAST_SHARE = 0.4  # of all change beyond the noise, which a drift beneath a pattern must explain
_EVERYWHERE = 0.75  # of the field; a gain so widespread suffices, as the scene may change too
_SMALL = 0.25  # of the field, on which a wanderer halves the variance
_HELD = 0.5  # of a wanderer's reach; a ground that stays put moves less
_DENSE = 0.15  # a pattern's median energy over its mean: 0.45 for an even texture, and little for dust
_TEXTURE = 3.0  # times the energy that white noise would give it
# Of the weights: a restless place counts at first, as it may be the only cell, and then hardly
_POWERS = (0.5, 2)
_FLOORS = (1e-3, 1e-5)  # of the median and the mean variance; places without any would rule the mean log


def recognise(footage: Footage, ways: np.ndarray, progress: Progress) -> tuple[Sensor, list[str]]:
    """The band that suits a film and what stays put in it, with any warnings."""
    progress(STEP)
    frames, grid = list(footage.keys.values()), footage.grid
    some = frames[:: -(-len(frames) // _SPECTRA)]
    if len(frames) < _LEAST_FRAMES:
        return Sensor(Band(grid, best_grain(some, grid)[0])), []
    changes = [View(frame.values - footage.mean, frame.weight) for frame in some]
    grain, error = best_grain(changes, grid)
    band = Band(grid, grain if error < _MEASURABLE else best_grain(some, grid)[0])
    details = parallel_map(band, frames)

    found = _followed(details, Sensor(band))
    best = account_for(*found, Sensor(band), ways, progress.span(0.2, 0.4)) if found else None

    median = np.median([detail.values for detail in details], axis=0)
    weight = calm(band.around(average([(detail.values - median) ** 2 for detail in details])), details)
    guesses = [Sensor(band, median, weight**power) for power in _POWERS[: 1 + (weight.min() < _CLOCK)]]
    warnings = []
    for guess, share in zip(guesses, progress.span(0.4, 1).split([1] * len(guesses)), strict=True):
        found = _followed(details, guess)
        if not found and best and error < _MEASURABLE:  # a creep too faint to search for has begun to show
            found = list(best.details), best.shifts * _PINNED
        if not found:
            continue
        kept, shifts = found
        trusted = [View(each.values, each.weight * guess.weight) for each in kept]
        # Beneath the median, a slight creep gives false peaks; the pinned drift at least has its course.
        same = best and list(map(id, best.details)) == list(map(id, kept))
        shifts = fitted_shifts(trusted, [shifts, best.shifts * _PINNED] if best and same else [shifts])
        if best and _agrees(best, kept, shifts):
            continue
        start = replace(guess, pattern=median - smeared_scene(trusted, shifts))
        beneath = account_for(kept, shifts, start, ways, share)
        if best and not _explains_more(beneath, best, changes):
            continue
        if best and _is_wanderer(beneath, best, footage.mean):
            warnings = [WANDERER]
        else:
            best, warnings = beneath, []
    return best.sensor if best else Sensor(band), warnings


def _followed(details: Sequence[View], sensor: Sensor) -> tuple[list[View], np.ndarray] | None:
    """The frames that match under a guess at the sensor, and their shifts; unless most do not match."""
    cleaned, n = [sensor.cleaned(detail) for detail in details], len(details)
    shifts, labels = search(cleaned.__getitem__, Pairing(n, range(n)), sensor.band, SILENT)
    kept = np.flatnonzero(labels == np.bincount(labels).argmax()).tolist()
    return ([details[i] for i in kept], shifts[kept]) if len(kept) >= max(_LEAST_FRAMES, n / 2) else None


def _agrees(plain: Account, details: Sequence[View], shifts: np.ndarray) -> bool:
    """Whether these shifts say nothing new about the frames that an account has placed."""
    placed = dict(zip(map(id, plain.details), plain.shifts, strict=True))
    shared = [
        shift - placed[id(each)] for each, shift in zip(details, shifts, strict=True) if id(each) in placed
    ]
    return bool(shared) and _reach(np.array(shared)) < _UNPINNED * _reach(shifts)


def _reach(shifts: np.ndarray) -> float:
    """How far the frames lie from their middle."""
    return float(np.linalg.norm(shifts - np.median(shifts, axis=0), axis=1).mean())


def _explains_more(beneath: Account, plain: Account, changes: Sequence[View]) -> bool:
    """Whether a drift beneath a pattern explains much of what changes. Cells that crawl about do not."""
    band, counted = plain.sensor.band, inside(plain.details)
    unmoved = np.eye(band.grid.ndim + 1)  # a residual has been through the spline twice
    spot = lifted(laid(View(band.spot, band.spot), unmoved).values, np.zeros(band.grid.ndim), unmoved)
    rough = band.around(average([noise_variance(change.values) for change in changes]))
    noise = rough * np.square(spot).sum() / (len(plain.details) - 1)
    variance = plain.variance[counted]
    floor = _FLOORS[0] * np.median(variance) + _FLOORS[1] * variance.mean() + 1e-30
    before, after, least = (
        np.log(each[counted] + floor).mean() for each in (plain.variance, beneath.variance, noise)
    )
    everywhere = np.mean((beneath.variance < plain.variance)[counted]) > _EVERYWHERE
    return before - after > max(_LEAST_GAIN, 0 if everywhere else _LEAST_SHARE * (before - least))


def _is_wanderer(beneath: Account, plain: Account, mean: np.ndarray) -> bool:
    """Whether what moves is small, and what stays put is a texture all over, unlike dust or a sensor's."""
    band, pattern, counted = beneath.sensor.band, beneath.sensor.pattern, inside(plain.details)
    assert pattern is not None
    if _reach(plain.shifts) > _HELD * _reach(beneath.shifts):
        return False  # it slid along fringes, say, and held no ground
    for axis in (-1, -2):  # a sensor's rows and columns have offsets of their own
        pattern = pattern - np.median(pattern, axis, keepdims=True)
    energy = pattern[counted] ** 2
    white = band.noise_gain * np.median(noise_variance(mean)[counted])
    textured = np.median(energy) > max(_DENSE * energy.mean(), _TEXTURE * white)
    return bool(textured and np.mean((plain.variance > 2 * beneath.variance)[counted]) < _SMALL)
