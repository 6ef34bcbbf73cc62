"""The two parts of a replication that estimates a ratio."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("replications", sa.Column("log_numerator", sa.Double))
    op.add_column("replications", sa.Column("log_denominator", sa.Double))
