"""Two layers, one fixed and one shifting, frequency by frequency.

With frames ``scene * exp(-i k shift) + pattern`` at the frequency k, both layers have a closed form. They can
be told apart by ``1 - |mean of exp(i k shift)|²``, which is 0 where the shifts are too small to show.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft, optimize

from .band import View, average

_STRONGEST = 4000  # frequencies that the shifts are fitted to
# Of a guess, to start from; one that was found beneath the median is too large
_SCALES = (0.15, 0.25, 0.35, 0.5, 0.65, 0.8, 1.0)
_PRIOR = 1e-4  # keeps the scene finite where the layers are confounded; more lengthens a slight drift
_SMEAR_PRIOR = 0.003  # the same for the scene's pixels, whose noise would end up in the pattern
_DAMPING = 0.03  # of a step of the pattern, since near the border the closed form does not hold
_EFFORT = {"maxfun": 60, "ftol": 1e-6}  # the shifts are only a start, which the polish refines


def fitted_shifts(frames: Sequence[View], guesses: Sequence[np.ndarray]) -> np.ndarray:
    """The (n, ndim) shifts near a guess that explain most of the frames' changes, whatever stays put.

    Shifts that were found with the frames' median taken out are too large, since the median holds the smeared
    scene, and taking it out pushes the frames apart.
    """
    mean = average([frame.values for frame in frames])
    spectra = np.array([fft.rfftn((frame.values - mean) * frame.weight).ravel() for frame in frames])
    power = np.square(np.abs(spectra)).sum(0)
    kept = np.argpartition(-power, min(_STRONGEST, len(power) - 1))[:_STRONGEST]
    changes = spectra[:, kept] / np.sqrt(power[kept].sum() / len(frames) ** 2)
    k = np.array([axis.flat[kept] for axis in np.broadcast_arrays(*_frequencies(mean.shape))])

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        phases = np.exp(1j * (flat.reshape(len(frames), -1) @ k))
        overlap, aligned = phases.mean(0), (changes * phases).mean(0)
        scene = aligned / (1 + _PRIOR - np.abs(overlap) ** 2)
        slopes = ((scene.conj() * changes + np.abs(scene) ** 2 * overlap.conj()) * phases).imag
        return -np.vdot(scene, aligned).real, 2 * (slopes @ k.T).ravel() / len(frames)

    start = min((scale * each.ravel() for each in guesses for scale in _SCALES), key=lambda x: loss(x)[0])
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=_EFFORT)
    return found.x.reshape(len(frames), -1)


def smeared_scene(frames: Sequence[View], shifts: np.ndarray) -> np.ndarray:
    """The scene's part in the mean of the frames, as far as their changes show it."""
    mean = average([frame.values for frame in frames])
    k = _frequencies(mean.shape)
    overlap = _overlap(k, shifts)
    aligned = sum(
        fft.rfftn((frame.values - mean) * frame.weight) * _phase(k, shift)
        for frame, shift in zip(frames, shifts, strict=True)
    ) / len(frames)
    return fft.irfftn(aligned * overlap.conj() / (1 + _SMEAR_PRIOR - np.abs(overlap) ** 2), mean.shape)


def pattern_step(residual: np.ndarray, shifts: np.ndarray, doubt: float) -> np.ndarray:
    """Newton's step for the pattern, from the frames' mean residual; `doubt` is its prior's precision."""
    overlap = _overlap(_frequencies(residual.shape), shifts)
    return fft.irfftn(fft.rfftn(residual) / (1 + doubt + _DAMPING - np.abs(overlap) ** 2), residual.shape)


def _overlap(k: list[np.ndarray], shifts: np.ndarray) -> np.ndarray:
    return reduce(np.add, (_phase(k, shift) for shift in shifts)) / len(shifts)


def _phase(k: list[np.ndarray], shift: np.ndarray) -> np.ndarray:
    waves = (np.exp(1j * axis * d).astype(np.complex64) for axis, d in zip(k, shift, strict=True))
    return reduce(np.multiply, waves)


def _frequencies(shape: tuple[int, ...]) -> list[np.ndarray]:
    """In radians a pixel along each axis, as `rfftn` lays them out."""
    axes = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    return [2 * np.pi * axis for axis in np.meshgrid(*axes, indexing="ij", sparse=True)]
