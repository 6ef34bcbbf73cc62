"""The command line. Each command imports what it needs, so that the others start quickly."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import simcore
from simcore import InvalidDocument, __version__
from simcore.spec.job import Spec
from simcore.spec.validation import validate
from tailsplit.job_file import job_in
from tailsplit.key_commands import keys_cli
from tailsplit.server_commands import server_cli
from tailsplit.terminal import BAD_INPUT, FAILED, SHORT_OF_PRECISION, Workers, cores, leave

if TYPE_CHECKING:
    from tailsplit.display import Progress
    from tailsplit.local import LocalRun
    from tailsplit.remote import RemoteRun

cli = typer.Typer(
    help="Estimate the probability of a very rare event, with an interval that can be trusted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.add_typer(server_cli)
cli.add_typer(keys_cli, name="keys")

File = Annotated[
    Path,
    typer.Argument(help="A job in YAML or JSON, a PRISM or JANI model, or - for standard input."),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Set a constant, or a field such as stop.seconds."
    ),
]
Property = Annotated[
    str | None, typer.Option(help="What to ask: a PRISM property, or the name of a JANI one.")
]


@contextmanager
def _reporting_mistakes(file: Path) -> Iterator[None]:
    try:
        yield
    except InvalidDocument as error:
        leave(BAD_INPUT, *(f"{file}: {mistake}" for mistake in error.errors))


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@cli.command()
def check(file: File, assignments: Assignments = None, property: Property = None) -> None:
    """Check a job without running it."""
    with _reporting_mistakes(file), job_in(file, assignments or [], property) as document:
        simcore.check(document)
    print(f"{file}: ok")


@cli.command(
    add_help_option=False,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)
def plan(context: typer.Context) -> None:
    """Size a simulation from formulas, without running it."""
    from tailsplit.plan_command import plan_cli

    plan_cli(context.args, prog_name=context.command_path)


def _runner(
    spec: Spec, server: str | None, workers: int | None, progress: "Progress"
) -> "LocalRun | RemoteRun":
    if server:
        from tailsplit import remote

        return remote.RemoteRun(spec, server, os.environ.get("TAILSPLIT_KEY"), progress)
    from tailsplit import local

    return local.LocalRun(spec, workers or cores(), progress)


@cli.command()
def run(
    file: File,
    server: Annotated[
        str | None,
        typer.Option(metavar="URL", envvar="TAILSPLIT_SERVER", help="Default: compute here."),
    ] = None,
    assignments: Assignments = None,
    property: Property = None,
    workers: Workers = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the job as JSON.")] = False,
) -> None:
    """Run a job. Exit codes: 0 done, 1 failed, 2 bad input, 3 short of the asked precision."""
    from tailsplit.display import progress_bar, report

    with _reporting_mistakes(file), job_in(file, assignments or [], property) as document:
        # A server checks the model itself: it has its own plugins.
        spec = validate(document) if server else simcore.check(document)
        with progress_bar(spec.stop) as progress:
            runner = _runner(spec, server, workers, progress)

            def cancel(*_: object) -> None:
                signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C does not wait
                runner.cancel()

            signal.signal(signal.SIGINT, cancel)
            try:
                job = runner.run()
            except ConnectionError as error:
                leave(FAILED, f"tailsplit: {error}")
    if as_json:
        print(job.model_dump_json(indent=2, ensure_ascii=True))
    elif job.result:
        print(report(job.result), f"{'seed':<14} {job.spec['seed']}", sep="\n")
    if job.error:
        leave(FAILED, f"{file}: {job.error.code}: {job.error.message}")
    if job.result and any(w.code == "precision_not_reached" for w in job.result.warnings):
        raise typer.Exit(SHORT_OF_PRECISION)
