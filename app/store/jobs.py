"""What clients do with jobs."""

import json
import uuid
from datetime import UTC, datetime
from typing import Generic, TypeVar

from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import defer

from app.store.database import Database
from app.store.progress import Progress
from app.store.replications import StoredReplication, shown
from app.store.tables import JobRow, ReplicationRow, TagRow
from simcore import __version__
from simcore.spec.job import Spec
from simcore.spec.result import OPEN, Job, Status

Item = TypeVar("Item")

_SHOWN = select(JobRow).options(defer(JobRow.plan), defer(JobRow.tally))


class NoSuchJob(LookupError):
    pass


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The `cursor` of the next page, if there is one.")


class Jobs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def submit(self, spec: Spec) -> Job:
        spec = spec.seeded()
        with self._database.writing() as session:
            now = self._database.now(session)
            job = JobRow(
                id=uuid.uuid4().hex,
                name=spec.name,
                status="queued",
                version=__version__,
                created_at=now,
                spec=json.dumps(spec.as_document()),
            )
            session.add(job)
            session.flush()
            session.add_all(TagRow(job=job.number, tag=tag) for tag in set(spec.tags))
            Progress(session, job, now).enqueue(0, 0)
            return _shown(job)

    def get(self, job_id: str) -> Job:
        with self._database.reading() as session:
            return _shown(_found(session.scalar(_SHOWN.where(JobRow.id == job_id))))

    def is_open(self, job_id: str) -> bool:
        with self._database.reading() as session:
            return session.scalar(select(JobRow.status).where(JobRow.id == job_id)) in OPEN

    def page(
        self, cursor: int | None, limit: int, status: Status | None, tag: str | None
    ) -> Page[Job]:
        """Newest first."""
        query = _SHOWN.order_by(JobRow.number.desc()).limit(limit + 1)
        if cursor is not None:
            query = query.where(JobRow.number <= cursor)
        if status:
            query = query.where(JobRow.status == status)
        if tag is not None:
            query = query.join(TagRow).where(TagRow.tag == tag)
        with self._database.reading() as session:
            rows = session.scalars(query).all()
        following = str(rows[limit].number) if len(rows) > limit else None
        return Page[Job](items=[_shown(row) for row in rows[:limit]], next=following)

    def replications(self, job_id: str, cursor: int, limit: int) -> Page[StoredReplication]:
        """Those in the estimate, in index order."""
        row = ReplicationRow
        with self._database.reading() as session:
            job = session.execute(select(JobRow.number, JobRow.counted).where(JobRow.id == job_id))
            number, counted = _found(job.first())
            end = min(cursor + limit, counted)
            logs = row.log_estimate, row.log_numerator, row.log_denominator
            query = select(row.index, row.steps, row.cpu_seconds, *logs)
            query = query.where(row.job == number, row.index >= cursor, row.index < end)
            rows = session.execute(query.order_by(row.index)).all()
        items = [shown(*columns) for columns in rows]
        return Page[StoredReplication](items=items, next=str(end) if end < counted else None)

    def cancel(self, job_id: str) -> Job:
        with self._database.writing() as session:
            progress = _found(Progress.lock(self._database, session, job_id))
            if progress.is_open:
                progress.stop("cancelled")
            return _shown(progress.job)

    def delete(self, job_id: str) -> None:
        with self._database.writing() as session:
            session.delete(_found(Progress.lock(self._database, session, job_id)).job)


def _found(item: Item | None) -> Item:
    if item is None:
        raise NoSuchJob
    return item


def _shown(job: JobRow) -> Job:
    def moment(seconds: float | None) -> datetime | None:
        return None if seconds is None else datetime.fromtimestamp(seconds, UTC)

    has_error = job.error_code and job.status not in OPEN
    return Job.model_validate(
        {
            "id": job.id,
            "name": job.name,
            "status": job.status,
            "created_at": moment(job.created_at),
            "started_at": moment(job.started_at),
            "finished_at": moment(job.finished_at),
            "spec": json.loads(job.spec),
            "error": {"code": job.error_code, "message": job.error_message} if has_error else None,
            "result": json.loads(job.result) if job.result else None,
        }
    )
