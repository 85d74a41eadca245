"""What the user's options leave for the search to try."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...registration.settings import AffineSettings
from ...runtime.errors import InputError, require_choice
from ..reference.orientation import leftwards
from ..reference.plane import Plane, View
from .guesses import turns
from .pose import Limits

HEMISPHERES = ("auto", "both", "left", "right")
_MAX_TILT = 45  # degrees; beyond it, another cut is nearer
_MAX_GIVEN_TILT = 60  # degrees; a steeper plane is stretched more than twofold on its plate


@dataclass(frozen=True, eq=False)
class Scope:
    """What a search may try.

    Attributes
    ----------
    limits : Limits
    sides : tuple of int
        The values of `Pose.side`.
    rotations : (n, 2, 2) ndarray
    plane : Plane or None
        The plane that the user has fixed.
    side_by_depth : bool
        Whether the depth says which hemisphere a section is from, as in a sagittal cut.
    side_is_known : bool
        Whether the options settle that; a symmetric atlas cannot.
    """

    limits: Limits
    sides: tuple[int, ...]
    rotations: np.ndarray
    plane: Plane | None
    side_by_depth: bool
    side_is_known: bool


def scope_of(view: View, plane: Any, max_tilt: float, hemisphere: str, settings: AffineSettings) -> Scope:
    """Check the options of `segment_with_atlas`."""
    require_choice("hemisphere", hemisphere, HEMISPHERES)
    if not isinstance(max_tilt, numbers.Real) or not 0 <= float(max_tilt) <= _MAX_TILT:
        raise InputError(f"max_tilt cannot be {max_tilt!r}. Give an angle from 0 to {_MAX_TILT} degrees.")
    if view.flat and plane is not None:
        raise InputError("A 2D atlas has no planes to choose from. Leave the plane out.")
    left = leftwards(view.atlas.labels.grid, view.atlas.orientation)
    left = np.zeros(4) if left is None else left @ view.to_world
    across = int(np.abs(left[:3]).argmax())  # the view's axis from one hemisphere to the other
    wanted = int(np.sign(left[across])) * {"left": 1, "right": -1}.get(hemisphere, 0)
    sides = (0,) if across != 2 or hemisphere == "both" else (wanted,) if wanted else (0, -1, 1)
    sagittal = across == 0 and not view.flat
    max_angle = 0 if not settings.search else 180 if settings.max_angle is None else settings.max_angle
    rotations = turns(max_angle, settings.mirror or sagittal or bool(wanted))
    if isinstance(plane, Plane | numbers.Real) or view.flat:
        fixed = _checked_plane(view, 0 if view.flat else plane)
        return Scope(_only(view, fixed), sides, rotations, fixed, sagittal, sagittal or bool(wanted))
    low, high = _checked_range(view, plane)
    middle, slope = float(view.grid.centre[0]), float(np.tan(np.radians(max_tilt)))
    if sagittal and wanted and low < middle < high:
        low, high = (middle, high) if wanted > 0 else (low, middle)
    limits = Limits((low, -slope, -slope), (high, slope, slope))
    return Scope(
        limits, sides, rotations, None, sagittal, not low < middle < high if sagittal else bool(wanted)
    )


def _only(view: View, plane: Plane) -> Limits:
    slopes = np.tan(np.radians(plane.tilts))
    fixed = (plane.depth, float(slopes[0]), float(slopes[1]))
    return Limits(fixed, fixed, plane.centre or tuple(view.plate.centre))


def _checked_plane(view: View, plane: Any) -> Plane:
    plane = plane if isinstance(plane, Plane) else Plane(float(plane))
    if np.shape(plane.tilts) != (2,) or not (np.abs(plane.tilts) <= _MAX_GIVEN_TILT).all():
        raise InputError(
            f"The plane's tilts are {plane.tilts}. Give two angles of up to {_MAX_GIVEN_TILT} degrees."
        )
    if plane.centre is not None and np.shape(plane.centre) != (2,):
        raise InputError(
            f"The plane's centre is {plane.centre}. Give its row and column in the atlas's world."
        )
    _checked_range(view, (plane.depth, plane.depth))
    return replace(plane, centre=None if plane.centre is None else (plane.centre[0], plane.centre[1]))


def _checked_range(view: View, given: Any) -> tuple[float, float]:
    first, last = view.depths
    if given is None:
        return first, last
    try:
        low, high = sorted(map(float, () if isinstance(given, str) else given))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{given!r} is not a plane. Give a depth, a Plane, or the least and the greatest depth to search."
        ) from error
    slack = view.grid.spacing[0] / 2
    if not (high >= first - slack and low <= last + slack):
        raise InputError(
            f"The depth {low:g} lies outside the atlas. Give one from {first:g} to {last:g} "
            f"{view.grid.unit or 'units'}."
        )
    return min(max(low, first), last), max(min(high, last), first)
