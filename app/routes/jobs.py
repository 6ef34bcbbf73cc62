"""Jobs and their replications."""

import asyncio
import time
from collections.abc import Mapping
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.problems import documented
from app.routes.shared import TAKES_A_DOCUMENT, Document, JobId, MyJobs, Service, takes, with_body
from app.routes.spreadsheets import ALSO_CSV, JOB_COLUMNS, as_csv, job_row, wants_csv
from app.store.jobs import Page
from app.store.replications import StoredReplication
from simcore.errors import InvalidDocument
from simcore.spec.job import Extension
from simcore.spec.result import Job, Status
from simcore.spec.validation import validated

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=documented(422))

_NOT_FOUND = documented(404)
_POLL_SECONDS = (0.02, 0.25)

Cursor = Annotated[str | None, Query(pattern=r"^[0-9]{1,18}$", description="A page's `next`.")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="A repeat with the same key and document answers with the first job.",
    ),
]


@router.post("", status_code=202, responses=documented(413), openapi_extra=TAKES_A_DOCUMENT)
def submit_job(
    jobs: MyJobs,
    spec: Document,
    service: Service,
    response: Response,
    idempotency_key: IdempotencyKey = None,
) -> Job:
    """Stores a job, in JSON or YAML, for the workers to run."""
    job = jobs.submit(spec, idempotency_key)
    service.queue.wake()
    response.headers["Location"] = f"{router.prefix}/{job.id}"
    return job


@router.get("", response_model=Page[Job], responses=ALSO_CSV)
def list_jobs(
    jobs: MyJobs,
    request: Request,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    status: Status | None = None,
    tag: Annotated[str | None, Query(pattern=r"^[^\x00]*$")] = None,
) -> Page[Job] | Response:
    """Newest first. With `Accept: text/csv`, a row for each job."""
    page = jobs.page(int(cursor) if cursor else None, limit, status, tag)
    if wants_csv(request):
        return as_csv(request, JOB_COLUMNS, map(job_row, page.items), page.next)
    return page


@router.get("/{id}", responses=_NOT_FOUND)
async def get_job(
    jobs: MyJobs,
    job_id: JobId,
    service: Service,
    request: Request,
    wait: Annotated[float, Query(ge=0, allow_inf_nan=False)] = 0,
) -> Job:
    """`wait` holds the answer until the job ends or that many seconds pass."""
    began = time.monotonic()
    while (waited := time.monotonic() - began) < wait and not service.is_closing():
        if await request.is_disconnected():
            break
        _, is_open = await run_in_threadpool(jobs.glance, job_id)
        if not is_open:
            break
        pause = min(max(waited / 20, _POLL_SECONDS[0]), _POLL_SECONDS[1])
        await asyncio.sleep(min(pause, wait - waited))
    return await run_in_threadpool(jobs.get, job_id)


@router.post("/{id}/cancel", responses=documented(404, 409))
def cancel_job(jobs: MyJobs, job_id: JobId) -> Job:
    """The estimate so far stays. A job that has ended is left as it is."""
    return jobs.cancel(job_id)


@router.post(
    "/{id}/extend",
    status_code=202,
    responses=documented(404, 409, 413),
    openapi_extra=takes(Extension),
)
async def extend_job(
    jobs: MyJobs, job_id: JobId, service: Service, request: Request, response: Response
) -> Job:
    """The job goes on under a new `stop`, towards which its replications count."""

    def extend(document: Any) -> Job:
        if not isinstance(document, Mapping):
            raise InvalidDocument.at("", "the body is a mapping with a `stop`")
        return jobs.extend(job_id, validated(Extension, document).stop)

    await run_in_threadpool(jobs.glance, job_id)  # a 404 comes before any mistake in the body
    job = await with_body(request, extend)
    service.queue.wake()
    response.headers["Location"] = f"{router.prefix}/{job.id}"
    return job


@router.delete("/{id}", status_code=204, responses=_NOT_FOUND)
def delete_job(jobs: MyJobs, job_id: JobId) -> None:
    """Cancels the job, and removes it with its replications."""
    jobs.delete(job_id)


@router.get(
    "/{id}/replications", response_model=Page[StoredReplication], responses=_NOT_FOUND | ALSO_CSV
)
def list_replications(
    jobs: MyJobs,
    job_id: JobId,
    request: Request,
    cursor: Cursor = None,
    limit: Annotated[int | None, Query(ge=1, le=100_000)] = None,
) -> Page[StoredReplication] | Response:
    """Those in the estimate, in index order: 1,000 to a page, or 100,000 as CSV."""
    is_csv = wants_csv(request)
    page = jobs.replications(job_id, int(cursor or 0), limit or (100_000 if is_csv else 1000))
    if is_csv:
        return as_csv(request, StoredReplication.model_fields, map(dict, page.items), page.next)
    return page
