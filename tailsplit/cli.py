"""The command line. Each command imports what it needs, so that the others start quickly."""

import json
from typing import Annotated

import typer

from simcore import __version__
from simcore.errors import suggestion
from simcore.spec.report import as_text
from tailsplit.job_commands import job_cli
from tailsplit.key_commands import keys_cli
from tailsplit.run_commands import run_cli
from tailsplit.server_commands import server_cli
from tailsplit.terminal import BAD_INPUT, leave

cli = typer.Typer(
    help="Estimate the probability of a very rare event, with an interval that can be trusted.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for _commands in (run_cli, job_cli, server_cli):
    cli.add_typer(_commands)
cli.add_typer(keys_cli, name="keys")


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


def _example_names(incomplete: str) -> list[str]:
    from app.catalogue import examples

    return [name for name in examples() if name.startswith(incomplete)]


@cli.command("examples")
def print_examples(
    name: Annotated[str | None, typer.Argument(autocompletion=_example_names)] = None,
) -> None:
    """List the examples, or print one to start from."""
    from app.catalogue import examples

    if name is None:
        rows = [[e.name, e.kind, e.exact, e.title] for e in examples().values()]
        print(as_text([["name", "kind", "exact answer", "what"], *rows]))
    elif name in examples():
        print(examples()[name].text, end="")
    else:
        leave(BAD_INPUT, f"tailsplit: there is no such example{suggestion(name, examples())}")


@cli.command()
def schema() -> None:
    """Print the JSON Schema of a job file, with which an editor completes it."""
    from simcore.spec.schema import job_schema

    print(json.dumps(job_schema(), indent=2))


@cli.command(
    add_help_option=False,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)
def plan(context: typer.Context) -> None:
    """Size a simulation from formulas, without running it."""
    from tailsplit.plan_command import plan_cli

    plan_cli(context.args, prog_name=context.command_path)
