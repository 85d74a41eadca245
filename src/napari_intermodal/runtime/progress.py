"""Progress reports, which are also the points where a run can be cancelled."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from .errors import InputError

Callback = Callable[[str, float], object]
"""Takes the step's name and the fraction done, and cancels the run by raising."""


@dataclass(frozen=True)
class Progress:
    """A share of a run, from `start` to `stop`, that reports to the user's callback."""

    callback: Callback | None = None
    start: float = 0.0
    stop: float = 1.0

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise InputError(
                f"progress cannot be {self.callback!r}. Give a function of the step's name and the fraction "
                "done, such as print."
            )

    def __call__(self, step: str, fraction: float = 0.0) -> None:
        """Report that `fraction` of this share is done."""
        if self.callback is not None:
            self.callback(step, self._overall(fraction))

    def span(self, start: float, stop: float) -> Progress:
        """The part of this share between two fractions of it."""
        return Progress(self.callback, self._overall(start), self._overall(stop))

    def split(self, costs: Sequence[float]) -> list[Progress]:
        """Consecutive parts of this share, in proportion to their costs."""
        edges = [0.0, *accumulate(cost / sum(costs) for cost in costs)]
        return [self.span(*edge) for edge in pairwise(edges)]

    def count(self, step: str, n: int) -> Iterator[int]:
        """Like ``range(n)``, with a report before each turn."""
        for turn in range(n):
            self(step, turn / n)
            yield turn

    def _overall(self, fraction: float) -> float:
        return min(self.start + max(fraction, 0.0) * (self.stop - self.start), self.stop)


SILENT = Progress()
