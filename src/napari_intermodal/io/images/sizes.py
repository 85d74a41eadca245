"""Choose among the pixel sizes that a file states, and say when one is not to be believed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..doubts import doubt
from ..layout import length_in, plain_unit

_FINEST = 1e-6  # µm; a picometre is below any electron microscope's pixel
_COARSEST = 1e4  # µm; a centimetre is above any scanner's, and is what "1 dot a centimetre" comes to
_SCREENS = (25_400 / 72, 25_400 / 96)  # µm; converters copy a screen's dots per inch into the pixel size
_SAME = 0.02  # makers round a size to two or three digits

Length = tuple[float, str | None]
SAME_STEP = 1e-3  # the share by which the pixel sizes of one stack's files may differ, as by rounding
_AS_SCREEN = 1e-3  # a size within this share of a screen's is one, written with fewer digits


class Claim(NamedTuple):
    """What one place in a file says: a length and its unit, by each axis's letter."""

    source: str
    lengths: Mapping[str, Length]


def claim(source: str, unit: str | Mapping[str, Any] | None, **steps: Any) -> Claim:
    """A claim from numbers or their text. What is 0, missing or no number is not stated."""
    lengths = {}
    for axis, step in steps.items():
        try:
            length = abs(float(str(step).replace(",", ".")))
        except ValueError:
            continue
        if 0 < length < math.inf:
            lengths[axis] = length, plain_unit(unit.get(axis) if isinstance(unit, Mapping) else unit)
    return Claim(source, lengths)


def settle(path: Path, claims: Iterable[Claim]) -> dict[str, Length]:
    """The lengths of the first claim that can be believed; later ones fill in what it leaves out."""
    ranked = sorted(claims, key=lambda each: (_microns(each, "X") is None, _is_absurd(_microns(each, "X"))))
    lengths: dict[str, Length] = {}
    for axis in "ZYX":
        stating = [each for each in ranked if axis in each.lengths]
        if stating:
            lengths[axis] = stating[0].lengths[axis]
    for axis in "XYZ":
        known = [(each.source, size) for each in ranked if (size := _microns(each, axis))]
        if others := [each for each in known if not math.isclose(each[1], known[0][1], rel_tol=_SAME)]:
            (first, used), (second, other) = known[0], others[0]
            doubt(
                f"{path.name} states two pixel sizes along {axis.lower()}: {used:.4g} µm in {first}, which "
                f"was used, and {other:.4g} µm in {second}. If that is the wrong one, give the spacing."
            )
            break
    return lengths


def doubt_absurd(path: Path, step: float, unit: str | None) -> None:
    """Say so if no instrument has pixels of this width."""
    if _is_absurd(step * ratio if (ratio := length_in(unit, "um")) else None):
        doubt(
            f"{path.name} states a pixel size of {step:.4g} {unit}, which is unlikely to be an instrument's. "
            "If it is wrong, give the spacing."
        )


def _microns(claim: Claim, axis: str) -> float | None:
    step, unit = claim.lengths.get(axis, (0, None))
    return step * (length_in(unit, "um") or 0) or None


def _is_absurd(microns: float | None) -> bool:
    if microns is None:
        return False
    screens = any(math.isclose(microns, each, rel_tol=_AS_SCREEN) for each in _SCREENS)
    return screens or not _FINEST <= microns < _COARSEST
