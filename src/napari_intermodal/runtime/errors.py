"""The error that users' input can cause."""


class InputError(ValueError):
    """The input cannot be used; the message names the cause and the remedy."""


class BlankError(InputError):
    """An image shows nothing. In a series, such a frame is passed over."""
