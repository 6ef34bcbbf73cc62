"""The commands for what a server holds."""

import json
from itertools import islice
from typing import Annotated

import typer

from simcore.errors import shortened
from simcore.spec.report import as_text, headline
from simcore.spec.result import Job, Status
from simcore.spec.sweep import Sweep
from tailsplit.terminal import AsJson, connected, print_json

job_cli = typer.Typer()

Id = Annotated[str, typer.Argument(metavar="ID", help="Of a job or a sweep.")]
Server = Annotated[
    str | None,
    typer.Option(metavar="URL", envvar="TAILSPLIT_SERVER", help="Default: 127.0.0.1:8000."),
]


def _row(job: Job) -> list[str]:
    estimate = headline(job.result) if job.result else job.error.code if job.error else ""
    warned = " (!)" if job.result and job.result.warnings else ""
    created = f"{job.created_at.astimezone():%Y-%m-%d %H:%M}"
    return [job.id, created, job.status, estimate + warned, shortened(job.name or "", 60)]


def _print(work: Job | Sweep, as_json: bool) -> None:
    if as_json:
        print_json(work)
    else:
        print(work)


@job_cli.command()
def jobs(
    search: Annotated[str | None, typer.Argument(help="Part of a name, an id or a tag.")] = None,
    status: Status | None = None,
    tag: str | None = None,
    limit: Annotated[int, typer.Option(min=1)] = 20,
    server: Server = None,
    as_json: AsJson = False,
) -> None:
    """List a server's jobs, newest first. (!) marks a warning."""
    with connected(server) as client:
        found = list(islice(client.list(status=status, tag=tag, search=search), limit))
    if as_json:
        print(json.dumps([job.model_dump(mode="json") for job in found], indent=2))
    else:
        print(as_text([["id", "created", "status", "estimate", "name"], *map(_row, found)]))


@job_cli.command()
def show(name: Id, server: Server = None, as_json: AsJson = False) -> None:
    """Print a job or a sweep as it is now."""
    with connected(server) as client:
        _print(client.get(name), as_json)


@job_cli.command()
def cancel(name: Id, server: Server = None, as_json: AsJson = False) -> None:
    """Cancel a job or a sweep, and print the estimate so far."""
    with connected(server) as client:
        _print(client.cancel(name), as_json)
