"""Turbo decoding: forward-backward along every line of nodes, one direction after the other.

Arrays of states are (n_states, *nodes). The states are the shifts in a box, in C order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.lanes import WIDTH, Lanes, item, lanes_of, load, load_whole, store, where
from ...runtime.progress import SILENT, Progress
from ...runtime.threads import lean_kernel, map_chunks, subkernel

_FLOOR = 1e-15  # keeps products of float32 probabilities from vanishing
_LEAST_LOG_TAP = -25  # likewise
_N_SPARES = 5  # planes that the kernel needs beside two a node


@dataclass(frozen=True, eq=False)
class Transitions:
    """The Gaussian of eq. 1, on the difference of two nodes' *total* shifts.

    Attributes
    ----------
    radii : (ndim,) ndarray of int
        The states reach this many pixels from `base` along each axis.
    base : (ndim, *nodes) ndarray
        The shift that each node has already, in pixels.
    pitch : (ndim,) ndarray
        The length of a pixel along each axis, in the unit of `sigma`.
    sigma : float
    """

    radii: np.ndarray
    base: np.ndarray
    pitch: np.ndarray
    sigma: float

    @property
    def shifts(self) -> np.ndarray:
        """The (ndim, n_states) shift of each state."""
        return np.indices(2 * self.radii + 1).reshape(len(self.radii), -1) - self.radii[:, None]


@dataclass(frozen=True, eq=False)
class Decoded:
    """Each node's probability of each state, and the mean square step (eq. 13) if it was asked for."""

    occupancy: np.ndarray
    square_step: float = math.nan


def decode(
    emissions: np.ndarray,
    transitions: Transitions,
    sweeps: int,
    *,
    viterbi: bool = False,
    link_weights: np.ndarray | None = None,
    progress: Progress = SILENT,
) -> Decoded:
    """Decode (n_states, *nodes) emission probabilities.

    Each direction hands the others only what its own transitions add, so no evidence counts twice. With
    `viterbi`, maxima replace sums, and the largest entry of a node is its state on the best path. With
    `link_weights`, one a node, the expected square step along one axis is averaged over the links.
    """
    directions = [axis for axis, n in enumerate(emissions.shape[1:]) if n > 1] or [0]
    priors: dict[int, np.ndarray] = {}
    occupancy, squares, links = np.zeros_like(emissions), 0.0, 1e-30
    for turn in progress.count("Decoding the shifts", sweeps * len(directions)):
        axis, last = directions[turn % len(directions)], turn >= (sweeps - 1) * len(directions)
        evidence = emissions.copy()
        for other in priors.keys() - {axis}:
            evidence *= priors[other]
        measure = last and link_weights is not None
        priors[axis], steps = _decode_lines(evidence, transitions, axis, viterbi, measure)
        if last:
            evidence *= priors[axis]
            occupancy += evidence / (len(directions) * evidence.sum(0))
        if last and link_weights is not None:
            weights = np.moveaxis(link_weights, axis, 0)
            weights = weights[:-1] * weights[1:]
            squares, links = (
                squares + (np.moveaxis(steps, axis, 0)[:-1] * weights).sum(),
                links + weights.sum(),
            )
    n_axes = max(int(np.count_nonzero(transitions.radii)), 1)
    return Decoded(occupancy, math.nan if link_weights is None else float(squares / links / n_axes))


def _decode_lines(
    evidence: np.ndarray, transitions: Transitions, axis: int, viterbi: bool, measure: bool
) -> tuple[np.ndarray, np.ndarray]:
    """What the rest of its line says about each node, and the expected square step to the next node."""
    sides, lines = 2 * transitions.radii + 1, np.ascontiguousarray(evidence.swapaxes(1, axis + 1))
    n_states, n, n_chains = len(lines), lines.shape[1], lines[0, 0].size
    base = transitions.base.swapaxes(1, axis + 1).reshape(len(sides), n, n_chains).astype(np.float32)
    gaps = np.diff(base, axis=1, append=base[:, -1:]).swapaxes(0, 1)[:, :, None]
    reach = np.arange(1 - sides.max(), sides.max(), dtype=np.float32)[:, None]
    pitch = transitions.pitch.astype(np.float32)[:, None, None]
    messages, steps = np.empty_like(lines), np.zeros(lines.shape[1:], np.float32)

    def decode_chains(start: int, stop: int) -> None:
        chains = np.minimum(np.arange(start * WIDTH, stop * WIDTH), n_chains - 1)
        squares = np.square(gaps.take(chains, axis=-1) * pitch + reach * pitch)
        taps = np.exp(np.maximum(squares * np.float32(-0.5 / transitions.sigma**2), _LEAST_LOG_TAP))
        work = np.empty((2 * n + _N_SPARES, n_states, WIDTH), np.float32)
        model = taps, squares if measure else None, sides, viterbi
        _forward_backward(lines.ravel(), *model, start * WIDTH, work, messages.ravel(), steps.ravel())

    map_chunks(decode_chains, -(-n_chains // WIDTH), n * n_states * WIDTH // 2)
    return messages.swapaxes(1, axis + 1), steps.swapaxes(0, axis)


@lean_kernel
def _forward_backward(
    evidence: np.ndarray,
    taps: np.ndarray,
    squares: np.ndarray | None,
    sides: np.ndarray,
    viterbi: bool,
    first: int,
    work: np.ndarray,
    messages: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Make the `messages` alpha times beta, without the node's own evidence, a chain in each lane.

    `evidence` and `messages` are flat (state, node, chain). `taps` and `squares` are (node, axis, difference
    of states, chain from the `first` on). Each plane of `work` holds one value a state and lane.
    """
    n, n_states, size = len(taps), work.shape[1], work.shape[1] * WIDTH
    n_chains, alphas, spares = len(steps) // n, n * size, 2 * n * size
    ones, belief, beta, other, spare = (
        spares,
        spares + size,
        spares + 2 * size,
        spares + 3 * size,
        spares + 4 * size,
    )
    for lane in range(0, taps.shape[3], WIDTH):
        chain = first + lane
        for s in range(n_states):
            store(work, ones + s * WIDTH, lanes_of(1, np.float32), WIDTH)
            store(work, beta + s * WIDTH, lanes_of(1, np.float32), WIDTH)
            store(work, alphas + s * WIDTH, lanes_of(1, np.float32), WIDTH)
            for t in range(n):
                store(work, t * size + s * WIDTH, load(evidence, (s * n + t) * n_chains + chain), WIDTH)
        for t in range(n):
            _rescaled_product(work, t * size, ones, t * size)
            if t < n - 1:
                _rescaled_product(work, alphas + t * size, t * size, belief)
                _transit(
                    work, belief, taps, t, lane, 1, sides, viterbi, None, 0, spare, alphas + (t + 1) * size
                )
        for t in range(n - 1, -1, -1):
            if t < n - 1:
                _rescaled_product(work, beta, (t + 1) * size, belief)
                _transit(work, belief, taps, t, lane, -1, sides, viterbi, None, 0, spare, beta)
                if squares is not None:  # eq. 13, the sum of xi times the square step, is separable by axis
                    own, moment = (t + 1) * size, lanes_of(0, np.float32)  # that evidence is used up
                    _rescaled_product(work, alphas + t * size, t * size, own)
                    for axis in range(len(sides)):
                        _transit(work, belief, taps, t, lane, -1, sides, viterbi, squares, axis, spare, other)
                        moment += _dot(work, own, other)
                    store(steps, t * n_chains + chain, moment / _dot(work, own, beta), n_chains - chain)
            _rescaled_product(work, alphas + t * size, beta, other)
            for s in range(n_states):
                store(
                    messages,
                    (s * n + t) * n_chains + chain,
                    load_whole(work, other + s * WIDTH),
                    n_chains - chain,
                )


@subkernel
def _dot(work: np.ndarray, a: int, b: int) -> Lanes:
    found = lanes_of(1e-37, np.float32)
    for s in range(0, work.shape[1] * WIDTH, WIDTH):
        found += load_whole(work, a + s) * load_whole(work, b + s)
    return found


@subkernel
def _rescaled_product(work: np.ndarray, a: int, b: int, out: int) -> None:
    """Multiply, then scale each lane to a sum of 1."""
    scale = 1 / _dot(work, a, b)
    for s in range(0, work.shape[1] * WIDTH, WIDTH):
        product = load_whole(work, a + s) * load_whole(work, b + s) * scale
        store(work, out + s, where(product > _FLOOR, product, _FLOOR), WIDTH)


@subkernel
def _transit(
    work: np.ndarray,
    source: int,
    taps: np.ndarray,
    t: int,
    lane: int,
    way: int,
    sides: np.ndarray,
    viterbi: bool,
    factors: np.ndarray | None,
    factored: int,
    spare: int,
    out: int,
) -> None:
    """Apply the transition one axis of the shift at a time; the states x states matrix is never formed.

    The `way` is 1 forwards and -1 backwards. The taps of the axis `factored` are multiplied by any `factors`.
    """
    _, ndim, n_taps, n_lanes = taps.shape
    size = stride = work.shape[1] * WIDTH
    for axis in range(ndim):
        side, result = item(sides, axis), out if (ndim - axis) % 2 else spare
        middle, stride = ((t * ndim + axis) * n_taps + n_taps // 2) * n_lanes + lane, stride // side
        for outer in range(0, size, side * stride):
            for first in range(outer, outer + stride, WIDTH):
                for here in range(side):
                    mixed = lanes_of(0, np.float32)
                    for there in range(side):
                        tap = middle + way * (here - there) * n_lanes
                        term = load_whole(taps, tap) * load_whole(work, source + first + there * stride)
                        if factors is not None:  # noqa: SIM102, as numba drops this branch only on its own
                            if axis == factored:
                                term *= load_whole(factors, tap)
                        mixed = where(term > mixed, term, mixed) if viterbi else mixed + term
                    store(work, result + first + here * stride, mixed, WIDTH)
        source = result
