"""What each axis in front of a layer's rows and columns stands for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from napari.layers import Layer

from ..runtime.errors import InputError

ROLES = {"z": "Z", "time": "T", "channel": "C", "sections": "T"}
"""The roles that a user can give an axis, and their letters."""

_NAMES = {
    "z": ("z", "depth", "plane", "planes", "slice", "slices"),
    "time": ("t", "time", "frame", "frames"),
    "channel": ("c", "ch", "channel", "channels"),
    "sections": ("section", "sections", "series"),
}
_FEW = 4  # an axis this short, beside a longer one, is likely the channels


def layer_shape(layer: Layer) -> tuple[int, ...]:
    """The sides of an Image or Labels layer at its finest level, without an RGB axis."""
    return tuple(layer.data.shape[: layer.ndim])


def guess_roles(layer: Layer) -> tuple[str, ...]:
    """A role for each leading axis, from its label, unit and length. One that nothing describes is z."""
    sizes = layer_shape(layer)[:-2]
    roles = [stated_role(layer, axis) for axis in range(len(sizes))]
    unknown = [axis for axis, role in enumerate(roles) if role is None]
    free = [role for role in ("z", "time", "channel") if ROLES[role] not in {ROLES[r] for r in roles if r}]
    if "channel" in free and not getattr(layer, "rgb", False) and len(sizes) > 1 and unknown:
        shortest = min(reversed(unknown), key=sizes.__getitem__)
        if sizes[shortest] <= _FEW or len(unknown) == len(free):
            roles[shortest] = free.pop()
            unknown.remove(shortest)
    for axis in reversed(unknown):
        roles[axis] = free.pop(0) if free else "time"
    return tuple(map(str, roles))


def roles_over(layer: Layer, letters: Iterable[str]) -> tuple[str, ...]:
    """The roles of the leading axes of a layer that lies over an image whose axes have these letters."""
    names = {letter: role for role, letter in reversed(ROLES.items())}
    theirs, n = [names[letter] for letter in list(letters)[:-2]], layer.ndim - 2
    spare = [role for role in ("time", "channel") if role not in theirs]
    if getattr(layer, "rgb", False):
        theirs, spare = ([role for role in roles if role != "channel"] for roles in (theirs, spare))
    if n == len(theirs):
        return tuple(theirs)
    if ("z" in (own := guess_roles(layer))) == ("z" in theirs) and n > len(theirs):
        return own
    roles = spare + theirs if n > len(theirs) else [role for role in theirs if role != "channel"]
    return tuple(roles[len(roles) - n :]) if n <= len(roles) else own


def letters_of(layer: Layer, roles: Sequence[str]) -> str:
    """A letter for each axis of the layer, such as ``"TCYX"``."""
    letters = "".join(ROLES[role] for role in roles) + "YX"
    if len(set(letters)) < len(letters) or ("C" in letters and getattr(layer, "rgb", False)):
        raise InputError(
            f"Two axes of {layer.name!r} have the same role. "
            "Choose at most one each of z, channel (which RGB is too), and time or sections."
        )
    return letters


def stated_role(layer: Layer, axis: int) -> str | None:
    """The role that a layer's label, metadata or unit gives one of its axes."""
    stated = layer.metadata.get("axes")
    labels = [layer.axis_labels[axis], stated[axis] if isinstance(stated, str) and stated[axis:] else ""]
    for role, names in _NAMES.items():
        if any(str(label).lower() in names for label in labels):
            return role
    return "time" if layer.units[axis].is_compatible_with("second") else None
