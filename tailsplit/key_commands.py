"""`tailsplit keys`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simcore.spec.report import as_text
from tailsplit.terminal import Data, service_settings

if TYPE_CHECKING:
    from app.store.keys import Keys

keys_cli = typer.Typer(help="Manage API keys.", no_args_is_help=True)


def _is_number(value: float | None) -> float | None:
    if value is not None and math.isnan(value):
        raise typer.BadParameter("this is not a number")
    return value


_MOST = 10**15
OpenJobs = Annotated[
    int | None, typer.Option(min=0, max=_MOST, help="Queued or running at once. 0: no limit.")
]
CpuSeconds = Annotated[
    float | None, typer.Option(min=0, max=_MOST, callback=_is_number, help="A day. 0: no limit.")
]
Requests = Annotated[int | None, typer.Option(min=0, max=_MOST, help="A minute. 0: no limit.")]


@contextmanager
def _keys(data: Path | None) -> Iterator["Keys"]:
    from app.store.keys import Keys
    from tailsplit.launcher import migrated

    with service_settings(data) as settings:
        yield Keys(migrated(settings))


@keys_cli.command()
def create(
    name: str,
    admin: Annotated[bool, typer.Option("--admin", help="It sees every owner's jobs.")] = False,
    open_jobs: OpenJobs = None,
    cpu_seconds: CpuSeconds = None,
    requests: Requests = None,
    data: Data = None,
) -> None:
    """Print a new key. Only its hash is stored, so it cannot be shown again."""
    with _keys(data) as keys:
        print(
            keys.create(
                name, admin, open_jobs=open_jobs, cpu_seconds=cpu_seconds, requests=requests
            )
        )


@keys_cli.command()
def limit(
    name: str,
    open_jobs: OpenJobs = None,
    cpu_seconds: CpuSeconds = None,
    requests: Requests = None,
    data: Data = None,
) -> None:
    """Change a key's limits. Those not given stay."""
    with _keys(data) as keys:
        keys.limit(name, open_jobs=open_jobs, cpu_seconds=cpu_seconds, requests=requests)


@keys_cli.command()
def revoke(name: str, data: Data = None) -> None:
    """End a key. Its jobs stay, for a later key of the same name."""
    with _keys(data) as keys:
        keys.revoke(name)


@keys_cli.command("list")
def list_keys(data: Data = None) -> None:
    """Show each key's name, state and limits."""
    rows = [["name", "state", "created", "open jobs", "CPU s/day", "requests/min"]]
    with _keys(data) as keys:
        for owner in keys.owners():
            state = "revoked" if not owner.key_digest else "admin" if owner.is_admin else "user"
            day = datetime.fromtimestamp(owner.created_at, UTC).date().isoformat()
            limits = owner.open_jobs, owner.cpu_seconds, owner.requests
            rows.append([owner.name, state, day, *(f"{n:.15g}" if n else "-" for n in limits)])
    print(as_text(rows))
