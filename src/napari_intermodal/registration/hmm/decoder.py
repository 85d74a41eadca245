"""Turbo decoding: forward-backward along every line of nodes, one direction after the other.

Arrays of states are (n_states, *nodes). The states are the shifts in a box, in C order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.progress import SILENT, Progress
from ...runtime.threads import kernel, parallel_map

_LANES = 32  # neighbouring chains that are decoded together, so that the loops vectorise
_FLOOR = np.float32(1e-15)  # keeps products of float32 probabilities from vanishing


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
    nodes, radii = evidence.shape[1:], transitions.radii
    lines = (math.prod(nodes[:axis]), nodes[axis], math.prod(nodes[axis + 1 :]))
    messages, steps = np.empty_like(evidence), np.zeros(nodes, np.float32)
    base = transitions.base.reshape(len(radii), *lines).astype(np.float32)
    gaps = np.diff(base, axis=2, append=base[:, :, -1:])
    reach = np.arange(-2 * radii.max(), 2 * radii.max() + 1, dtype=np.float32)[:, None]
    pitch = transitions.pitch.astype(np.float32)[:, None, None]
    views = [array.reshape(-1, *lines) for array in (evidence, messages, steps)]

    def decode_lanes(first: int) -> None:
        chains = np.minimum(np.arange(first, first + _LANES), lines[0] * lines[2] - 1)
        outer, inner = np.divmod(chains, lines[2])
        gap = np.ascontiguousarray(gaps[:, outer, :, inner].transpose(2, 1, 0))
        squares = ((gap[:, :, None, :] + reach) * pitch) ** 2  # (step, axis, difference of states, lane)
        taps = np.exp(np.maximum(squares * np.float32(-0.5 / transitions.sigma**2), -25))
        lanes = np.empty((lines[1], len(evidence), _LANES), np.float32)
        _gather(views[0], outer, inner, lanes)
        said, moments = np.empty_like(lanes), np.zeros((lines[1], 1, _LANES), np.float32)
        back, squares = taps[:, :, ::-1].copy(), squares[:, :, ::-1].copy()
        _forward_backward(lanes, taps, back, squares, 2 * radii + 1, viterbi, measure, said, moments)
        _scatter(said, outer, inner, views[1])
        _scatter(moments, outer, inner, views[2])

    parallel_map(decode_lanes, range(0, lines[0] * lines[2], _LANES))
    return messages, steps


@kernel
def _gather(lines: np.ndarray, outer: np.ndarray, inner: np.ndarray, lanes: np.ndarray) -> None:
    for s in range(lanes.shape[1]):
        for t in range(len(lanes)):
            for lane in range(_LANES):
                lanes[t, s, lane] = lines[s, np.uintp(outer[lane]), t, np.uintp(inner[lane])]


@kernel
def _scatter(lanes: np.ndarray, outer: np.ndarray, inner: np.ndarray, lines: np.ndarray) -> None:
    for s in range(lanes.shape[1]):
        for t in range(len(lanes)):
            for lane in range(_LANES):
                lines[s, np.uintp(outer[lane]), t, np.uintp(inner[lane])] = lanes[t, s, lane]


@kernel
def _forward_backward(
    evidence: np.ndarray,
    taps: np.ndarray,
    back: np.ndarray,
    squares: np.ndarray,
    sides: np.ndarray,
    viterbi: bool,
    measure: bool,
    said: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Fill `said` with alpha times beta, without the node's own evidence. All is (step, state, lane)."""
    n, n_states, _ = evidence.shape
    belief, alpha = np.empty((n_states, _LANES), np.float32), np.empty((n_states, _LANES), np.float32)
    beta, spare = np.ones((n_states, _LANES), np.float32), np.empty((n_states, _LANES), np.float32)
    for t in range(n):
        _rescaled_product(evidence[t], beta, evidence[t])
    _rescaled_product(beta, beta, said[0])
    for t in range(n - 1):
        _rescaled_product(said[t], evidence[t], belief)
        _transit(belief, taps[t], sides, viterbi, spare, said[t + 1])
    for t in range(n - 2, -1, -1):
        _rescaled_product(beta, evidence[t + 1], belief)
        _transit(belief, back[t], sides, viterbi, spare, beta)
        if measure:
            _rescaled_product(said[t], evidence[t], alpha)
            _square_step(alpha, beta, belief, back[t], squares[t], sides, viterbi, moments[t, 0])
        _rescaled_product(said[t], beta, said[t])


@kernel
def _square_step(
    alpha: np.ndarray,
    beta: np.ndarray,
    ahead: np.ndarray,
    taps: np.ndarray,
    squares: np.ndarray,
    sides: np.ndarray,
    viterbi: bool,
    out: np.ndarray,
) -> None:
    """Add the sum of xi times the square step (eq. 13), which is separable one axis at a time."""
    weighted, spare, moment = taps.copy(), np.empty_like(beta), np.empty_like(beta)
    total = np.zeros(_LANES)
    for s in range(len(alpha)):
        for lane in range(_LANES):
            total[lane] += alpha[s, lane] * beta[s, lane]
    for axis in range(len(sides)):
        for a in range(len(sides)):
            for k in range(taps.shape[1]):
                for lane in range(_LANES):
                    weighted[a, k, lane] = taps[a, k, lane] * (squares[a, k, lane] if a == axis else 1)
        _transit(ahead, weighted, sides, viterbi, spare, moment)
        for s in range(len(alpha)):
            for lane in range(_LANES):
                out[lane] += alpha[s, lane] * moment[s, lane] / total[lane]


@kernel
def _rescaled_product(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """Multiply, then scale each lane to a sum of 1."""
    total = np.full(_LANES, np.float32(1e-37))
    for s in range(len(a)):
        for lane in range(a.shape[1]):
            total[lane] += a[s, lane] * b[s, lane]
    for s in range(len(a)):
        for lane in range(a.shape[1]):
            out[s, lane] = max(a[s, lane] * b[s, lane] / total[lane], _FLOOR)


@kernel
def _transit(
    belief: np.ndarray,
    taps: np.ndarray,
    sides: np.ndarray,
    viterbi: bool,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    """Apply the transition one axis of the shift at a time; the states x states matrix is never formed."""
    middle, stride, source = taps.shape[1] // 2, len(belief), belief
    for axis in range(len(sides)):
        side = sides[axis]
        stride //= side
        result = out if (len(sides) - axis) % 2 else spare
        for s in range(len(belief)):
            here, mixed = s // stride % side, result[s]
            for lane in range(len(mixed)):
                mixed[lane] = 0
            for there in range(side):
                tap, other = taps[axis, middle + here - there], source[s + (there - here) * stride]
                if viterbi:
                    for lane in range(len(mixed)):
                        mixed[lane] = max(mixed[lane], tap[lane] * other[lane])
                else:
                    for lane in range(len(mixed)):
                        mixed[lane] += tap[lane] * other[lane]
        source = result
