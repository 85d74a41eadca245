"""The letters and words by which files name axes and units.

T is the series, C the channels, S the samples of a colour pixel, and Z, Y and X are space.
"""

from __future__ import annotations

from typing import Any

from ..geometry.grid import unit_ratio
from ..geometry.image import Image
from ..runtime.errors import InputError

_UNITS = {
    "um": ("µm", "μm", "\\u00b5m", "micron", "micrometer", "micrometre"),
    "nm": ("nanometer", "nanometre"),
    "mm": ("millimeter", "millimetre"),
    "cm": ("centimeter", "centimetre"),
    "m": ("meter", "metre"),
    "pm": ("picometer",),
    "angstrom": ("å",),
    "inch": ("in", "inches", '"'),
    None: ("", "pixel", "px", "unknown", "none", "reference frame"),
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
    word = (unit or "").strip().lower()
    known = (
        name for name, others in _UNITS.items() if {word, word.removesuffix("s")} & {name, *others} - {""}
    )
    return next(known, unit) if word else None


def length_in(unit: str | None, new: str) -> float | None:
    """One `unit` in `new` units, or ``None`` if it is not a length."""
    try:
        return None if plain_unit(unit) is None else unit_ratio(plain_unit(unit), new)
    except InputError:
        return None
