"""The ``intermodal`` command. A subcommand imports its work when it runs, so that ``--help`` is instant."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ..runtime.errors import InputError
from .batch import batch
from .commands import command_for
from .demo import demo
from .help import Command
from .jobs import JOBS
from .terminal import sentence

_PASS_ON = {"allow_extra_args": True, "ignore_unknown_options": True}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)
for name, kind in JOBS.items():
    app.command(name, cls=Command, no_args_is_help=True)(command_for(kind))
app.command(cls=Command, no_args_is_help=True, context_settings=_PASS_ON)(batch)
app.command(cls=Command)(demo)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"napari-intermodal {version('napari-intermodal')}")
        raise typer.Exit


@app.callback()
def _intermodal(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Line up images of one specimen from different modalities, and say what is where."""


def main() -> None:
    """Run the command; a user's mistake ends in one sentence and exit code 1."""
    try:
        app(prog_name="intermodal")
    except (InputError, MemoryError) as error:
        sys.exit(f"Error: {sentence(error)}")
