"""Runs a job in this process. It gives the same numbers as the service."""

import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from datetime import UTC, datetime
from typing import TypeVar

from simcore.errors import Interrupted, JobFailed
from simcore.running import prepare, replicate
from simcore.spec.job import Spec
from simcore.spec.plan import Plan, Replication
from simcore.spec.result import Job, Notice, StoppedBy
from simcore.stats.stopping import reason_to_stop, replications_expected
from simcore.stats.summary import result_of
from simcore.stats.tally import Tally
from simcore.stats.warnings import no_estimate

T = TypeVar("T")

_REPORT_SECONDS = 0.1


class LocalRun:
    """The workers are threads: native code runs without the interpreter's lock."""

    def __init__(
        self, spec: Spec, workers: int, progress: Callable[[Job], None] | None = None
    ) -> None:
        self._spec = spec.seeded()
        self._workers = workers
        self._progress = progress
        self._plan: Plan | None = None
        self._tally = Tally()
        self._ending = threading.Event()
        self._reported = -math.inf
        self._deadline = time.monotonic() + (spec.stop.time_limit or math.inf)
        now = datetime.now(UTC)
        self._job = Job(
            id=uuid.uuid4().hex,
            name=spec.name,
            status="running",
            created_at=now,
            started_at=now,
            finished_at=None,
            spec=self._spec.as_document(),
            error=None,
            result=None,
        )

    def cancel(self) -> None:
        self._ending.set()

    def run(self) -> Job:
        job, pool = self._job, ThreadPoolExecutor(self._workers)
        try:
            stopped_by = self._work(pool)
            job.status = "cancelled" if stopped_by == "cancelled" else "succeeded"
            if not (self._plan and self._tally.count):
                raise no_estimate(self._spec, stopped_by, "replication" if self._plan else "pilot")
            job.result = result_of(self._plan, self._tally, stopped_by)
        except JobFailed as failure:
            job.status = "cancelled" if job.status == "cancelled" else "failed"
            job.error, job.result = Notice(code=failure.code, message=failure.message), None
        finally:
            self._ending.set()
            pool.shutdown(cancel_futures=True)
        job.finished_at = datetime.now(UTC)
        return job

    def _work(self, pool: ThreadPoolExecutor) -> StoppedBy:
        tally = self._tally
        try:
            plan = self._plan = self._await(pool.submit(prepare, self._spec, self._watch))
            pending: deque[Future[Replication]] = deque()
            while True:
                wanted = min(replications_expected(plan, tally), tally.count + 2 * self._workers)
                for index in range(tally.count + len(pending), wanted):
                    pending.append(pool.submit(replicate, plan, index, self._watch))
                tally.add(self._await(pending.popleft()))
                if reason := reason_to_stop(plan, tally):
                    return reason
        except Interrupted:
            return "cancelled" if self._ending.is_set() else "seconds"

    def _watch(self) -> None:
        if self._ending.is_set() or time.monotonic() >= self._deadline:
            raise Interrupted

    def _await(self, future: Future[T]) -> T:
        while True:
            if self._progress and time.monotonic() >= self._reported + _REPORT_SECONDS:
                self._reported = time.monotonic()
                if self._plan and self._tally.count:
                    self._job.result = result_of(self._plan, self._tally, None)
                self._progress(self._job)
            if wait([future], _REPORT_SECONDS).done:
                return future.result()
