"""Settings whose fields describe themselves, so that forms, options and presets share one definition."""

from __future__ import annotations

import dataclasses
import difflib
import numbers
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from .errors import InputError


@dataclass(frozen=True)
class Parameter:
    """What a form, an option or a preset needs to know about one field.

    If `automatic`, the field also takes ``None``, which leaves the choice to the method.
    """

    name: str
    type: type
    automatic: bool
    default: Any
    help: str
    limits: tuple[float, float] | None = None
    unit: str = ""
    choices: tuple[str, ...] = ()

    def checked(self, value: Any) -> Any:
        """The value as this field's own type; `InputError` if the field does not allow it."""
        if self.automatic and (value is None or (isinstance(value, str) and value == "auto")):
            return None
        if not self._allows(value):
            allowed = self.allowed + (', or "auto"' if self.automatic else "")
            raise InputError(f"The setting {self.name!r} cannot be {value!r}. Use {allowed}.")
        return self.type(value)

    @property
    def allowed(self) -> str:
        """The values that the field takes, in words."""
        if self.limits:
            kind = "whole number" if self.type is int else "number"
            return f"a {kind} from {self.limits[0]:.10g} to {self.limits[1]:.10g} {self.unit}".rstrip()
        return "one of " + ", ".join(map(repr, self.choices)) if self.choices else "true or false"

    def _allows(self, value: Any) -> bool:
        if isinstance(value, bool | np.bool_):
            return self.type is bool
        if self.limits and isinstance(value, numbers.Real):
            number = float(value)
            return self.limits[0] <= number <= self.limits[1] and (self.type is float or number.is_integer())
        return isinstance(value, str) and value in self.choices


def setting(
    default: Any,
    help: str,
    *,
    limits: tuple[float, float] | None = None,
    unit: str = "",
    choices: tuple[str, ...] = (),
) -> Any:
    """Declare a field of a `Settings` class: a switch, a number with `limits`, or one of `choices`."""
    metadata = {"help": help, "limits": limits, "unit": unit, "choices": choices}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The base of every method's settings, which are checked when they are made."""

    kind: ClassVar[str]
    """Names these settings in a preset file."""
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """The values of the built-in presets, by name."""

    def __post_init__(self) -> None:
        for parameter in self.parameters():
            object.__setattr__(self, parameter.name, parameter.checked(getattr(self, parameter.name)))

    @classmethod
    def parameters(cls) -> tuple[Parameter, ...]:
        """Describe each field: its type, default, range, unit and help text."""
        return _parameters(cls)  # type: ignore[arg-type]  # mypy takes the class for unhashable

    def replace(self, /, **changes: Any) -> Self:
        """A copy with some values changed; `InputError` names any that is unknown or out of range."""
        names = [parameter.name for parameter in self.parameters()]
        for key in changes:
            if key not in names:
                near = difflib.get_close_matches(key, names, 1)
                remedy = f"Did you mean {near[0]!r}?" if near else f"Choose from {', '.join(names)}."
                raise InputError(f"{key!r} is not one of the {self.kind} settings. {remedy}")
        return dataclasses.replace(self, **changes)


@cache
def _parameters(cls: type[Settings]) -> tuple[Parameter, ...]:
    hints = typing.get_type_hints(cls)
    described = []
    for field in dataclasses.fields(cls):
        kind, *or_none = typing.get_args(hints[field.name]) or (hints[field.name],)
        described.append(Parameter(field.name, kind, bool(or_none), field.default, **field.metadata))
    return tuple(described)
