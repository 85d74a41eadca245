"""Shifts too long for a gradient to find: the turbo HMM tries them all."""

from __future__ import annotations

import numpy as np

from ...geometry.filters import blur
from ...geometry.pixels import Pixels
from ...geometry.transform import Transform
from ..hmm.decoder import Transitions, decode
from ..hmm.emissions import Layout, log_emissions
from ..pair.fields import per_axis, preceded_by, pulled, shifts_on, with_shifts
from ..pair.pyramid import fineness

_BLOCK, _RADIUS, _SIGMA = 4, {2: 4, 3: 2}, 0.7  # pixels
_INDEPENDENT = 6  # the pixels of a block count as this many
_TRUST = 0.9  # the sum of the combinations' weights; under 1, so that no pixel's likelihood is 0
_LEAST_LOG_EMISSION = -30  # keeps products of float32 probabilities from vanishing
_SWEEPS = 2  # of the decoder, as by default in the turbo HMM
_BLUR = 0.7  # nodes, against the steps that whole-pixel shifts leave
_CONTRAST_REACH = 4.0  # pixels over which contrast is evened out
_SATURATION = 4  # a value levels off where its square is the usual one over this


def leap(source: Pixels, target: Pixels, correlations: np.ndarray, transform: Transform) -> Transform:
    """Move each block by its posterior mean shift, given the images' shared combinations.

    With combinations f and g squeezed between -1 and 1, ``1 + sum(w f g)`` is a likelihood ratio of the
    same form as the HMM's sum over classes.
    """
    grid = target.grid
    layout = Layout.for_grid(grid, _BLOCK, _RADIUS[grid.ndim])
    classes = np.pad(
        _squeezed(*pulled(source, transform, grid)), [(0, 0), *zip(layout.radii, layout.radii, strict=True)]
    )
    classes[0] = 1
    likelihoods = _squeezed(target.values, target.valid)
    weights = _TRUST * correlations**2 / ((correlations**2).sum() + 1e-12)
    likelihoods[1:] *= weights.astype(np.float32).reshape(-1, *[1] * grid.ndim)
    logs = log_emissions(classes, likelihoods, layout)
    logs = (logs - logs.max(0)) * np.float32(_INDEPENDENT / layout.block.prod())
    emissions = np.exp(np.maximum(logs, _LEAST_LOG_EMISSION))
    nodes = grid.coarsened(layout.block)
    base = shifts_on(nodes, transform.field) * per_axis(layout.block)
    transitions = Transitions(layout.radii, base, 1 / fineness(grid), _SIGMA)
    occupancy = decode(emissions, transitions, _SWEEPS).occupancy
    step = np.tensordot(transitions.shifts.astype(np.float32), occupancy, 1)
    shifts = preceded_by(step / per_axis(layout.block), transform.field, nodes)
    return with_shifts(transform, blur(shifts, [_BLUR] * grid.ndim), nodes)


def _squeezed(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """A plane of ones, then the values between -1 and 1 with their local contrast evened out."""
    squares = values**2
    usual = (blur(squares, [_CONTRAST_REACH] * valid.ndim) + 1) / _SATURATION
    return np.concatenate([np.ones_like(values[:1]), values * valid / np.sqrt(squares + usual)])
