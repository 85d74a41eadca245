"""The ``intermodal`` command. A subcommand imports its work when it runs, so that ``--help`` is instant."""

import sys

import typer

from ..runtime.errors import InputError
from .batch import batch
from .commands import command_for
from .demo import demo
from .jobs import JOBS
from .terminal import sentence

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for name, kind in JOBS.items():
    app.command(name, no_args_is_help=True)(command_for(kind))
app.command(
    no_args_is_help=True, context_settings={"allow_extra_args": True, "ignore_unknown_options": True}
)(batch)
app.command()(demo)


@app.callback()
def _intermodal() -> None:
    """Line up images of one specimen from different modalities, and say what is where."""


def main() -> None:
    """Run the command; a user's mistake ends in one sentence and exit code 1."""
    try:
        app(prog_name="intermodal")
    except (InputError, MemoryError) as error:
        sys.exit(f"Error: {sentence(error)}")
