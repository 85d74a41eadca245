"""The letters and words by which files name axes and units.

T is the series, C the channels, S the samples of a colour pixel, and Z, Y and X are space.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..geometry.grid import Grid, homogeneous, unit_ratio
from ..geometry.image import Image
from ..runtime.errors import InputError

_UNITS = {
    "um": ("µm", "μm", "micron", "micrometer", "micrometre"),
    "nm": ("nanometer", "nanometre"),
    "mm": ("millimeter", "millimetre"),
    "cm": ("centimeter", "centimetre"),
    "m": ("meter", "metre"),
    "pm": ("picometer", "picometre"),
    "angstrom": ("å", "a", "ångström", "ångstrom"),
    "inch": ("in", "inches", '"'),
    None: ("", "pixel", "px", "unknown", "none", "reference frame"),
}
# Whole numbers, so that their ratios are rounded only once
_PICOMETRES = {"pm": 1, "angstrom": 100, "nm": 10**3, "um": 10**6, "mm": 10**9, "cm": 10**10, "m": 10**12}
# The spellings of each unit of time, by its length
_SECONDS = {
    1e-9: ("ns", "nsec", "nanosecond"),
    1e-6: ("us", "usec", "microsecond"),
    1e-3: ("ms", "msec", "millisecond"),
    1.0: ("s", "sec", "second"),
    60.0: ("min", "minute"),
    3600.0: ("h", "hr", "hour"),
    86400.0: ("d", "day"),
}


def axes_of(image: Image) -> str:
    """A letter for each axis of an image's data."""
    letters = dict(zip(image.spatial_axes, "ZYX"[-image.grid.ndim :], strict=True))
    for axis, letter in ((image.channel_axis, "C"), (image.series_axis, "T")):
        if axis is not None:
            letters[axis % len(image.data.shape)] = letter
    return "".join(letters[axis] for axis in sorted(letters))


def arranged(data: Any, axes: str, wanted: str) -> Any:
    """A view with the `wanted` axes in their order; new ones have length 1."""
    if axes == wanted:
        return data
    if not hasattr(data, "transpose"):
        import dask.array as da

        data = da.from_array(data, name=False)
    new = "".join(axis for axis in wanted if axis not in axes)
    return data[(None,) * len(new)].transpose([(new + axes).index(axis) for axis in wanted])


def is_colour(image: Image) -> bool:
    """Whether the channels are the last axis, and 3 or 4."""
    return axes_of(image).endswith("C") and image.n_channels in (3, 4)


def plain_unit(unit: str | None) -> str | None:
    """One spelling for each unit, and ``None`` for pixels."""
    unit = _unescaped(unit)
    word = unit.lower()
    known = (name for name, others in _UNITS.items() if {word, _singular(word)} & {name, *others})
    return next(known, unit) if word else None


def is_length(unit: str | None) -> bool:
    """Whether a plain unit is one of the usual lengths."""
    return unit in _PICOMETRES or unit == "inch"


def in_seconds(amount: Any, unit: str | None) -> float | None:
    """A stated time in seconds, or ``None`` if it is no positive time."""
    word = _unescaped(unit).lower().replace("µ", "u").replace("μ", "u")
    factor = next((factor for factor, words in _SECONDS.items() if _singular(word) in words), 0)
    try:
        seconds = float(amount) * factor
    except (TypeError, ValueError):
        return None
    return seconds if 0 < seconds < float("inf") else None


def length_in(unit: str | None, new: str) -> float | None:
    """One `unit` in `new` units, or ``None`` if it is not a length."""
    if (old := plain_unit(unit)) in _PICOMETRES and new in _PICOMETRES:  # without the wait for pint
        return _PICOMETRES[old] / _PICOMETRES[new]
    try:
        return None if plain_unit(unit) is None else unit_ratio(plain_unit(unit), new)
    except InputError:
        return None


def to_millimetres(grid: Grid) -> np.ndarray:
    """The matrix from a grid's world to the same in millimetres, which a grid without a unit is taken in."""
    return homogeneous((length_in(grid.unit, "mm") or 1.0) * np.eye(grid.ndim))


def _singular(word: str) -> str:
    """Two letters are a symbol: ms are no metres."""
    return word.removesuffix("s") if len(word) > 2 else word


def _unescaped(unit: str | None) -> str:
    """ImageJ writes letters such as µ and Å by their numbers."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(unit or "")).strip()
