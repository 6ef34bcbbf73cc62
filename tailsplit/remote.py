"""Runs a job on a server."""

import json
import time
from typing import Any
from urllib.parse import quote

import httpx

from simcore.errors import InvalidDocument, Mistake
from simcore.spec.job import Spec
from simcore.spec.result import OPEN, Job
from tailsplit.display import Progress

_REPORT_SECONDS = 0.25


class RemoteRun:
    """Raises ConnectionError if the server fails, or refuses for any reason but the document."""

    def __init__(self, spec: Spec, url: str, key: str | None, progress: Progress) -> None:
        self._spec, self._progress = spec, progress
        self._url = url if "://" in url else f"http://{url}"
        self._headers = {"Authorization": f"Bearer {quote(key.strip())}"} if key else {}
        self._job: Job | None = None
        self._cancelled = False

    def cancel(self) -> None:
        self._cancelled = True

    def run(self) -> Job:
        try:
            with httpx.Client(base_url=self._url, headers=self._headers, timeout=60) as client:
                job = self._send(client, "POST", "", content=json.dumps(self._spec.as_document()))
                while job.status in OPEN:
                    self._progress(job)
                    if self._cancelled:
                        job = self._send(client, "POST", f"/{job.id}/cancel")
                    else:
                        job = self._send(client, "GET", f"/{job.id}?wait={_REPORT_SECONDS}")
                return job
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            kept = f". The job is stored there as {self._job.id}" if self._job else ""
            raise ConnectionError(f"No answer from {self._url}: {error}{kept}") from None

    def _send(self, client: httpx.Client, method: str, path: str, **options: Any) -> Job:
        response = client.request(method, f"/v1/jobs{path}", **options)
        # Once the job is stored, a request limit or a database that is away is waited out.
        while self._job and response.status_code in (429, 503):
            pause = response.headers.get("Retry-After", "")
            time.sleep(min(int(pause), 60) if pause.isdecimal() else 1)
            response = client.request(method, f"/v1/jobs{path}", **options)
        try:
            body = response.json()
            if response.is_success:
                self._job = Job.model_validate(body)
                return self._job
            mistakes = [Mistake(item["pointer"], item["detail"]) for item in body.get("errors", [])]
            detail = body["detail"]
        except (ValueError, KeyError, AttributeError):
            mistakes, detail = [], "this is not how tailsplit answers"
        if mistakes:
            raise InvalidDocument(mistakes)
        if response.status_code == 401:
            detail += " The command line sends TAILSPLIT_KEY."
        raise ConnectionError(f"{self._url} answered {response.status_code}: {detail}")
