"""Fitted classes in the user's own intensities, to be saved and applied to other images."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..mixture import Mixture
from ..runtime.errors import InputError
from ..runtime.files import PathLike, read_archive, write_archive
from .hmm import Hmm
from .palette import class_colour
from .taught.features import Basis
from .taught.looks import Looks

_KIND, _VERSION = "classification model", 2  # version 2 added names, colours and parts
TAILS = np.array([0.1, 2, 10])  # percentiles from either end, by which two images' brightness is matched


@dataclass(frozen=True, eq=False)
class Parts:
    """What is looked for in an image. A class is the sum of one or more of these parts.

    Attributes
    ----------
    groups : (n_parts,) ndarray of int
        The class of each part.
    hmm : Hmm
        The parts, in intensities; with a `floor`, in their `stains.log_light`.
    floor : (n_channels,) ndarray or None
    looks : Looks or None
        What examples taught, which then tells the parts apart.
    """

    groups: np.ndarray
    hmm: Hmm
    floor: np.ndarray | None = None
    looks: Looks | None = None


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
    names, colours : tuple of str
        Each class's name, and its colour as ``"#rrggbb"``. Change them with `named`.
    """

    method: str
    means: np.ndarray
    covariances: np.ndarray = field(repr=False)
    transitions: np.ndarray = field(repr=False)
    names: tuple[str, ...] = field(default=(), kw_only=True)
    colours: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    _tails: np.ndarray = field(repr=False, kw_only=True)  # (2, len(TAILS), n_channels): low and high
    _parts: Parts | None = field(default=None, repr=False, kw_only=True)  # None if they are the classes

    def __post_init__(self) -> None:
        names, colours = plain_legend(range(1, len(self.means) + 1))
        object.__setattr__(self, "names", self.names or names)
        object.__setattr__(self, "colours", self.colours or colours)

    def named(self, names: Sequence[str] | None = None, colours: Sequence[str] | None = None) -> Self:
        """A copy whose classes have other names or colours.

        Parameters
        ----------
        names : sequence of str, optional
        colours : sequence of str, optional
            Each as ``"#rrggbb"``.
        """
        names, colours = self.names if names is None else names, self.colours if colours is None else colours
        for what, texts, form in (("name", names, r"(?s).*\S.*"), ("colour", colours, "#[0-9a-fA-F]{6}")):
            listed = list(texts) if np.iterable(texts) and not isinstance(texts, str) else []
            valid = all(isinstance(text, str) and re.fullmatch(form, text) for text in listed)
            if len(listed) != len(self.means) or not valid:
                example = "'nuclei'" if what == "name" else "'#0072b2'"
                raise InputError(
                    f"The {what}s cannot be {texts!r}. "
                    f"Give a {what}, such as {example}, for each of the {len(self.means)} classes."
                )
        return replace(self, names=tuple(map(str, names)), colours=tuple(map(str.lower, colours)))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model as one ``.npz`` file, whose path `classify` takes as ``model=``.

        Parameters
        ----------
        path : str or path-like
        overwrite : bool
            Whether an existing file may be replaced.
        """
        contents = {name: getattr(self, name) for name in ("method", "means", "covariances", "transitions")}
        contents["tails"], version = self._tails, 1  # what version 1 can hold, older releases can open
        if self._parts or (self.names, self.colours) != plain_legend(range(1, len(self.means) + 1)):
            contents |= {"names": self.names, "colours": self.colours} | _entries(parts_of(self))
            version = _VERSION
        write_archive(path, _KIND, version, contents, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote, without pickle."""
        with read_archive(path, _KIND, _VERSION) as saved:
            k, c = saved["means"].shape
            hmm, tails = _read_hmm(saved, "", k, c), _array(saved, "tails", 2, len(TAILS), c)
            classes = hmm.mixture
            model = cls(
                str(saved["method"]), classes.means, classes.covariances, hmm.transitions, _tails=tails
            )
            if saved["version"] == 1:
                return model
            try:
                model = model.named(saved["names"], saved["colours"])
            except InputError as error:
                raise ValueError("impossible names") from error
            return replace(model, _parts=_read_parts(saved, k, c))


def plain_legend(labels: Sequence[int]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names and colours of classes that have only their labels, from 1."""
    return tuple(f"class {n}" for n in labels), tuple(class_colour(n - 1) for n in labels)


def parts_of(model: ClassModel) -> Parts:
    """What a model looks for."""
    classes = _mixture(model.means, model.covariances)
    return model._parts or Parts(np.arange(len(model.means)), Hmm(classes, model.transitions))


def _mixture(means: np.ndarray, covariances: np.ndarray) -> Mixture:
    return Mixture(np.full(len(means), 1 / len(means)), means, covariances)


def _entries(parts: Parts) -> dict[str, Any]:
    entries: dict[str, Any] = {
        "groups": parts.groups,
        "part_means": parts.hmm.mixture.means,
        "part_covariances": parts.hmm.mixture.covariances,
        "part_transitions": parts.hmm.transitions,
    }
    if parts.floor is not None:
        entries["floor"] = parts.floor
    if (looks := parts.looks) is not None:
        entries |= {"offset": looks.offset, "gain": looks.gain}
        entries |= {"axes": looks.basis.axes, "n_textured": looks.basis.n_textured}
        entries |= {"feature_means": looks.classes.means, "feature_covariances": looks.classes.covariances}
    return entries


def _read_parts(saved: dict[str, Any], k: int, c: int) -> Parts:
    groups, floor, looks = _array(saved, "groups", -1).astype(int), None, None
    _require(set(groups) == set(range(k)))
    if "floor" in saved:
        floor = _array(saved, "floor", c)
        _require(floor.min() > 0)
    if "axes" in saved:
        basis, gain = Basis(_array(saved, "axes", -1, c), int(saved["n_textured"])), _array(saved, "gain", c)
        _require(gain.min() > 0 and 1 <= basis.n_textured <= len(basis.axes))
        classes = _read_mixture(saved, "feature_", len(groups), basis.n_features)
        looks = Looks(_array(saved, "offset", c), gain, basis, classes)
    return Parts(groups, _read_hmm(saved, "part_", len(groups), c), floor, looks)


def _read_hmm(saved: dict[str, Any], prefix: str, k: int, c: int) -> Hmm:
    transitions = _array(saved, f"{prefix}transitions", k, k)
    _require(transitions.min() > 0)
    return Hmm(_read_mixture(saved, prefix, k, c), transitions)


def _read_mixture(saved: dict[str, Any], prefix: str, k: int, c: int) -> Mixture:
    covariances = _array(saved, f"{prefix}covariances", k, c, c)
    np.linalg.cholesky(covariances)
    return _mixture(_array(saved, f"{prefix}means", k, c), covariances)


def _array(saved: dict[str, Any], key: str, *shape: int) -> np.ndarray:
    return np.asarray_chkfinite(saved[key], float).reshape(shape)


def _require(sound: object) -> None:
    if not sound:
        raise ValueError("impossible entries")
