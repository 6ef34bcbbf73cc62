"""What workers do with tasks.

A worker holds a task by a lease, which its heartbeat renews. Each attempt has a token, and only the
current token can hand in work, so nothing is counted twice.
"""

import math
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from sqlalchemy import ColumnElement, select, update

from app.store.database import Database
from app.store.progress import LEASE_SECONDS, Progress
from app.store.tables import JobRow, TaskRow
from simcore.errors import JobFailed
from simcore.spec.job import Spec
from simcore.spec.plan import Plan, Replication

MOST_ATTEMPTS = 3
_RENUDGE_SECONDS = 1.0


@dataclass(frozen=True)
class Lease:
    job_id: str
    task: int
    token: str
    work: Spec | Plan  # a spec to prepare, or a plan to replicate
    indices: range
    seconds_left: float


class Leases:
    """Methods that return job ids return one for each message to send."""

    def __init__(self, database: Database) -> None:
        self._database = database

    @contextmanager
    def _open_job(self, job_id: str) -> Iterator[Progress | None]:
        with self._database.writing() as session:
            progress = Progress.lock(self._database, session, job_id)
            yield progress if progress and progress.is_open else None

    def claim(self, job_id: str) -> tuple[Lease | None, list[str]]:
        with self._open_job(job_id) as progress:
            task = progress and next((task for task in progress.tasks() if not task.token), None)
            if not progress or not task:
                return None, []
            job, now = progress.job, progress.now
            if job.started_at is None:
                job.status, job.started_at = "running", now
                if limit := progress.spec.stop.time_limit:
                    job.deadline = now + limit
            if job.deadline and job.paused_at:
                job.deadline += now - job.paused_at
            job.paused_at, job.active_at = None, now
            task.token, task.touched_at = uuid.uuid4().hex, now
            task.attempts += 1
            lease = Lease(
                job_id,
                task.number,
                task.token,
                work=progress.plan if task.count else progress.spec,
                indices=range(task.first, task.first + task.count),
                seconds_left=(job.deadline or math.inf) - now,
            )
            progress.settle()
            return lease, progress.nudges

    def is_held(self, lease: Lease) -> bool:
        with self._database.reading() as session:
            return session.scalar(select(TaskRow.number).where(_held(lease))) is not None

    def renew(self, lease: Lease) -> None:
        with self._database.writing() as session:
            now = self._database.now(session)
            session.execute(update(TaskRow).where(_held(lease)).values(touched_at=now))

    def hand_in(
        self,
        lease: Lease,
        plan: Plan | None = None,
        replications: Sequence[Replication] = (),
        failure: JobFailed | None = None,
    ) -> list[str]:
        """Takes what was done of a task, and the failure that ended it. The rest is queued."""
        with self._open_job(lease.job_id) as progress:
            task = progress and progress.session.scalar(select(TaskRow).where(_held(lease)))
            if not progress or not task:
                return []
            progress.session.delete(task)
            progress.job.active_at = progress.now
            undone = task.first + len(replications)
            if plan:
                progress.job.plan = plan.to_json()
            elif failure:
                progress.note_fault(undone, failure)
            elif len(replications) < task.count or not task.count:
                progress.enqueue(undone, task.count - len(replications))
            progress.record(list(replications))
            progress.settle()
            return progress.nudges

    def release(self, lease: Lease) -> list[str]:
        """For a worker that is shutting down. The attempt does not count against the task."""
        with self._open_job(lease.job_id) as progress:
            task = progress and progress.session.scalar(select(TaskRow).where(_held(lease)))
            if not progress or not task:
                return []
            task.attempts -= 1
            progress.requeue(task)
            return progress.nudges

    def sweep(self, messages_waiting: int | None) -> list[str]:
        """Takes back lapsed leases, ends jobs past their time, and makes up for lost messages."""
        with self._database.reading() as session:
            now = self._database.now(session)
            tasks = session.execute(
                select(
                    JobRow.id, JobRow.deadline, JobRow.paused_at, TaskRow.token, TaskRow.touched_at
                )
                .join(TaskRow)
                .order_by(TaskRow.number)
            ).all()
        queued = sum(not task.token for task in tasks)
        some_lost = messages_waiting is not None and messages_waiting < queued
        due = dict.fromkeys(
            job_id
            for job_id, deadline, paused_at, token, touched_at in tasks
            if _is_stale(token, now - touched_at, some_lost)
            or (deadline and not paused_at and now >= deadline)
        )
        return [nudge for job_id in due for nudge in self._sweep_job(job_id, some_lost)]

    def _sweep_job(self, job_id: str, some_lost: bool) -> list[str]:
        with self._open_job(job_id) as progress:
            if not progress:
                return []
            for task in progress.tasks():
                if not _is_stale(task.token, progress.now - task.touched_at, some_lost):
                    continue
                if not task.token:
                    task.touched_at = progress.now
                    progress.nudges.append(job_id)
                elif task.attempts < MOST_ATTEMPTS:
                    progress.requeue(task)
                else:
                    message = f"A worker died {MOST_ATTEMPTS} times on the same part of this job."
                    advice = "If it ran out of memory, give fewer `particles`."
                    progress.fail(JobFailed("worker_lost", f"{message} {advice}"))
                    break
            progress.settle()
            return progress.nudges


def _held(lease: Lease) -> ColumnElement[bool]:
    return (TaskRow.number == lease.task) & (TaskRow.token == lease.token)


def _is_stale(token: str | None, age: float, some_lost: bool) -> bool:
    return age > LEASE_SECONDS if token else some_lost and age > _RENUDGE_SECONDS
