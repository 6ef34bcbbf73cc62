"""Sweeps up lost work. It runs beside the API, as a task would wait while every worker is busy."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from app.queue import Queue
from app.store.leases import Leases

_PERIOD_SECONDS = 0.5

_log = logging.getLogger(__name__)


@contextmanager
def sweeping(leases: Leases, queue: Queue) -> Iterator[None]:
    stopping = threading.Event()

    def sweep_until_stopped() -> None:
        while not stopping.wait(_PERIOD_SECONDS):
            try:
                queue.nudge(*leases.sweep(queue.length()))
            except Exception as error:  # whatever went wrong, the next sweep must still happen
                _log.warning("A sweep failed: %s", error)

    thread = threading.Thread(target=sweep_until_stopped, name="sweeper", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join(timeout=3)
