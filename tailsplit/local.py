"""Runs a job or a sweep in this process. It gives the same numbers as the service."""

import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from datetime import UTC, datetime
from typing import TypeVar

from threadpoolctl import threadpool_limits

from simcore.diagnostics.warnings import no_estimate
from simcore.errors import Interrupted, JobFailed
from simcore.running import prepare
from simcore.spec.job import Spec
from simcore.spec.plan import Plan
from simcore.spec.result import Job, Notice, Status, StoppedBy
from simcore.spec.sweep import Sweep
from simcore.stats.stopping import reason_to_stop, replications_expected
from simcore.stats.tally import Tally
from simcore.summary import result_of
from simcore.sweeps import Grid, status_of, table_of
from tailsplit.replicator import Batch, Replicator, batch_of

T = TypeVar("T")

_REPORT_SECONDS, _BATCH_SECONDS = 0.1, 0.04
_SURE_SECONDS, _LONG_SECONDS = 0.5, 4.0


class LocalRun:
    """Runs one job on worker threads. In a long job, each hands its work to a process."""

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
        self._is_long = False
        self._replicators: dict[int, Replicator] = {}
        self._deadline = time.monotonic() + (spec.stop.time_limit or math.inf)
        self._job = _new_job(self._spec, "running")

    def cancel(self) -> None:
        self._ending.set()

    def run(self) -> Job:
        job, pool = self._job, ThreadPoolExecutor(self._workers)
        try:
            with threadpool_limits(1, "blas"):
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
            for replicator in self._replicators.values():
                replicator.close()
        job.finished_at = datetime.now(UTC)
        return job

    def _work(self, pool: ThreadPoolExecutor) -> StoppedBy:
        tally, asked = self._tally, 0
        try:
            plan = self._plan = self._await(pool.submit(prepare, self._spec, self._watch))
            pending: deque[Future[Batch]] = deque()
            while True:
                expected = replications_expected(plan, tally)
                each = tally.cpu_seconds / tally.count if tally.cpu_seconds else math.inf
                # Only a job with seconds behind it and ahead can repay the start of processes.
                done, left = tally.cpu_seconds, (expected - tally.count) * each / self._workers
                self._is_long |= self._workers > 1 and done > _SURE_SECONDS and left > _LONG_SECONDS
                size = max(
                    int(min(_BATCH_SECONDS / each, (expected - tally.count) / self._workers / 4)), 1
                )
                while asked < expected and len(pending) < 2 * self._workers:
                    batch = range(asked, asked := min(asked + size, expected))
                    pending.append(pool.submit(self._replications, plan, batch))
                replications, failure = self._await(pending.popleft())
                for replication in replications:
                    tally.add(replication)
                    if reason := reason_to_stop(plan, tally):
                        return reason
                if failure:
                    raise failure
        except Interrupted:
            return "cancelled" if self._ending.is_set() else "seconds"

    def _replications(self, plan: Plan, indices: range) -> Batch:
        if (thread := threading.get_ident()) not in self._replicators and self._is_long:
            with suppress(OSError):
                self._replicators[thread] = Replicator(plan)
        if replicator := self._replicators.get(thread):
            return replicator.replications(indices, self._watch)
        return batch_of(plan, indices, self._watch)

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


class LocalSweep:
    """Runs a sweep's jobs one after another, each on every worker."""

    def __init__(self, grid: Grid, workers: int, progress: Callable[[Sweep], None]) -> None:
        self._grid, self._workers, self._progress = grid, workers, progress
        self._current: LocalRun | None = None
        self._cancelled = False

    def cancel(self) -> None:
        self._cancelled = True
        if self._current:
            self._current.cancel()

    def run(self) -> Sweep:
        grid, began = self._grid, datetime.now(UTC)
        points = [values for values, _ in grid.points]
        jobs = [_new_job(spec, "queued") for _, spec in grid.points]
        fields = {"id": uuid.uuid4().hex, "name": grid.name, "seed": grid.seed, "over": grid.over}

        def table() -> Sweep:
            status, rows = status_of({job.status for job in jobs}), zip(points, jobs, strict=True)
            return Sweep.model_validate(
                fields | {"created_at": began, "status": status, "rows": table_of(rows)}
            )

        for index, (_, spec) in enumerate(grid.points):
            self._current = LocalRun(spec, self._workers)
            if self._cancelled:
                jobs[index].status = "cancelled"
            else:
                self._progress(table())
                jobs[index] = self._current.run()
        return table()


def _new_job(spec: Spec, status: Status) -> Job:
    now = datetime.now(UTC)
    return Job(
        id=uuid.uuid4().hex,
        name=spec.name,
        status=status,
        created_at=now,
        started_at=now,
        finished_at=None,
        spec=spec.as_document(),
        error=None,
        result=None,
    )
