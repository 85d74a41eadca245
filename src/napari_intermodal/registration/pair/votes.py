"""What blocks say to a motion, given their (n_blocks, n_shifts) odds for a box of shifts with 3 `radii`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.lanes import WIDTH, Lanes, item, lanes_of, load, order, store, total, where
from ...runtime.threads import lean_kernel, subkernel

_SPREADS = (2.5, 1.8, 1.3, 1.0, 1.0)  # pixels that a block may stray from the motion, step by step of the fit
_STEP = 1.5  # pixels that a parameter is expected to change by
_BEYOND = 0.5  # pixels by which a motion may exceed the radius; the blocks have seen nothing further
_LEAST_FIRMNESS = 0.15  # of a sure block's, which keeps the steps short while the blocks are vague


class Votes(NamedTuple):
    """For each block: how many times likelier than chance some shifts make it, and what it adds to them."""

    ratios: np.ndarray
    pulls: np.ndarray  # (n_blocks, ndim): how far it moves their mean, in pixels
    firmness: np.ndarray  # the share of their variance that it removes


def vote(odds: np.ndarray, centres: np.ndarray, radii: np.ndarray, spread: float) -> Votes:
    """What the blocks say to shifts that lie within `spread` pixels of (n_blocks, ndim) `centres`."""
    ndim, at, out = centres.shape[-1], np.zeros((len(odds), 3)), np.empty((5, len(odds)))
    at[:, -ndim:] = centres
    _vote(odds, at, radii, spread, np.empty(3 * WIDTH, np.float32), out)
    return Votes(out[0], out[4 - ndim : 4].T, out[4])


def consensus(odds: np.ndarray, slopes: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The parameters under which the blocks are likeliest, if each is as likely to match as not.

    Newton steps on a likelihood that is sharpened as it goes. Each block pulls towards its mean shift near
    the present one, as firmly as it narrows that shift down.
    """
    n_blocks, _, n = slopes.shape
    parameters, centres, votes = np.zeros(n), np.zeros((n_blocks, 3)), np.empty((5, n_blocks))
    slopes, bells = np.ascontiguousarray(slopes), np.empty(3 * WIDTH, np.float32)
    for spread in _SPREADS:
        _vote(odds, centres, radii, spread, bells, votes)
        _step(votes, slopes, radii, spread, np.zeros((n + 1, WIDTH)), parameters, centres)
    return parameters


@lean_kernel
def _step(
    votes: np.ndarray,
    slopes: np.ndarray,
    radii: np.ndarray,
    spread: float,
    system: np.ndarray,
    parameters: np.ndarray,
    centres: np.ndarray,
) -> None:
    """Improve the `parameters` and `centres`. `system` gets the curvature's columns, then the gradient."""
    n_blocks, ndim, n = slopes.shape
    for i in range(n):
        system[i, i], system[n, i] = 1 / _STEP**2, -parameters[i] / _STEP**2
    for b in range(n_blocks):
        match = votes[0, b] / (1 + votes[0, b]) / spread**2
        firmness = match * max(votes[4, b], _LEAST_FIRMNESS)
        for axis in range(ndim):
            at, pull = (b * ndim + axis) * n, match * votes[4 - ndim + axis, b]
            for i in range(n + 1):
                weight = firmness * item(slopes, at + i) if i < n else pull
                store(system, i * WIDTH, load(system, i * WIDTH) + weight * load(slopes, at), WIDTH)
    for pivot in range(n):  # Gauss-Jordan, which a positive definite matrix needs no exchanges for
        factors = where(
            (order() >= pivot) & (order() <= pivot), system[pivot, pivot] - 1, load(system, pivot * WIDTH)
        )
        factors /= system[pivot, pivot]
        for i in range(pivot + 1, n + 1):
            store(system, i * WIDTH, load(system, i * WIDTH) - factors * system[i, pivot], WIDTH)
    found, excess = where(order() < n, load(parameters, 0) + load(system, n * WIDTH), 0), 1.0
    for row in range(n_blocks * ndim):
        b, axis = row // ndim, 3 - ndim + row % ndim
        centres[b, axis] = shift = total(found * load(slopes, row * n))
        excess = max(excess, abs(shift) / (radii[axis] + _BEYOND))
    store(parameters, 0, found / excess, n)
    for at in range(0, centres.size, WIDTH):
        store(centres, at, load(centres, at) / excess, centres.size - at)


@lean_kernel
def _vote(
    odds: np.ndarray,
    centres: np.ndarray,
    radii: np.ndarray,
    spread: float,
    bells: np.ndarray,
    out: np.ndarray,
) -> None:
    """Moments of the shifts under a Gaussian around each centre, before and after weighting by the odds.

    `bells` is (3, WIDTH) scratch. The rows of `out` are the ratio, the three pulls and the firmness.
    """
    height, width, across = 2 * radii[1] + 1, 2 * radii[2] + 1, lanes_of(order(), np.float32)
    for b in range(len(odds)):
        before = 0.0
        for axis in range(3):
            centre = min(max(centres[b, axis], -radii[axis] - 1.0), radii[axis] + 1.0) + radii[axis]
            bell = where(across < 2 * radii[axis] + 1, _bell((across - centre) * (1 / spread)), 0)
            bell /= total(bell)
            store(bells, axis * WIDTH, bell, WIDTH)
            mean = total(bell * across)
            before += total(bell * (across - mean) * (across - mean))
            out[1 + axis, b] = -mean
        weights = by_z = by_y = squares = lanes_of(0, np.float32)
        for z in range(2 * radii[0] + 1):
            for y in range(height):
                row = load(odds, b * odds.shape[1] + (z * height + y) * width) * load(bells, 2 * WIDTH)
                row *= item(bells, z) * item(bells, WIDTH + y)
                weights, by_z, by_y = weights + row, by_z + z * row, by_y + y * row
                squares += (across * across + (z * z + y * y)) * row
        out[0, b] = ratio = total(weights)
        after = total(squares) / ratio
        for axis, moment in enumerate((by_z, by_y, across * weights)):
            mean = total(moment) / ratio
            out[1 + axis, b] += mean
            after -= mean * mean
        out[4, b] = 1 - after / (before + 1e-9)


@subkernel
def _bell(x: Lanes) -> Lanes:
    """``exp(-x² / 2)``, as a high power of the reciprocal of a short series."""
    t = x * x * (1 / 64)
    bell = 1 / (1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24)))))
    bell = where(t < 0.6, bell, 0.55)  # beyond six widths it stays tiny, but no product underflows
    for _ in range(5):
        bell *= bell
    return bell
