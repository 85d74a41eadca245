"""The subcommands that run one job."""

import inspect
import itertools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from .jobs import Job
from .options import job_from, parameters_of, with_parameters
from .terminal import progress_bar, warn

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show only warnings and errors.")]


def command_for(kind: type[Job]) -> Callable[..., None]:
    """The function that typer calls for a kind of job."""
    name = f"intermodal-{kind.command}"

    def command(
        *,
        out: Annotated[
            Path | None, typer.Option(help=f"For the results; by default a new {name}.", metavar="FOLDER")
        ] = None,
        overwrite: Overwrite = False,
        quiet: Quiet = False,
        **values: Any,
    ) -> None:
        folder = results_folder(out, name, overwrite)
        with progress_bar(quiet) as progress:
            from .running import run_job

            report = run_job(job_from(kind, values), folder, overwrite=overwrite, progress=progress)
        for warning in report["warnings"]:
            warn(warning)
        if not quiet:
            typer.echo(f"{report['summary']}\nThe results are in {folder}; look at {kind.command}.png.")

    command.__doc__ = kind.__doc__
    *shared, _ = inspect.signature(command).parameters.values()
    return with_parameters(command, [*shared, *parameters_of(kind)])


def results_folder(out: Path | None, name: str, overwrite: bool) -> Path:
    """The folder that was asked for; or else `name`, with a number if it is taken and is to be kept."""
    if out:
        return out.expanduser()
    names = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
    return next(Path(each) for each in names if overwrite or not os.path.lexists(each))
