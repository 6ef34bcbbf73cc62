"""The Celery application of the workers."""

import signal
import sys
from functools import cache

from celery.signals import worker_process_init

from app.queue import WORK, Queue
from app.settings import Settings
from app.store.database import Database
from app.store.leases import Leases
from workers import tasks

DRAIN = signal.SIGUSR2  # tells a worker process to give its task back

_settings = Settings()
_queue = Queue(_settings)
app = _queue.celery
if sys.platform == "darwin":  # where forking is unsafe
    app.conf.worker_pool_start_method = "spawn"


@cache
def _leases() -> Leases:
    """Made on first use, so each process has connections of its own."""
    return Leases(Database(_settings.database))


def _listen_for_drain(**_: object) -> None:
    signal.signal(DRAIN, lambda *_: tasks.draining.set())


def _work(job_id: str) -> None:
    tasks.work(_leases(), _queue, job_id)


worker_process_init.connect(_listen_for_drain)
app.task(name=WORK)(_work)
