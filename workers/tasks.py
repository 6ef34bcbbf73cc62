"""The one task: claim a piece of a job, compute it, and hand it in."""

import logging
import threading
import time

from app.queue import Queue
from app.store.leases import Lease, Leases
from app.store.progress import BATCH_SECONDS
from simcore.errors import Interrupted, JobFailed, Watch
from simcore.running import prepare, replicate
from simcore.spec.job import Spec
from simcore.spec.plan import Plan, Replication
from workers.heartbeat import Heartbeat

_log = logging.getLogger(__name__)

draining = threading.Event()  # set when the worker is shutting down


def work(leases: Leases, queue: Queue, job_id: str) -> None:
    """If the database fails meanwhile, the lease lapses and the sweeper queues the task again."""
    lease, nudges = (None, []) if draining.is_set() else leases.claim(job_id)
    if lease is None:
        return
    with Heartbeat(leases, lease, draining) as heartbeat:
        queue.nudge(*nudges)
        outcome = _compute(lease, heartbeat.watch)
        nudges = leases.release(lease) if draining.is_set() else leases.hand_in(lease, *outcome)
    queue.nudge(*nudges)


def _compute(lease: Lease, watch: Watch) -> tuple[Plan | None, list[Replication], JobFailed | None]:
    done: list[Replication] = []
    try:
        if isinstance(lease.work, Spec):
            return prepare(lease.work, watch), done, None
        overlong = time.monotonic() + 2 * BATCH_SECONDS
        for index in lease.indices:
            done.append(replicate(lease.work, index, watch))
            if time.monotonic() > overlong:
                break
    except Interrupted:
        pass
    except JobFailed as failure:
        return None, done, failure
    except Exception as error:
        _log.exception("Job %s failed unexpectedly", lease.job_id)
        message = (
            f"tailsplit met an error of its own ({type(error).__name__}); see the worker's log."
        )
        return None, done, JobFailed("internal_error", message)
    return None, done, None
