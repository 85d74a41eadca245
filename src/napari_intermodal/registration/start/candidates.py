"""A search refines only those of its candidates that clearly differ."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")


def distinct(candidates: Iterable[T], alike: Callable[[T, T], bool], limit: int | None = None) -> list[T]:
    """The first `limit` candidates that are not `alike` any that was kept before them."""
    kept: list[T] = []
    for candidate in candidates:
        if not any(alike(candidate, other) for other in kept):
            kept.append(candidate)
            if len(kept) == limit:
                break
    return kept
