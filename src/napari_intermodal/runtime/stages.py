"""The latest result of each stage of a computation, so that a live preview redoes only what changed."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class KeptStages:
    """Holds one result a stage. A stage that is cancelled leaves the earlier result in place."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Hashable, Any]] = {}

    def __call__(self, stage: str, inputs: Hashable, compute: Callable[[], T]) -> T:
        """The stage's result, computed only if its `inputs` differ from the last time."""
        kept = self._kept.get(stage)
        if kept is None or kept[0] != inputs:
            kept = self._kept[stage] = inputs, compute()
        return kept[1]


class Once(Generic[T]):
    """A result that the first thread to ask for computes, while any other waits."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute, self._lock = compute, threading.Lock()
        self._found: list[T] = []

    def __call__(self) -> T:
        """The result. After an error, the next call tries again."""
        with self._lock:
            if not self._found:
                self._found.append(self._compute())
        return self._found[0]
