"""What a reader has to say of a file that it opens all the same."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_heard: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


def doubt(sentence: str) -> None:
    """Give a `UserWarning`, unless a caller is collecting them."""
    if (heard := _heard.get()) is None:
        warnings.warn(sentence, stacklevel=2)
    elif sentence not in heard:
        heard.append(sentence)


@contextmanager
def collected_doubts() -> Iterator[list[str]]:
    """Gather this thread's doubts, each once. `warnings.catch_warnings` would take other threads' too."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)
