"""The one error that users' input can cause."""


class InputError(ValueError):
    """The input cannot be used; the message names the cause and the remedy."""
