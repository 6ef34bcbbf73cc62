"""Tells a pilot that has used its share of the job's time to settle for what it has."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from simcore.errors import Watch, unwatched


class OutOfPatience(Exception):
    """Ends the learning that is under way, but not the job."""


class Patience:
    """A watch that also raises `OutOfPatience`, once, when `seconds` have passed.

    It does so only within `watching`. This is the only way in which a clock changes a plan.
    """

    def __init__(self, watch: Watch = unwatched, seconds: float = math.inf) -> None:
        self._watch, self._end, self._depth = watch, time.monotonic() + seconds, 0
        self.is_out = False

    def __call__(self) -> None:
        self._watch()
        if self._depth and not self.is_out and time.monotonic() > self._end:
            self.is_out = True
            raise OutOfPatience

    @contextmanager
    def watching(self) -> Iterator[None]:
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
