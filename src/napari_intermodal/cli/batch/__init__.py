"""``intermodal batch``: a table of jobs, on this machine's cores or on a Dask cluster."""

from pathlib import Path
from typing import Annotated

import typer

from ..commands import Quiet
from ..jobs import JOBS, stem
from ..terminal import progress_bar, warn


def batch(
    context: typer.Context,
    jobs: Annotated[
        Path, typer.Argument(help="A CSV table: a row a job, a column an argument or option.", readable=False)
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="For the results; by default the table's name + -results.", metavar="FOLDER"),
    ] = None,
    command: Annotated[
        str | None,
        typer.Option(help=f"One of {', '.join(JOBS)}; by default the columns tell.", metavar="NAME"),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="Jobs at a time; by default as cores and memory allow.", metavar="N"),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(help="Run on a Dask cluster: its address, or its scheduler file.", metavar="ADDRESS"),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Redo the jobs whose files or options have changed.")
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Run a table of JOBS; a rerun resumes.

    Any option of the jobs' command may follow the table, and holds for all rows: batch pairs.csv --itk
    """
    if str(jobs).startswith("--"):
        context.fail(f"The table comes first: intermodal batch TABLE {jobs} ...")
    from .summary import check_room, show_summary, write_summary
    from .table import read_jobs
    from .tasks import run_tasks

    folder = out.expanduser() if out else Path(f"{stem(jobs)}-results")
    check_room(folder, jobs, overwrite)
    tasks, refused = read_jobs(jobs, command, context.args, folder.absolute(), overwrite)
    with progress_bar(quiet) as progress:
        outcomes = [*refused, *run_tasks(tasks, workers, scheduler, progress)]
    outcomes = write_summary(folder, outcomes)
    failed = [outcome for outcome in outcomes if outcome.error]
    if not quiet:
        show_summary(folder, outcomes)
    for outcome in failed:
        warn(f"{outcome.name} failed. {outcome.error}")
    raise typer.Exit(1 if failed else 0)
