"""Owners and their keys, live workers, the service's clock, and the order of turns."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _required(name: str, kind: Any, default: str | None = None) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, server_default=default)


def upgrade() -> None:
    service = op.create_table(
        "service",
        sa.Column("number", sa.BigInteger, nullable=False, autoincrement=False),
        _required("version", sa.Text),
        _required("alive_at", sa.Double),
        _required("outage", sa.Double),
        sa.PrimaryKeyConstraint("number", name="pk_service"),
    )
    op.bulk_insert(service, [{"number": 1, "version": "", "alive_at": 0, "outage": 0}])
    op.create_table(
        "workers",
        _required("name", sa.Text),
        _required("host", sa.Text),
        _required("version", sa.Text),
        _required("seen_at", sa.Double),
        sa.PrimaryKeyConstraint("name", name="pk_workers"),
    )
    owners = op.create_table(
        "owners",
        _required("name", sa.Text),
        sa.Column("key_digest", sa.Text),
        _required("is_admin", sa.Boolean),
        _required("created_at", sa.Double),
        sa.Column("open_jobs", sa.BigInteger),
        sa.Column("cpu_seconds", sa.Double),
        sa.Column("requests", sa.BigInteger),
        _required("paid_until", sa.Double),
        _required("turn_at", sa.Double),
        _required("spent", sa.Double),
        sa.PrimaryKeyConstraint("name", name="pk_owners"),
        sa.UniqueConstraint("key_digest", name="uq_owners_key_digest"),
    )
    zeros = dict.fromkeys(("created_at", "paid_until", "turn_at", "spent"), 0)
    op.bulk_insert(owners, [{"name": "", "is_admin": False, **zeros}])

    for name in ("plan_key", "idempotency_key", "request_digest"):
        op.add_column("jobs", sa.Column(name, sa.Text))
    op.add_column("jobs", _required("owner", sa.Text, ""))
    # Open jobs get their true counts when the API starts them again under the new version.
    for name in ("revision", "waiting", "running"):
        op.add_column("jobs", _required(name, sa.BigInteger, "0"))
    for name in ("turn_at", "spent"):
        op.add_column("jobs", _required(name, sa.Double, "0"))
    op.create_index("ix_jobs_owner", "jobs", ["owner", "number"])
    op.create_index("ix_jobs_owner_status", "jobs", ["owner", "status", "number"])
    op.create_index("ix_jobs_idempotency_key", "jobs", ["owner", "idempotency_key"], unique=True)
    op.create_index("ix_jobs_finished_at", "jobs", ["finished_at"])
    for count, more in (("waiting", ["turn_at"]), ("running", [])):
        where = sa.text(f"{count} > 0")
        columns = ["owner", "running", *more]
        op.create_index(
            f"ix_jobs_{count}", "jobs", columns, sqlite_where=where, postgresql_where=where
        )

    op.add_column("tags", _required("owner", sa.Text, ""))
    op.add_column("tags", _required("status", sa.Text, "queued"))
    op.execute("UPDATE tags SET status = (SELECT status FROM jobs WHERE number = tags.job)")
    op.drop_index("ix_tags_tag", "tags")
    op.create_index("ix_tags_tag", "tags", ["tag", "job", "owner", "status"])
