"""What the user sees while a command runs, and when it fails."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from ..runtime.errors import InputError
from ..runtime.progress import Callback

_IN_OPTIONS = {
    "channel_axis or series_axis": "the axes option",
    "series_axis or channel_axis": "the axes option",
    "channel_axis and series_axis": "the axes option",
    "use register_stack": "use 'intermodal stack --onto'",
    "Use method='hmm'": "Use --method hmm",
    "use method='hmm'": "use --method hmm",
    "n_classes cannot": "--classes cannot",
    "max_tilt cannot": "--max-tilt cannot",
    "The landmark_mode": "--landmark-mode",
    "Raise block, or lower radius or max_megapixels": "Raise --block, or lower --radius or --max-megapixels",
    "Open it with read_landmarks": "Give it to 'intermodal register --landmarks'",
}


def sentence(error: BaseException) -> str:
    """An error for the terminal, where Python's arguments are options."""
    if isinstance(error, MemoryError):
        return "The memory ran out. Close other programs, crop the image, or use a larger machine."
    if not isinstance(error, InputError):
        return f"{type(error).__name__}: {error}"
    text = str(error)
    for python, option in _IN_OPTIONS.items():
        text = text.replace(python, option)
    return text


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Callback]:
    """A progress callback that draws a bar on a terminal, and writes a line for each tenth to a log."""
    if quiet or not sys.stderr.isatty():
        yield _Log(quiet)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    step_column = TextColumn("{task.description}", markup=False)
    with Progress(*columns, step_column, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting; a first run also compiles", total=1)
        yield lambda step, done: bar.update(task, description=step, completed=done)


def warn(text: str) -> None:
    """Show a warning, on the error stream as it is now: a bar redirects it."""
    typer.echo(f"Warning: {text}", file=sys.stderr)


class _Log:
    def __init__(self, quiet: bool) -> None:
        self._next = float("inf") if quiet else 0

    def __call__(self, step: str, done: float) -> None:
        if 10 * done >= self._next:
            self._next = int(10 * done) + 1
            typer.echo(f"{done:4.0%} {step}", err=True)
