"""Measure napari-intermodal, beside the peers that are installed, and print the tables as Markdown."""

import argparse
from pathlib import Path

from . import ours, peers
from .parts import (
    atlas,
    classification,
    large_files,
    live,
    micrographs,
    papers,
    placed,
    real,
    registration,
    stacks,
    timing,
    trust,
)
from .run import Run
from .suites import SUITES

USUAL = (
    real.found,
    registration.accuracy,
    real.organs,
    real.landmarks,
    registration.speed,
    registration.memory,
    registration.methods,
    trust.uncertainty,
    trust.verdict,
    papers.dice,
    papers.training,
    papers.iterations,
    papers.patches,
    classification.fractions,
    classification.blur,
    micrographs.micrographs,
    atlas.planes,
    atlas.sections,
    placed.placed,
    stacks.drift,
    stacks.serial,
    stacks.film_speed,
    timing.stages,
    timing.startup,
    timing.sizes,
    timing.scan_sizes,
)
ON_REQUEST = (large_files.large_files, live.live, live.strokes)
PARTS = {part.__name__.replace("_", "-"): part for part in USUAL + ON_REQUEST}


def main(arguments=None):
    parser = _parser()
    options = vars(parser.parse_args(arguments))
    names = options.pop("parts")
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    run = Run(**options)
    if run.data and not run.data.is_dir():
        parser.error(f"{run.data} is not a folder; docs/figures.md says what --data holds")
    if not run.data and (public := [name for name in run.suites if SUITES[name].public]):
        parser.error(f"the suite {public[0]} needs --data")
    for part in [PARTS[name] for name in names] or USUAL:
        for table in part(run):
            print(table, flush=True)


def _parser():
    listing = "\n".join(f"  {name:13}{part.__doc__.splitlines()[0]}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        "python tests/benchmarks",
        description=__doc__,
        epilog=f"parts (by default, all but the last {len(ON_REQUEST)}):\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,  # the defaults are those of Run
    )
    contenders = [*ours.REGISTRATIONS | ours.CLASSIFIERS, "auto-strokes", "auto-model", *peers.NAMES]
    add = parser.add_argument
    add("parts", nargs="*", default=[], metavar="PART")
    add("--data", type=Path, metavar="FOLDER", help="the public data; without it, all data is generated")
    add("--results", type=Path, metavar="FOLDER", help=f"keeps each result; by default {Run.results}")
    add("--again", action="store_true", help="measure anew what the results folder holds")
    add("--suites", nargs="+", choices=SUITES, metavar="NAME", help=f"only these of: {', '.join(SUITES)}")
    add(
        "--only",
        nargs="+",
        choices=contenders,
        metavar="NAME",
        help=f"only these of: {', '.join(contenders)}",
    )
    add("--first", type=int, metavar="N", help="only the first N cases of each kind")
    add("--seed", type=int, help="draws other warps and noise")
    return parser
