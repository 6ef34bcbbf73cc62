"""Sweeps up lost work. It runs beside the API, as a task would wait while every worker is busy."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from app.queue import Queue
from app.store.database import cause_of
from app.store.upkeep import Upkeep

_SWEEP_SECONDS = 0.5
_FORGET_SECONDS = 5.0

_log = logging.getLogger(__name__)


@contextmanager
def sweeping(upkeep: Upkeep, queue: Queue, retention_days: float | None) -> Iterator[None]:
    stopping = threading.Event()

    def sweep() -> float:
        if upkeep.sweep():
            queue.wake()
        return _SWEEP_SECONDS

    def forget() -> float:
        return _SWEEP_SECONDS if upkeep.forget(retention_days) else _FORGET_SECONDS

    def repeat(chore: Callable[[], float]) -> None:
        pause, has_failed = 0.0, False
        while not stopping.wait(pause):
            try:
                pause, has_failed = chore(), False
            except Exception as error:  # whatever went wrong, the next round must still happen
                if not has_failed:
                    _log.warning("Could not %s: %s", chore.__name__, cause_of(error))
                pause, has_failed = _SWEEP_SECONDS, True

    for chore in (sweep, forget):
        threading.Thread(target=repeat, args=[chore], name=chore.__name__, daemon=True).start()
    try:
        yield
    finally:
        stopping.set()
