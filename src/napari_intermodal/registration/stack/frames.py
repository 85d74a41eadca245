"""Register frames of a stack to other images, side by side, passing over blank and ruined ones."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...geometry.grid import Grid
from ...geometry.image import Image
from ...geometry.intake import intake
from ...geometry.pixels import Pixels
from ...geometry.series import take_channels
from ...geometry.transform import Transform
from ...runtime.errors import BlankError
from ...runtime.progress import SILENT, Progress
from ...runtime.threads import parallel_map
from ..hmm.model import HmmModel
from ..pair.comparison import Comparison
from ..pair.pair import Pair
from ..pipeline import Pipeline
from ..settings import AffineSettings
from ..verdict.doubts import UNRELATED

ANEW = "It matches the next frame but none before, so the chain starts anew."

_ALIKE = 0.6  # the correlation of their detail, from which two frames that no blocks verify still match
_PIXELS = (112**2, 40**3)  # on which it is measured


@dataclass(frozen=True, eq=False)
class Frame:
    """An image, with the mask and the channels that it is registered by."""

    whole: Image
    mask: Any = None
    channels: Sequence[int | str] | None = None

    @property
    def image(self) -> Image:
        """Taken only when it is needed, since that may copy the pixels."""
        return take_channels(self.whole, self.channels)

    @property
    def grid(self) -> Grid:
        """Where the frame lies."""
        return self.whole.grid

    def pixels(self, budget: float, name: str = "frame") -> Pixels:
        """The frame after the entry check, with at most `budget` pixels."""
        return intake(self.image, self.mask, name=name, max_pixels=budget)


@dataclass(frozen=True, eq=False)
class Link:
    """One registration; `transform` is ``None`` if an image is blank or the two seem unrelated."""

    transform: Transform | None
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Linker:
    """Registers any number of pairs in the same way."""

    settings: AffineSettings
    model: HmmModel | None

    def __call__(
        self, pairs: Sequence[tuple[Frame, Frame]], progress: Progress, starts: Sequence[Transform] = ()
    ) -> list[Link]:
        """Register each (source, target), from its entry in `starts` if there are any."""
        finished, done = itertools.count(1), 0

        def report(*_: object) -> None:
            progress(f"Aligning frame {min(done + 1, len(pairs))} of {len(pairs)}", done / len(pairs))

        def link(index: int) -> Link:
            nonlocal done
            (source, target), initial = pairs[index], starts[index] if starts else None
            try:
                pipeline = Pipeline(source.image, target.image, source.mask, target.mask)
                result = pipeline.run(
                    self.settings, initial=initial, model=self.model, progress=Progress(report)
                )
            except BlankError:
                return Link(None)
            finally:
                done = next(finished)
            if UNRELATED in result.warnings and not _alike(
                pipeline.pair(self.settings, SILENT), result.transform
            ):
                return Link(None)
            return Link(result.transform, [warning for warning in result.warnings if warning != UNRELATED])

        return parallel_map(link, range(len(pairs)))


def _alike(pair: Pair, transform: Transform) -> bool:
    """A tiny frame, or one round cell, has too few blocks to verify, yet may serve in a series."""
    comparison = Comparison(pair, transform.matrix, pair.pitch(pair.scale(transform.matrix), _PIXELS))
    return bool(comparison.shared(replace(transform, field=None)).correlations[0] > _ALIKE)
