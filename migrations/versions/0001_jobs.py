"""Jobs, their tags, their tasks and their replications."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _belongs_to_job(table: str) -> tuple[sa.Column[int], sa.ForeignKeyConstraint]:
    key = sa.ForeignKeyConstraint(
        ["job"], ["jobs.number"], name=f"fk_{table}_job", ondelete="CASCADE"
    )
    return sa.Column("job", sa.BigInteger, nullable=False), key


def upgrade() -> None:
    op.create_table(
        "jobs",
        sa.Column("number", _SERIAL, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("version", sa.Text, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("started_at", sa.Double),
        sa.Column("finished_at", sa.Double),
        sa.Column("deadline", sa.Double),
        sa.Column("active_at", sa.Double),
        sa.Column("paused_at", sa.Double),
        sa.Column("issued", sa.BigInteger, nullable=False),
        sa.Column("counted", sa.BigInteger, nullable=False),
        sa.Column("fault_index", sa.BigInteger),
        sa.Column("error_code", sa.Text),
        sa.Column("error_message", sa.Text),
        sa.Column("result", sa.Text),
        sa.Column("tally", sa.Text),
        sa.Column("spec", sa.Text, nullable=False),
        sa.Column("plan", sa.Text),
        sa.PrimaryKeyConstraint("number", name="pk_jobs"),
        sa.UniqueConstraint("id", name="uq_jobs_id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_jobs_status", "jobs", ["status", "number"])
    op.create_table(
        "tags",
        *_belongs_to_job("tags"),
        sa.Column("tag", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("job", "tag", name="pk_tags"),
    )
    op.create_index("ix_tags_tag", "tags", ["tag", "job"])
    op.create_table(
        "tasks",
        sa.Column("number", _SERIAL, nullable=False),
        *_belongs_to_job("tasks"),
        sa.Column("first", sa.BigInteger, nullable=False),
        sa.Column("count", sa.BigInteger, nullable=False),
        sa.Column("attempts", sa.BigInteger, nullable=False),
        sa.Column("token", sa.Text),
        sa.Column("touched_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_tasks"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_tasks_job", "tasks", ["job"])
    op.create_table(
        "replications",
        *_belongs_to_job("replications"),
        sa.Column("index", sa.BigInteger, nullable=False),
        sa.Column("log_estimate", sa.Double),
        sa.Column("steps", sa.BigInteger, nullable=False),
        sa.Column("cpu_seconds", sa.Double, nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("job", "index", name="pk_replications"),
    )
