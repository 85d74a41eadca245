"""The latest result of each stage of a computation, so that a live preview redoes only what changed."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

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
