"""The commands of whoever runs a server."""

import socket
from pathlib import Path
from typing import Annotated

import typer

from tailsplit.terminal import FAILED, Data, Workers, cores, leave, service_settings

server_cli = typer.Typer()


@server_cli.command()
def serve(
    host: Annotated[str, typer.Option(help="Any other than loopback needs a key.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    workers: Annotated[
        int | None, typer.Option(min=0, help="Default: one for each core. 0: the API alone.")
    ] = None,
    data: Data = None,
) -> None:
    """Run the API, a broker and workers."""
    from tailsplit import launcher

    with service_settings(data) as settings:
        launcher.serve(settings, host, port, cores() if workers is None else workers)


@server_cli.command()
def worker(
    workers: Workers = None,
    data: Data = None,
    probe: Annotated[
        bool, typer.Option("--probe", help="Only check that this machine has a live worker.")
    ] = False,
) -> None:
    """Add workers to a running service, on any machine."""
    from app.store.census import staff
    from app.store.database import Database
    from tailsplit import launcher

    with service_settings(data) as settings:
        if not probe:
            launcher.work(settings, workers or cores())
        elif not (found := staff(Database(settings.database), socket.gethostname())).workers:
            leave(FAILED, f"tailsplit: No worker of version {found.version} is alive here")


@server_cli.command()
def migrate(data: Data = None) -> None:
    """Make the database's tables, or bring them up to date."""
    from tailsplit import launcher

    with service_settings(data) as settings:
        launcher.migrated(settings)


@server_cli.command()
def backup(
    file: Annotated[Path, typer.Argument(help="It must not exist yet.")], data: Data = None
) -> None:
    """Copy the SQLite database, while the service runs or not."""
    from app.store.database import Database

    with service_settings(data) as settings:
        Database(settings.database).copy_to(file)
