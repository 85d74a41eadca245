"""What an image shows that another modality may show too, whatever its contrast.

There are three kinds of cue: which way the structure runs, how busy it is, and what is lighter or darker than
its surroundings. The first two are measured on finer octaves and then averaged, so a thin vessel or the rim
of a nucleus still counts in a view that is far too coarse to show it.
"""

from __future__ import annotations

import itertools
import math
import threading
from dataclasses import replace
from functools import cache

import numpy as np

from ...geometry.filters import mixed
from ...geometry.masks import bounding_box
from ...geometry.pixels import Pixels, pitch_for, shape_at_pitch
from ...geometry.slopes import slope_forms
from .features import Smoother
from .pyramid import Pyramid, fineness

N_DIRECTIONS = {2: 2, 3: 5}  # the terms of a symmetric tensor without its trace

_NOISE = 0.7  # pixels: the smoothing before a slope is taken
_BAND = (0.5, 3.0)  # pixels: a cue lies between Gaussians of these widths
_FAINT = 0.1  # of the mean square: weaker slopes and contrasts fade out, and stronger ones all count alike
_SPARSE = 0.005  # of the mean square where the structure is, likewise
_STRIDE = 7  # between the pixels from which those means are taken
_OCTAVES = 3  # that are averaged into a view
_FINER = 1.4  # than the view, at least
_OCTAVE_PIXELS = 1 << 19  # a larger octave is used only where no other will do
_KEPT_PIXELS = 1 << 22  # of the latest views, of which a wide search makes many
_RUNGS = 4  # an octave
_SURVEY_PIXELS = {2: 96**2, 3: 40**3}  # on which the empty margin is found
_BARE, _BUSIEST = 0.01, 0.99  # under this share of that quantile of the square detail, a pixel shows nothing
_MARGIN = 2  # of those pixels
_MAX_OCCUPIED = 0.5  # of the image; a specimen whose box takes less is cropped to it
_COLOURS = 3  # principal ones at most, as many as RGB has
_COLOUR_PIXELS = 96**2  # on which they are measured
_COLOUR_RIDGE = 0.02  # of the strongest colour's variance, so that a trace of colour is not blown up


class Cues:
    """An image's cues at any pitch.

    Each view is a `Pixels` whose channels are 0 where invalid: first the `N_DIRECTIONS` terms of the
    direction, along the grid's axes, then the busyness, then the contrast of each colour. Each kind has a
    mean square of 1. Its `signal` and `grid` leave out any wide empty margin.
    """

    def __init__(self, signal: Pyramid) -> None:
        self.signal, self._lock = _occupied(signal), threading.RLock()
        self.grid, self.pitch = self.signal.grid, self.signal.pitch
        self.size = float(self.grid.extent.prod())  # in world units
        self._pitches: dict[int, float] = {}
        self._octaves: dict[int, Pyramid] = {}
        self._views: dict[tuple[int, ...], Pixels] = {}
        self._colours: np.ndarray | None = None

    def at(self, pitch: float) -> Pixels:
        """The view with pixels of about `pitch` world units."""
        shape = shape_at_pitch(self.grid, pitch)
        with self._lock:
            view = self._views.pop(shape, None) or self._view(pitch)
            self._views[shape] = view
            while sum(each.grid.size for each in self._views.values()) > max(_KEPT_PIXELS, view.grid.size):
                del self._views[next(iter(self._views))]
            return view

    def pitch_for(self, n_pixels: int) -> float:
        """The finest pitch at which a view has at most about so many pixels."""
        if n_pixels not in self._pitches:
            self._pitches[n_pixels] = pitch_for(self.grid, n_pixels)
        return self._pitches[n_pixels]

    def rung(self, pitch: float) -> float:
        """The nearest of a few pitches, so that similar scales share their views."""
        return self.pitch * 2 ** (max(round(_RUNGS * math.log2(pitch / self.pitch)), 0) / _RUNGS)

    def _view(self, pitch: float) -> Pixels:
        signal, n = self.signal.at(pitch), N_DIRECTIONS[self.grid.ndim]
        fine, coarse = (Smoother(signal.valid, width * fineness(signal.grid)) for width in _BAND)
        coarsest = max(math.floor(math.log2(pitch / self.pitch / _FINER) + 1e-6), 0)
        pooled = np.zeros((n + 1, *signal.grid.shape), np.float32)
        for depth in range(coarsest, max(coarsest - _OCTAVES, -1), -1):
            if depth < coarsest and self._size(depth) > _OCTAVE_PIXELS:
                break
            octave = coarse.rest(self._octave(depth).at(pitch).values)
            pooled[:n] += _unit(octave[:n], signal.valid)
            pooled[n:] += _unit(octave[n:], signal.valid)
        pooled, contrast = fine(pooled), self._calm_colours(signal)
        contrast = _unit(coarse.rest(contrast), signal.valid)
        local = coarse(_squares(contrast))
        contrast /= np.sqrt(local + _faint(local, signal.valid))
        kinds = [_unit(kind, signal.valid) for kind in (pooled[:n], pooled[n:], contrast)]
        return replace(signal, values=np.concatenate(kinds))

    def _size(self, depth: int) -> int:
        return math.prod(shape_at_pitch(self.grid, self.pitch * 2**depth))

    def _octave(self, depth: int) -> Pyramid:
        """The structure tensor without its trace, over that trace; and the trace's logarithm."""
        if depth not in self._octaves:
            signal = self.signal.at(self.pitch * 2**depth)
            basis, sharp = _tensor_basis(signal.grid.ndim), fineness(signal.grid)
            forms = np.concatenate([basis, np.eye(len(sharp))[None]]) * np.outer(sharp, sharp)
            values = slope_forms(self._calm_colours(signal), forms)
            values[-1] += _faint(values[-1], signal.valid)
            values[:-1] /= values[-1]
            np.log(values[-1], out=values[-1])
            values *= signal.valid
            self._octaves[depth] = Pyramid(replace(signal, values=values))
        return self._octaves[depth]

    def _calm_colours(self, signal: Pixels) -> np.ndarray:
        """The signal less its noise, in colours whose detail is uncorrelated and about equally strong."""
        if self._colours is None:
            view = self.signal.at(pitch_for(self.grid, _COLOUR_PIXELS))
            fine, coarse = (Smoother(view.valid, w * fineness(view.grid))(view.values) for w in _BAND)
            samples = (fine - coarse)[:, view.valid].astype(float)
            variances, axes = np.linalg.eigh(samples @ samples.T / samples.shape[1])
            white = axes / np.sqrt(variances + _COLOUR_RIDGE * variances[-1] + 1e-12)
            self._colours = white.T[::-1][:_COLOURS].astype(np.float32)
        colours = mixed(self._colours, signal.values)
        return Smoother(signal.valid, _NOISE * fineness(signal.grid)).of_masked(colours)


def turned_cues(moved: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """A view's cues, sampled on another grid, with their directions restated in place along its axes.

    `linear` takes a step of unit length along those axes to one along the view's, in lengths.
    """
    turn = turned_directions(linear)
    moved[: len(turn)] = mixed(turn, moved[: len(turn)])
    return moved


def turned_directions(linear: np.ndarray) -> np.ndarray:
    """The matrices that restate the terms of a direction along other axes.

    Each of the (..., ndim, ndim) `linear` takes a step along the new axes to one along the old, in lengths.
    """
    left, _, right = np.linalg.svd(linear)
    turn, basis = (left @ right)[..., None, :, :], _tensor_basis(linear.shape[-1])
    turned = (turn @ basis @ turn.mT).reshape(*linear.shape[:-2], len(basis), -1)
    return (turned @ basis.reshape(len(basis), -1).T).astype(np.float32)


@cache
def _tensor_basis(ndim: int) -> np.ndarray:
    """Orthonormal symmetric matrices without a trace. In 2D, their terms are the doubled angle's."""
    eye = np.eye(ndim)
    found = [np.diag(np.r_[np.ones(k), -k, np.zeros(ndim - k - 1)]) for k in range(1, ndim)]
    found += [np.outer(a, b) + np.outer(b, a) for a, b in itertools.combinations(eye, 2)]
    return np.array([each / np.linalg.norm(each) for each in found])


def _occupied(signal: Pyramid) -> Pyramid:
    """The part of an image that shows something, if that is small: views are wasted on bare glass."""
    grid = signal.grid
    view = signal.at(pitch_for(grid, _SURVEY_PIXELS[grid.ndim]))
    fine, coarse = (
        Smoother(view.valid, width * fineness(view.grid))(view.values) for width in (_NOISE, 2 * _NOISE)
    )
    squares = _squares(fine - coarse) * view.valid
    shown = squares > _BARE * np.quantile(squares, _BUSIEST)
    if not shown.any():
        return signal
    steps = np.divide(grid.shape, view.grid.shape)
    box = [
        slice(max(int((part.start - _MARGIN) * step), 0), min(math.ceil((part.stop + _MARGIN) * step), n))
        for part, step, n in zip(bounding_box(shown), steps, grid.shape, strict=True)
    ]
    return (
        Pyramid(signal.finest.cropped(box)) if grid.cropped(box).size < _MAX_OCCUPIED * grid.size else signal
    )


def _faint(squares: np.ndarray, valid: np.ndarray) -> np.float32:
    """The square under which structure fades out; a wide empty ground must not drag it down to the noise."""
    some = squares.ravel()[::_STRIDE][valid.ravel()[::_STRIDE]].astype(float)
    mean = some.sum() / max(len(some), 1) + 1e-12
    return np.float32(_FAINT * mean + _SPARSE * (some @ some) / max(len(some), 1) / mean)


def _squares(values: np.ndarray) -> np.ndarray:
    return np.einsum("c...,c...->...", values, values)


def _unit(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """0 where invalid, with a mean square of 1 elsewhere; but what is flat stays near 0."""
    if (count := np.count_nonzero(valid)) < valid.size:
        values = values * valid.astype(np.float32)
    return values * np.float32(1 / math.sqrt(np.vdot(values, values) / count + 1e-8))
