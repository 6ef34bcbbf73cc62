"""What operators ask of the database: who works, and how much waits."""

from dataclasses import dataclass

from sqlalchemy import func, select

from app.store.clock import moment
from app.store.database import Database, Now
from app.store.progress import LEASE_SECONDS
from app.store.tables import JobRow, TaskRow, WorkerRow


@dataclass(frozen=True)
class Staff:
    version: str  # of the service
    workers: int
    of_other_versions: int


@dataclass(frozen=True)
class Load:
    jobs: dict[str, int]  # by status
    tasks_waiting: int
    tasks_running: int
    longest_wait: float  # of a job that has not started


def staff(database: Database, host: str | None = None) -> Staff:
    live = select(WorkerRow.version, func.count()).where(WorkerRow.seen_at > Now() - LEASE_SECONDS)
    if host:
        live = live.where(WorkerRow.host == host)
    with database.reading() as session:
        version = moment(session).version
        counts = dict(session.execute(live.group_by(WorkerRow.version)).all())
    return Staff(version, counts.pop(version, 0), sum(counts.values()))


def load(database: Database) -> Load:
    with database.reading() as session:
        statuses = session.execute(select(JobRow.status, func.count()).group_by(JobRow.status))
        jobs = dict(statuses.all())
        tasks, running = session.execute(select(func.count(), func.count(TaskRow.token))).one()
        wait = select(Now() - func.min(JobRow.turn_at)).where(JobRow.status == "queued")
        return Load(jobs, tasks - running, running, session.scalar(wait) or 0.0)
