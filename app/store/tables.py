"""The tables.

Documents are JSON in text columns: PostgreSQL's JSON types refuse infinities, and JSONB would
reorder a model's variables. Times are seconds since 1970, by the database's clock.
"""

from sqlalchemy import BigInteger, Double, ForeignKey, Index, Integer, MetaData, Text
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

_SERIAL = BigInteger().with_variant(Integer, "sqlite")


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
        }
    )
    type_annotation_map = {str: Text, float: Double, int: BigInteger}  # noqa: RUF012


def _job_key(primary_key: bool) -> Mapped[int]:
    key = ForeignKey("jobs.number", ondelete="CASCADE")
    return mapped_column(BigInteger, key, primary_key=primary_key, index=not primary_key)


class JobRow(Base):
    """Whoever changes a job, its tasks or its replications locks this row first."""

    __tablename__ = "jobs"
    __table_args__ = (Index(None, "status", "number"), {"sqlite_autoincrement": True})

    number: Mapped[int] = mapped_column(_SERIAL, primary_key=True)  # orders the list
    id: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str | None]
    status: Mapped[str]
    version: Mapped[str]  # of tailsplit
    created_at: Mapped[float]
    started_at: Mapped[float | None]
    finished_at: Mapped[float | None]
    deadline: Mapped[float | None]
    active_at: Mapped[float | None]  # when a worker last took or handed in a task
    paused_at: Mapped[float | None]  # when its last worker was lost; the deadline waits meanwhile
    issued: Mapped[int] = mapped_column(default=0)  # replications handed out in tasks
    counted: Mapped[int] = mapped_column(default=0)  # replications in the tally
    # A replication's fault ends the job only when all before it are counted, as in a local run.
    fault_index: Mapped[int | None]
    error_code: Mapped[str | None]
    error_message: Mapped[str | None]
    result: Mapped[str | None]
    tally: Mapped[str | None]
    spec: Mapped[str]
    plan: Mapped[str | None]


class TagRow(Base):
    __tablename__ = "tags"
    __table_args__ = (Index(None, "tag", "job"),)

    job: Mapped[int] = _job_key(primary_key=True)
    tag: Mapped[str] = mapped_column(primary_key=True)


class TaskRow(Base):
    """Work still to be done: the pilot, or a batch of replications. It is deleted once done."""

    __tablename__ = "tasks"
    __table_args__ = ({"sqlite_autoincrement": True},)

    number: Mapped[int] = mapped_column(_SERIAL, primary_key=True)
    job: Mapped[int] = _job_key(primary_key=False)
    first: Mapped[int]
    count: Mapped[int]  # 0 for the pilot
    attempts: Mapped[int] = mapped_column(default=0)
    token: Mapped[str | None]  # of the attempt that holds the lease; null while queued
    touched_at: Mapped[float]  # the last heartbeat, or while queued the last nudge


class ReplicationRow(Base):
    __tablename__ = "replications"

    job: Mapped[int] = _job_key(primary_key=True)
    index: Mapped[int] = mapped_column(primary_key=True)
    # Natural logarithms, each null for 0. Only a ratio has the last two.
    log_estimate: Mapped[float | None]
    log_numerator: Mapped[float | None]
    log_denominator: Mapped[float | None]
    steps: Mapped[int]
    cpu_seconds: Mapped[float]
    detail: Mapped[str]  # the rest of a `Replication`
