"""Moves one job forward, within a transaction that has locked it."""

import math
from functools import cached_property

from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from app.store.database import Database
from app.store.replications import replication_in, row_of
from app.store.tables import JobRow, ReplicationRow, TaskRow
from simcore.errors import JobFailed
from simcore.spec.job import Spec
from simcore.spec.plan import Plan, Replication
from simcore.spec.result import OPEN, Status, StoppedBy
from simcore.stats.stopping import reason_to_stop, replications_expected
from simcore.stats.summary import result_of
from simcore.stats.tally import Tally
from simcore.stats.warnings import Phase, no_estimate

BATCH_SECONDS = 1.0
LEASE_SECONDS = 10.0
_HAND_IN_SECONDS = 0.75
_FIRST_BATCH = 4  # before any replication has been timed
# Every claim tops this up, so a job spreads to any number of idle workers; yet it never has so many
# tasks waiting that another job's turn is far off.
_QUEUED_TASKS = 2


class Progress:
    def __init__(self, session: Session, job: JobRow, now: float) -> None:
        self.session, self.job, self.now = session, job, now
        self.nudges: list[str] = []  # to send once the transaction is committed

    @classmethod
    def lock(cls, database: Database, session: Session, job_id: str) -> "Progress | None":
        job = session.scalar(select(JobRow).where(JobRow.id == job_id).with_for_update())
        return cls(session, job, database.now(session)) if job else None

    @property
    def is_open(self) -> bool:
        return self.job.status in OPEN

    @property
    def is_overdue(self) -> bool:
        job = self.job
        return job.deadline is not None and job.paused_at is None and self.now >= job.deadline

    @cached_property
    def spec(self) -> Spec:
        return Spec.model_validate_json(self.job.spec)

    @cached_property
    def plan(self) -> Plan:
        return Plan.model_validate_json(self.job.plan or "")

    @cached_property
    def tally(self) -> Tally:
        return Tally.from_json(self.job.tally) if self.job.tally else Tally()

    def tasks(self) -> list[TaskRow]:
        mine = select(TaskRow).where(TaskRow.job == self.job.number)
        return list(self.session.scalars(mine.order_by(TaskRow.first)))

    def enqueue(self, first: int, count: int) -> None:
        self.session.add(
            TaskRow(job=self.job.number, first=first, count=count, touched_at=self.now)
        )
        self.nudges.append(self.job.id)

    def requeue(self, task: TaskRow) -> None:
        """For a task whose worker is gone."""
        last_seen, task.token, task.touched_at = task.touched_at, None, self.now
        self.nudges.append(self.job.id)
        if not any(other.token for other in self.tasks()):
            self.job.paused_at = max(last_seen, self.job.active_at or 0)

    def record(self, replications: list[Replication]) -> None:
        """Stores a batch, and counts whatever now follows the tally without a gap."""
        job, tally = self.job, self.tally
        if not replications:
            return
        rows = [row_of(job.number, self.plan.kind, r) for r in replications]
        self.session.execute(insert(ReplicationRow), rows)
        if replications[0].index != tally.count:
            return
        later = select(ReplicationRow).where(
            ReplicationRow.job == job.number, ReplicationRow.index > replications[-1].index
        )
        waiting = self.session.scalars(later.order_by(ReplicationRow.index))
        for replication in [*replications, *map(replication_in, waiting)]:
            if replication.index != tally.count:
                break
            tally.add(replication)
            if reason := reason_to_stop(self.plan, tally):
                self.stop(reason)
                return
        self._save(None)

    def note_fault(self, index: int, failure: JobFailed) -> None:
        job = self.job
        if job.fault_index is None or index < job.fault_index:
            job.fault_index, job.error_code, job.error_message = (
                index,
                failure.code,
                failure.message,
            )

    def settle(self) -> None:
        """Ends the job if it is due to end, and otherwise keeps it supplied with tasks."""
        job = self.job
        if not self.is_open:
            return
        tasks = self.tasks()
        if job.fault_index == job.counted:
            self.fail(JobFailed(job.error_code or "", job.error_message or ""))
        elif self.is_overdue:
            if not self._awaits_workers(tasks):
                self.stop("seconds")
        elif job.plan and job.fault_index is None:
            self._supply(tasks)

    def _awaits_workers(self, tasks: list[TaskRow]) -> bool:
        """Past the deadline: whether to wait for the workers that still hold tasks."""
        deadline, heartbeats = self.job.deadline or 0, [t.touched_at for t in tasks if t.token]
        if not heartbeats:
            return False
        # If all fell silent well before it, this is an outage, and the leases will lapse.
        is_outage = max(self.job.active_at or 0, *heartbeats) < deadline - LEASE_SECONDS / 3
        return is_outage or self.now < deadline + _HAND_IN_SECONDS

    def _supply(self, tasks: list[TaskRow]) -> None:
        job, tally = self.job, self.tally
        expected = replications_expected(self.plan, tally)
        size = BATCH_SECONDS * tally.count / max(tally.cpu_seconds, 1e-9) or _FIRST_BATCH
        # Near the end batches shrink, so that the workers finish together.
        share = math.ceil((expected - tally.count) / (2 * sum(bool(t.token) for t in tasks) + 2))
        for _ in range(_QUEUED_TASKS - sum(not task.token for task in tasks)):
            count = min(max(int(size), 1), share, expected - job.issued, 1000)
            if count > 0:
                self.enqueue(job.issued, count)
                job.issued += count

    def stop(self, reason: StoppedBy) -> None:
        job, cancelled = self.job, reason == "cancelled"
        if self.tally.count:
            self._save(reason)
            self._close("cancelled" if cancelled else "succeeded", None)
        else:
            phase: Phase = "replication" if job.plan else "pilot" if job.started_at else "queue"
            self._close(
                "cancelled" if cancelled else "failed", no_estimate(self.spec, reason, phase)
            )

    def fail(self, failure: JobFailed) -> None:
        self.job.result = None
        self._close("failed", failure)

    def _save(self, reason: StoppedBy | None) -> None:
        job, tally = self.job, self.tally
        job.counted, job.tally = tally.count, tally.to_json()
        job.result = result_of(self.plan, tally, reason).model_dump_json()

    def _close(self, status: Status, failure: JobFailed | None) -> None:
        """Deleting the tasks is what tells their workers to stop."""
        job = self.job
        job.status, job.finished_at, job.issued, job.fault_index = (
            status,
            self.now,
            job.counted,
            None,
        )
        job.error_code, job.error_message = (
            (failure.code, failure.message) if failure else (None, None)
        )
        self.nudges.clear()
        self.session.execute(delete(TaskRow).where(TaskRow.job == job.number))
        uncounted = ReplicationRow.job == job.number, ReplicationRow.index >= job.counted
        self.session.execute(delete(ReplicationRow).where(*uncounted))
