"""Keeps a lease alive while its task runs, and notices when the task should stop."""

import logging
import math
import threading
import time
from typing import Self

from sqlalchemy.exc import SQLAlchemyError

from app.store.leases import Lease, Leases
from app.store.progress import LEASE_SECONDS
from simcore.errors import Interrupted

_LOOK_SECONDS = 0.25  # how soon a cancel is seen; looking takes no lock
_LOOKS_PER_RENEWAL = math.floor(LEASE_SECONDS / 4 / _LOOK_SECONDS)

_log = logging.getLogger(__name__)


class Heartbeat:
    """A thread, so that it goes on through a long compilation."""

    def __init__(self, leases: Leases, lease: Lease, draining: threading.Event) -> None:
        self._draining = draining
        self._leases, self._lease = leases, lease
        self._deadline = time.monotonic() + lease.seconds_left
        self._over = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._beat, name="heartbeat", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()

    def watch(self) -> None:
        if self._over.is_set() or self._draining.is_set() or time.monotonic() >= self._deadline:
            raise Interrupted

    def _beat(self) -> None:
        looks = 0
        while not self._over.wait(_LOOK_SECONDS):
            looks += 1
            try:
                if looks % _LOOKS_PER_RENEWAL == 0:
                    self._leases.renew(self._lease)
                if not self._leases.is_held(self._lease):
                    self._over.set()
            except SQLAlchemyError as error:
                _log.warning("Job %s: no heartbeat: %s", self._lease.job_id, error)
