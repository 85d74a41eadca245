"""Fitted classes in the user's own intensities, to be saved and applied to other images."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from ..mixture import Mixture
from ..runtime.errors import InputError
from ..runtime.files import PathLike, read_archive, write_archive
from .hmm import Hmm

_KIND, _VERSION = "classification model", 1
_TAILS = np.array([0.1, 2, 10])  # percentiles from either end, by which two images' brightness is matched
_CLEARLY_BETTER = 0.8


@dataclass(frozen=True, eq=False)
class ClassModel:
    """The classes that `classify` found. Pass it as ``model=`` to find the same ones in another image.

    Attributes
    ----------
    method : str
        The method that fitted it.
    means : (n_classes, n_channels) ndarray
        In the intensities of the image that it was fitted to, as are the covariances.
    covariances : (n_classes, n_channels, n_channels) ndarray
    transitions : (n_classes, n_classes) ndarray
        The probability that a region of the row's class is followed by one of the column's.
    """

    method: str
    means: np.ndarray
    covariances: np.ndarray = field(repr=False)
    transitions: np.ndarray = field(repr=False)
    _tails: np.ndarray = field(repr=False, kw_only=True)  # (2, len(_TAILS), n_channels): low and high

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model as one ``.npz`` file, whose path `classify` takes as ``model=``.

        Parameters
        ----------
        path : str or path-like
        overwrite : bool
            Whether an existing file may be replaced.
        """
        contents = {name.lstrip("_"): value for name, value in vars(self).items()}
        write_archive(path, _KIND, _VERSION, contents, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote, without pickle."""
        with read_archive(path, _KIND, _VERSION) as saved:
            k, c = saved["means"].shape
            shapes = {"means": (k, c), "covariances": (k, c, c), "transitions": (k, k), "tails": (2, -1, c)}
            arrays = {key: np.asarray_chkfinite(saved[key], float).reshape(to) for key, to in shapes.items()}
            np.linalg.cholesky(arrays["covariances"])
            if arrays["transitions"].min() <= 0 or arrays["tails"].shape[1] != len(_TAILS):
                raise ValueError("impossible entries")
            tails = arrays.pop("tails")
            return cls(str(saved["method"]), **arrays, _tails=tails)


@dataclass(frozen=True, eq=False)
class Scale:
    """Each channel's own intensities are ``offset + gain * values``."""

    offset: np.ndarray
    gain: np.ndarray

    def export(self, hmm: Hmm, method: str, samples: np.ndarray) -> ClassModel:
        """The model of classes that were fitted to an image with these (n_channels, n) samples."""
        means = self.offset + self.gain * hmm.mixture.means
        covariances = hmm.mixture.covariances * np.outer(self.gain, self.gain)
        tails = self.offset + self.gain * _tails(samples)
        return ClassModel(method, means, covariances, hmm.transitions, _tails=tails)

    def adopt(self, model: ClassModel) -> Hmm:
        """A model's classes on this scale."""
        means = (model.means - self.offset) / self.gain
        covariances = model.covariances / np.outer(self.gain, self.gain)
        return Hmm(Mixture(np.full(len(means), 1 / len(means)), means, covariances), model.transitions)


def choose_scale(model: ClassModel, own: Scale, samples: np.ndarray, rescale: bool | None) -> Scale:
    """The scale on which to read a model: the image's `own`, or one that matches their brightness.

    Left to choose, it keeps the image's own unless that fits clearly worse. So a crop or a frame that lacks a
    class is not stretched, while a scan with another gain is.
    """
    if model.means.shape[1] != len(samples):
        raise InputError(
            f"The model was fitted to {model.means.shape[1]} channels, but the image has {len(samples)}. "
            "Give the same channels, or fit a new model."
        )
    spans = model._tails[1, 0] - model._tails[0, 0]
    spans = np.where(spans > 0, spans, np.inf)

    def misfit(scale: Scale) -> float:
        distances = cdist((scale.offset + scale.gain * samples.T) / spans, model.means / spans)
        return float(distances.min(1).mean())

    matched = []
    for low, high, to_low, to_high in zip(*_tails(samples), *model._tails, strict=True):
        usable = (high > low) & (to_high > to_low)
        gain = np.divide(to_high - to_low, high - low, out=own.gain.copy(), where=usable)
        matched += [Scale(to_low - gain * low, gain)] if usable.any() else []
    best = min(matched, key=misfit, default=own)
    if rescale is None:
        rescale = misfit(best) < _CLEARLY_BETTER * misfit(own) - 1e-4
    return best if rescale else own


def _tails(samples: np.ndarray) -> np.ndarray:
    return np.percentile(samples.astype(float), [_TAILS, 100 - _TAILS], axis=1)
