"""What the command line asked for, and the results that are already known."""

import hashlib
import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

import napari_intermodal as im

from . import peers


@dataclass(frozen=True)
class Run:
    data: Path | None = None
    results: Path = Path("intermodal-benchmarks")
    again: bool = False
    suites: Sequence[str] = ()
    only: Sequence[str] = ()
    first: int | None = None
    seed: int = 0

    def among(self, contenders):
        """Those that were asked for, and are installed."""
        asked = [name for name in contenders if not self.only or name in self.only]
        return [name for name in asked if name not in peers.NAMES or peers.installed(name)]

    def some(self, cases):
        return list(islice(cases, self.first))

    def rng(self, purpose):
        """One stream a purpose, so that a case is the same whatever else is run."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    def once(self, contender, case, measure, *arguments):
        """What `measure` returns, as JSON keeps it. Our own results lapse when our source changes."""
        owner = "peers" if contender in peers.NAMES else f"ours-{_source_digest()}"
        path = self.results / f"seed-{self.seed}" / owner / contender / f"{case}.json"
        if self.again or not path.exists():
            print(f"{contender} on {case}", file=sys.stderr, flush=True)
            text = json.dumps(measure(*arguments), default=lambda array: array.tolist())
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".draft").write_text(text)
            path.with_suffix(".draft").replace(path)
        return json.loads(path.read_text())


@cache
def _source_digest():
    files = sorted(Path(im.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:8]
