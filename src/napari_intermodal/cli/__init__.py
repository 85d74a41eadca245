"""The ``intermodal`` command. A subcommand imports its work when it runs, so that ``--help`` is instant."""

import sys

import typer

from ..runtime.errors import InputError
from .demo import demo

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo)


@app.callback()
def _intermodal() -> None:
    """Line up images of one specimen from different modalities, and say what is where."""


def main() -> None:
    """Run the command; a user's mistake ends in one sentence and exit code 1."""
    try:
        app()
    except InputError as error:
        sys.exit(f"Error: {error}")
