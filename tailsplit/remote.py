"""Follows work on a server, for the command line."""

from typing import Generic

from simcore.spec.result import OPEN
from tailsplit.client import Client, Work
from tailsplit.display import Progress
from tailsplit.transport import ServerError

_REPORT_SECONDS = 0.5


class RemoteRun(Generic[Work]):
    def __init__(self, url: str, work: Work, progress: Progress) -> None:
        self._url, self._progress = url, progress
        self._work: Work = work
        self._cancelled = False

    def cancel(self) -> None:
        self._cancelled = True

    def run(self) -> Work:
        work = self._work
        with Client(self._url) as client:
            try:
                while work.status in OPEN:
                    self._progress(work)
                    work = client.cancel(work) if self._cancelled else _soon(client, work)
            except ServerError as error:
                raise ServerError(f"{error} It is stored there as {work.id}.") from None
        return work


def _soon(client: Client, work: Work) -> Work:
    try:
        return client.wait(work, timeout=_REPORT_SECONDS, progress=False)
    except TimeoutError:
        return client.get(work)
