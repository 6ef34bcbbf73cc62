"""Pages as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

from fastapi import Request, Response

from simcore.spec.result import Job

ALSO_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}

_OF_JOB = ("id", "name", "owner", "status", "created_at", "started_at", "finished_at")
_OF_RESULT = (
    *("estimate", "log10_estimate", "standard_error", "relative_error"),
    *("replications", "steps", "cpu_seconds", "stopped_by", "version"),
)
_OF_INTERVAL = ("low", "high", "log10_low", "log10_high", "confidence")
JOB_COLUMNS = (*_OF_JOB, "tags", "seed", *_OF_RESULT, *_OF_INTERVAL, "warnings", "error")

# In many countries a spreadsheet begins a new cell at a semicolon, even within our quotes.
_BEFORE_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@－＝＋＠])|^(?=[\t\r\n])")


def wants_csv(request: Request) -> bool:
    return "text/csv" in request.headers.get("accept", "")


def job_row(job: Job) -> dict[str, Any]:
    row = job.model_dump(mode="json", include=set(_OF_JOB))
    row |= {"tags": ", ".join(job.spec.get("tags", [])), "seed": job.spec["seed"]}
    if result := job.result:
        row |= {name: getattr(result, name) for name in _OF_RESULT}
        row |= {name: getattr(result.interval, name) for name in _OF_INTERVAL}
        row["warnings"] = ", ".join(warning.code for warning in result.warnings)
    return row | {"error": job.error and job.error.code}


def as_csv(
    request: Request, columns: Iterable[str], rows: Iterable[Mapping[str, Any]], cursor: str | None
) -> Response:
    """An apostrophe keeps text from being a formula. The `Link` header leads to the next page."""
    table = io.StringIO()
    writer = csv.DictWriter(table, list(columns))
    writer.writeheader()
    for row in rows:
        texts = {k: _BEFORE_FORMULA.sub("'", v) for k, v in row.items() if isinstance(v, str)}
        writer.writerow({**row, **texts})
    following = request.url.include_query_params(cursor=cursor)
    headers = {"Link": f'<{following.path}?{following.query}>; rel="next"'} if cursor else None
    return Response(table.getvalue(), media_type="text/csv", headers=headers)
