"""A long local job hands its replications to processes, which changes none of its numbers."""

import time

import psutil
import pytest

from benchmarks.shared import example
from simcore import check, prepare, replicate
from simcore.errors import Interrupted, JobFailed, unwatched
from tailsplit import estimate, local
from tailsplit.replicator import Replicator
from tests.support import NEGATIVE_RATE, NEVER_ENDS, without_timings


def started(document):
    replicator = Replicator(plan := prepare(check(document)))
    assert replicator._connection.poll(60)
    return plan, replicator


def test_a_process_gives_the_same_replications_and_so_does_its_thread_once_it_has_died():
    plan, replicator = started(example("tandem", seed=1, method={"name": "fixed_effort"}))
    own = [replicate(plan, index).values for index in range(3)]
    for state in ("ready", "ended"):
        replications, failure = replicator.replications(range(3), unwatched)
        assert ([r.values for r in replications], failure, replicator._state) == (own, None, state)
        replicator._process.kill()
    replicator.close()


@pytest.mark.long
def test_a_fault_is_reported_and_a_deadline_is_kept():
    crude = {"method": {"name": "crude", "particles": 100}}
    _, replicator = started(NEGATIVE_RATE | crude)
    assert isinstance(replicator.replications(range(2), unwatched).failure, JobFailed)
    replicator.close()
    _, replicator = started(NEVER_ENDS | crude)
    end = time.monotonic() + 1

    def watch():
        if time.monotonic() > end:
            raise Interrupted

    assert isinstance(replicator.replications(range(2), watch).failure, Interrupted)
    replicator._connection.close()
    assert replicator._process.wait(30) == 0


@pytest.mark.long
def test_a_long_job_has_the_same_result_and_leaves_no_process(monkeypatch):
    made = []
    monkeypatch.setattr(local, "_LONG_SECONDS", 0.0)
    monkeypatch.setattr(local, "Replicator", lambda plan: made.append(Replicator(plan)) or made[-1])
    document = example(
        "tandem", seed=1, method={"name": "fixed_effort"}, stop={"replications": 2500}
    )
    assert without_timings(estimate(document, workers=2)) == without_timings(estimate(document))
    assert len(made) == 2 and not any(psutil.pid_exists(each._process.pid) for each in made)
