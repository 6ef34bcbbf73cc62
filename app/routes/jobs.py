"""Jobs and their replications."""

import asyncio
import csv
import io
import time
from typing import Annotated

from fastapi import APIRouter, BackgroundTasks, Depends, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.problems import documented
from app.routes.shared import TAKES_A_DOCUMENT, Document, Service
from app.store.jobs import NoSuchJob, Page
from app.store.replications import StoredReplication
from simcore.spec.result import Job, Status

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=documented(422, 503))

_NOT_FOUND = documented(404)
_POLL_SECONDS = (0.02, 0.25)


async def _job_id(job_id: Annotated[str, Path(alias="id")]) -> str:
    if not job_id.isalnum():  # PostgreSQL would refuse some text outright
        raise NoSuchJob
    return job_id


JobId = Annotated[str, Depends(_job_id)]
Cursor = Annotated[str | None, Query(pattern=r"^[0-9]{1,18}$", description="A page's `next`.")]


@router.post("", status_code=202, responses=documented(413), openapi_extra=TAKES_A_DOCUMENT)
def submit_job(spec: Document, service: Service, response: Response, later: BackgroundTasks) -> Job:
    """Stores a job, in JSON or YAML, for the workers to run."""
    job = service.jobs.submit(spec)
    later.add_task(service.queue.nudge, job.id)
    response.headers["Location"] = f"{router.prefix}/{job.id}"
    return job


@router.get("")
def list_jobs(
    service: Service,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    status: Status | None = None,
    tag: Annotated[str | None, Query(pattern=r"^[^\x00]*$")] = None,
) -> Page[Job]:
    """Newest first."""
    return service.jobs.page(int(cursor) if cursor else None, limit, status, tag)


@router.get("/{id}", responses=_NOT_FOUND)
async def get_job(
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
        if not await run_in_threadpool(service.jobs.is_open, job_id):
            break
        pause = min(max(waited / 20, _POLL_SECONDS[0]), _POLL_SECONDS[1])
        await asyncio.sleep(min(pause, wait - waited))
    return await run_in_threadpool(service.jobs.get, job_id)


@router.post("/{id}/cancel", responses=_NOT_FOUND)
def cancel_job(job_id: JobId, service: Service) -> Job:
    """The estimate so far stays. A job that has ended is left as it is."""
    return service.jobs.cancel(job_id)


@router.delete("/{id}", status_code=204, responses=_NOT_FOUND)
def delete_job(job_id: JobId, service: Service) -> None:
    """Cancels the job, and removes it with its replications."""
    service.jobs.delete(job_id)


@router.get(
    "/{id}/replications",
    response_model=Page[StoredReplication],
    responses={**_NOT_FOUND, 200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def list_replications(
    job_id: JobId,
    service: Service,
    request: Request,
    cursor: Cursor = None,
    limit: Annotated[int | None, Query(ge=1, le=100_000)] = None,
) -> Page[StoredReplication] | Response:
    """Those in the estimate, in index order: 1,000 to a page, or 100,000 as CSV.

    With `Accept: text/csv`, the `Link` header leads to the next page.
    """
    as_csv = "text/csv" in request.headers.get("accept", "")
    page = service.jobs.replications(
        job_id, int(cursor or 0), limit or (100_000 if as_csv else 1000)
    )
    if not as_csv:
        return page
    table = io.StringIO()
    writer = csv.DictWriter(table, StoredReplication.model_fields)
    writer.writeheader()
    writer.writerows(map(dict, page.items))
    following = request.url.include_query_params(cursor=page.next)
    headers = {"Link": f'<{following.path}?{following.query}>; rel="next"'} if page.next else None
    return Response(table.getvalue(), media_type="text/csv", headers=headers)
