"""The error that users' input can cause."""

from collections.abc import Collection


class InputError(ValueError):
    """The input cannot be used; the message names the cause and the remedy."""


class BlankError(InputError):
    """An image shows nothing. In a series, such a frame is passed over."""


def require_choice(what: str, given: object, choices: Collection[str]) -> None:
    """Raise `InputError` unless `given` is one of the names that an argument takes."""
    if not isinstance(given, str) or given not in choices:
        raise InputError(f"There is no {what} {given!r}. Choose from {', '.join(map(repr, choices))}.")
