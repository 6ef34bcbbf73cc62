"""One worker process: it takes tasks until none waits, and keeps their leases alive.

A pilot or a replication cannot be put aside. So when one runs long, the worker takes on the task
of a job that has no worker, in another thread, and the two share the core.
"""

import logging
import os
import socket
import threading
import time
import uuid
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress

from sqlalchemy.exc import SQLAlchemyError

from app.queue import Queue
from app.store.clock import BEAT_SECONDS
from app.store.database import cause_of
from app.store.leases import Leases
from workers.tasks import Attempt

LOOK_SECONDS = 0.5  # how soon a cancel is seen; looking takes no lock
_LONG_BATCHES = 1.5  # a task that has run for this many is long
_MOST_IN_HAND = 4
_POLL_SECONDS = 2.0  # how soon work is found if no message comes
_DRAIN_SECONDS = 3.0

_log = logging.getLogger(__name__)


class Worker:
    def __init__(self, leases: Leases, queue: Queue) -> None:
        self.draining = threading.Event()
        self._leases, self._queue = leases, queue
        self._host = socket.gethostname()
        self._name = f"{self._host}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
        self._threads = ThreadPoolExecutor(_MOST_IN_HAND)
        self._in_hand: dict[Future[None], Attempt] = {}  # replaced, never changed: beats read it
        self._working = threading.Lock()

    def start(self) -> None:
        for loop in (self._beat, self._poll):
            threading.Thread(target=loop, name=loop.__name__, daemon=True).start()

    def stop(self) -> None:
        self.draining.set()
        self._working.acquire(timeout=_DRAIN_SECONDS)
        with suppress(SQLAlchemyError):
            self._leases.leave(self._name)

    def work(self) -> None:
        with self._working:
            while True:
                with suppress(SQLAlchemyError):  # the beat reports it
                    self._take()
                if not self._in_hand:
                    return
                done, _ = wait(self._in_hand, LOOK_SECONDS, FIRST_COMPLETED)
                self._in_hand = {f: a for f, a in self._in_hand.items() if f not in done}
                with suppress(SQLAlchemyError):
                    for attempt in self._in_hand.values():
                        attempt.is_lost = not self._leases.is_held(attempt.lease)

    def _take(self) -> None:
        attempts, now = self._in_hand.values(), time.monotonic()
        # A task that may have killed a worker runs alone, so that the blame falls on it alone.
        has_room = len(attempts) < _MOST_IN_HAND and all(
            now > a.began + _LONG_BATCHES * a.lease.batch_seconds and not a.lease.is_retry
            for a in attempts
        )
        if self.draining.is_set() or not has_room:
            return
        if lease := self._leases.claim(len(attempts)):
            if lease.more_waiting:
                self._queue.wake()
            attempt = Attempt(self._leases, lease, self.draining)
            self._in_hand = self._in_hand | {self._threads.submit(attempt.run): attempt}

    def _poll(self) -> None:
        while not self.draining.wait(_POLL_SECONDS):
            try:
                self.work()
            except Exception:
                _log.exception("Could not take a task")

    def _beat(self) -> None:
        pause, has_failed = 0.0, False
        while not self.draining.wait(pause):
            pause = BEAT_SECONDS
            try:
                held = [attempt.lease for attempt in self._in_hand.values()]
                self._leases.beat(self._name, self._host, held)
                has_failed = False
            except SQLAlchemyError as error:
                if not has_failed:
                    _log.warning("No heartbeat reaches the database: %s", cause_of(error))
                has_failed = True
