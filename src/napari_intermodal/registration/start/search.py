"""Propose places: for each angle and scale, how well every shift matches, all at once by FFT."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...geometry.grid import homogeneous
from ...geometry.interpolate import resample
from ...geometry.pixels import Pixels, pitch_for
from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from ..pair.cues import N_DIRECTIONS, turned_directions
from ..pair.pair import Pair, Side

_MAX_LARGER = {2: 420**2, 3: 44**3}  # pixels of the larger image
_BATCH_PIXELS = 1 << 18  # of the canvases that are transformed together, and stay in the cache
_SCALES = 4  # that are prepared together; each holds its spectra
_PADDING = 0.4  # of the patch; a shift then wraps around only where the overlap is well under half
_RIDGE = 0.01  # of a feature's variance, so that whitening does not blow up a trace
_N_FEATURES = 3  # of the regions
_SOFTENING = 0.3  # over the square at which their detail levels off
_SLIVER = 0.25  # of the smaller image: a small overlap can match by luck, so it counts as this much more


@dataclass(frozen=True, eq=False)
class Sweep:
    """One pass of the search.

    Attributes
    ----------
    cue : {"directions", "busyness", "regions"}
        Which way the structure runs; how much of it there is; or what stands out, in any contrast.
    n_pixels : int
        Of the smaller image.
    scales : sequence of float
        In source units for a target unit.
    turns : (n, ndim, ndim) ndarray
        Tried at each scale.
    """

    cue: str
    n_pixels: int
    scales: Sequence[float]
    turns: np.ndarray


class Found(NamedTuple):
    """How well a place matches, and its matrix from the target's world to the source's."""

    score: float
    matrix: np.ndarray


def search(pair: Pair, sweep: Sweep, progress: Progress) -> list[Found]:
    """Each pose with its best shift."""
    found: list[Found] = []
    groups = [sweep.scales[first : first + _SCALES] for first in range(0, len(sweep.scales), _SCALES)]
    for index in progress.count("Searching for the start", len(groups)):
        shifters = [_Shifter(pair, sweep, scale) for scale in groups[index]]
        batches = [partial(shifter.best, bases) for shifter in shifters for bases in shifter.batches()]
        found += itertools.chain.from_iterable(parallel_map(operator.call, batches))
    return found


class _Shifter:
    """At one scale: the larger image stands still, and the smaller one is turned and shifted over it.

    Turns that differ by flips of the still image's axes share one *base*, and that image is flipped instead.
    """

    def __init__(self, pair: Pair, sweep: Sweep, scale: float) -> None:
        ndim = pair.target.grid.ndim
        self._swapped = pair.target_is_smaller(scale)
        still, moving = (pair.source, pair.target) if self._swapped else (pair.target, pair.source)
        self._scale = 1 / scale if self._swapped else scale
        self._cue = sweep.cue
        large, small = (side.grid if sweep.cue == "regions" else side.cues.grid for side in (still, moving))
        pitch = max(pitch_for(small, sweep.n_pixels) / self._scale, pitch_for(large, _MAX_LARGER[ndim]))
        fixed, turning = _view(still, sweep.cue, pitch), _view(moving, sweep.cue, pitch * self._scale)
        self._grid, self._moving, self._cues = fixed.grid, turning.grid, turning.values
        linears = (
            self._scale * (sweep.turns.mT if self._swapped else sweep.turns) @ fixed.grid.affine[:-1, :-1]
        )
        self._bases, self._base_of, flips, self._flip_of = _factored(linears)
        # The patch holds the moving image at any turn.
        corners = np.abs(np.linalg.inv(turning.grid.from_world[:-1, :-1] @ self._bases))
        self._patch = np.ceil((corners @ turning.grid.shape).max(0) - 1e-6).astype(int)
        room = np.maximum(fixed.grid.shape + _PADDING * (self._patch - 1), self._patch)
        self._shape = tuple(fft.next_fast_len(int(n + 1e-6), True) for n in room)
        self._axes = tuple(range(-ndim, 0))
        flipped = np.stack(
            [np.flip(fixed.values, tuple(1 + np.flatnonzero(signs < 0))) for signs in flips], 1
        )
        mirrors, last = flips[:, None] * np.eye(ndim), np.array(fixed.grid.shape) - 1
        if sweep.cue == "directions":
            flipped[1:] = np.einsum("nab,bn...->an...", turned_directions(mirrors), flipped[1:])
        self._to_flipped = homogeneous(mirrors, last * (flips < 0)) @ fixed.grid.from_world
        self._spectra = self._transformed(flipped)
        self._size = fixed.valid.sum()

    def batches(self) -> list[np.ndarray]:
        """The bases' indices, in parts for `best`."""
        n = -(-len(self._base_of) * math.prod(self._shape) // _BATCH_PIXELS)
        return np.array_split(np.arange(len(self._bases)), min(max(n, 2), len(self._bases)))

    def best(self, bases: np.ndarray) -> list[Found]:
        """The best shift for each turn of a range of bases."""
        grid, shape, moving = self._grid, np.array(self._shape), self._moving
        linears, middle = self._bases[bases], (self._patch - 1) / 2
        patches = homogeneous(linears, moving.centre - linears @ middle)
        to_moving = moving.from_world @ patches
        turned = resample(self._cues, to_moving, self._patch.tolist(), outside=0)[0]
        if self._cue == "directions":
            lengths = moving.spacing[:, None] * to_moving[:, :-1, :-1] / grid.spacing
            turned[1:] = np.einsum("nab,bn...->an...", turned_directions(lengths), turned[1:])
        own = (self._base_of >= bases[0]) & (self._base_of <= bases[-1])
        base, flip = self._base_of[own] - bases[0], self._flip_of[own]
        scores = self._scores(turned, base, flip).reshape(len(base), -1)
        peaks = scores.argmax(1)
        first = np.rint(
            (grid.shape - shape) / 2 - middle
        )  # the shifts that keep the patch nearest the middle
        shifts = (np.transpose(np.unravel_index(peaks, self._shape)) - first) % shape + first
        matrices = (
            patches[base]
            @ homogeneous(np.tile(np.eye(grid.ndim), (len(base), 1, 1)), -shifts)
            @ self._to_flipped[flip]
        )
        heights = scores[np.arange(len(base)), peaks].tolist()
        return list(map(Found, heights, np.linalg.inv(matrices) if self._swapped else matrices))

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(values, self._shape[-1])
        for axis in self._axes[-2::-1]:  # one by one, to skip the rows that are all padding
            spectra = fft.fft(spectra, self._shape[axis], axis, overwrite_x=True)
        return spectra

    def _restored(self, spectra: np.ndarray) -> np.ndarray:
        spectra = fft.ifftn(spectra, axes=self._axes[:-1], overwrite_x=True)  # irfftn would copy them
        return fft.irfft(spectra, self._shape[-1])

    def _scores(self, turned: np.ndarray, base: np.ndarray, flip: np.ndarray) -> np.ndarray:
        """For every shift, the square of the sum of products, over what chance would give."""
        spectra = self._transformed(turned)
        spectra, still = np.conjugate(spectra, out=spectra).take(base, 1), self._spectra.take(flip, 1)
        if self._cue != "regions":
            spectra *= still
            for term in spectra[2:]:
                spectra[1] += term
            overlap, sums = self._restored(spectra[:2])
            sums *= np.abs(sums)
        else:
            overlap = self._restored(spectra[0] * still[0])
            sums = np.zeros_like(overlap)
            for feature in still[1:]:
                products = self._restored(spectra[1:] * feature)
                sums += np.einsum("f...,f...->...", products, products)
        overlap += _SLIVER * turned[0].sum(self._axes, keepdims=True).clip(1, self._size)[base]
        return np.divide(sums, overlap, out=sums)


def _factored(linears: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each of (n, ndim, ndim) matrices as a base times its columns' signs: both kinds, and which it has."""
    rounded = (linears / np.abs(linears).max()).round(6)
    signs = np.sign(np.take_along_axis(rounded, (rounded != 0).argmax(1)[:, None], 1))
    _, first, base_of = np.unique(rounded * signs + 0.0, return_index=True, return_inverse=True, axis=0)
    flips, flip_of = np.unique(signs[:, 0], return_inverse=True, axis=0)
    return (linears * signs)[first], base_of.ravel(), flips, flip_of.ravel()


def _view(side: Side, cue: str, pitch: float) -> Pixels:
    """The mask, then the channels of a cue."""
    if cue == "regions":
        view = side.detail(pitch)
        channels = _whitened(view)
    else:
        view, n = side.cues.at(pitch), N_DIRECTIONS[side.grid.ndim]
        channels = view.values[:n] if cue == "directions" else view.values[n : n + 1]
    return replace(view, values=np.concatenate([view.valid[None], channels], dtype=np.float32))


def _whitened(detail: Pixels) -> np.ndarray:
    """The main uncorrelated parts of the detail, softened so that no one edge decides."""
    flat = (detail.values * detail.valid).reshape(len(detail.values), -1)
    flat /= flat.std(1, keepdims=True) + 1e-4
    variances, axes = np.linalg.eigh(flat @ flat.T / detail.valid.sum())
    white = (axes[:, -_N_FEATURES:] / np.sqrt(variances[-_N_FEATURES:] + _RIDGE)).T @ flat
    white /= np.sqrt(1 + _SOFTENING * (white**2).sum(0))
    white /= np.sqrt((white**2).sum() / detail.valid.sum()) + 1e-9
    return white.reshape(-1, *detail.grid.shape)
