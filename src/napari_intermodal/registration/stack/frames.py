"""Register frames of a stack to other images, side by side, passing over blank and ruined ones."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from ...geometry.image import Image
from ...geometry.transform import Transform
from ...runtime.errors import BlankError
from ...runtime.progress import Progress
from ...runtime.threads import parallel_map
from ..hmm.model import HmmModel
from ..pipeline import Pipeline
from ..settings import AffineSettings
from ..verdict.assessment import UNRELATED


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
        self, pairs: Sequence[tuple[Image, Image]], progress: Progress, starts: Sequence[Transform] = ()
    ) -> list[Link]:
        """Register each (source, target), from its entry in `starts` if there are any."""
        finished, done = itertools.count(1), 0

        def report(*_: object) -> None:
            progress(f"Aligning frame {min(done + 1, len(pairs))} of {len(pairs)}", done / len(pairs))

        def link(index: int) -> Link:
            nonlocal done
            initial = starts[index] if starts else None
            try:
                pipeline = Pipeline(*pairs[index])
                result = pipeline.run(
                    self.settings, initial=initial, model=self.model, progress=Progress(report)
                )
            except BlankError:
                return Link(None)
            finally:
                done = next(finished)
            return Link(None) if UNRELATED in result.warnings else Link(result.transform, result.warnings)

        return parallel_map(link, range(len(pairs)))
