"""Sweeps, and the history of a job's interval."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "sweeps",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("id", "owner", "grid")),
        *(sa.Column(name, sa.Text) for name in ("name", "idempotency_key", "request_digest")),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("seed", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_sweeps"),
        sa.UniqueConstraint("id", name="uq_sweeps_id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_sweeps_owner", "sweeps", ["owner", "idempotency_key"], unique=True)
    op.add_column("jobs", sa.Column("sweep", sa.BigInteger))
    op.add_column("jobs", sa.Column("point", sa.Text))
    op.add_column("jobs", sa.Column("history", sa.Text))
    op.create_index("ix_jobs_sweep", "jobs", ["sweep"])
