"""Runs a plan's replications in another process, as threads must share the interpreter's lock.

`python -m tailsplit.replicator DESCRIPTOR` is that process. It is a fresh interpreter, so that a
caller's script needs no guard against being imported, and it ends when its connection closes.
"""

import os
import subprocess
import sys
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import NamedTuple

from simcore.errors import Interrupted, JobFailed, Watch
from simcore.running import replicate
from simcore.spec.plan import Plan, Replication
from tailsplit.blas import ONE_THREAD

_LOOK_SECONDS = 0.05


class Batch(NamedTuple):
    """The replications that were made in turn, and what kept the next from being made."""

    replications: list[Replication]
    failure: JobFailed | Interrupted | None = None


def batch_of(plan: Plan, indices: range, watch: Watch) -> Batch:
    """Runs replications here. A job that has enough before a failure never comes to see that."""
    made: list[Replication] = []
    try:
        for index in indices:
            made.append(replicate(plan, index, watch))
    except (JobFailed, Interrupted) as failure:
        return Batch(made, failure)
    return Batch(made)


class Replicator:
    """A process that runs replications for one thread. That thread runs any which it cannot."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._state = plan, "starting"
        self._connection, theirs = Pipe()
        paths = os.pathsep.join(path or os.getcwd() for path in sys.path)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD | {"PYTHONPATH": paths},
                start_new_session=True,  # An interrupt from the terminal is for the caller alone.
            )

    def replications(self, indices: range, watch: Watch) -> Batch:
        """Returns the replications, from the process once it has started and while it is well."""
        try:
            if self._state == "starting" and self._connection.poll():
                self._connection.recv()
                self._connection.send(self._plan.to_json())
                self._state = "ready"
            if self._state == "ready":
                self._connection.send(indices)
                while not self._connection.poll(_LOOK_SECONDS):
                    watch()
                return Batch(self._connection.recv())
        except Interrupted as failure:
            self._state = "ended"
            return Batch([], failure)
        except (EOFError, OSError):
            # A fault of the model ends it too, and is then met again here, and reported.
            self._state = "ended"
        return batch_of(self._plan, indices, watch)

    def close(self) -> None:
        self._connection.close()
        self._process.kill()
        self._process.wait()


def _serve(connection: Connection) -> None:
    def watch() -> None:
        if connection.poll():  # Nothing is sent during a batch, so the caller has gone.
            raise Interrupted

    with suppress(EOFError, Interrupted):
        connection.send("started")
        plan = Plan.model_validate_json(connection.recv())
        while True:
            connection.send([replicate(plan, index, watch) for index in connection.recv()])


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
