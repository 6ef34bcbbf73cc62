"""Whose turn it is, and the limits of an owner."""

from collections import Counter
from dataclasses import replace

import pytest

from app.store.keys import Caller, Keys
from app.store.progress import LEASE_SECONDS
from app.store.shares import OverLimit
from app.store.tables import OwnerRow
from simcore import replicate

MANY = {"replications": 10**6}


@pytest.fixture
def owners(store):
    for name in "abc":
        Keys(store.database).create(name)
    return [Caller(name) for name in "abc"]


def spend(store, lease, seconds):
    """Hands in one replication, as if it had taken that long."""
    done = replace(replicate(store.plan, lease.indices[0]), cpu_seconds=seconds)
    store.leases.hand_in(lease, replications=[done])
    store.leases.charge(lease, seconds)


def start(store, callers):
    ids = [store.submit(caller, **MANY) for caller in callers]
    for lease in [store.claim() for _ in ids]:
        store.prepare(lease)
    return ids


def test_workers_are_shared_between_owners_and_then_between_their_jobs(store, owners):
    a, b, _ = owners
    ids = start(store, [a, a, a, b])
    shares = Counter(store.claim().job_id for _ in range(12))
    assert [shares[job] for job in ids] == [2, 2, 2, 6]


def test_one_worker_goes_round_by_cpu_time_and_not_by_tasks(store, owners):
    a, b, _ = owners
    ids = start(store, [a, a, b])
    used = Counter()
    while used.total() < 16:
        lease = store.claim()
        seconds = 1.0 if lease.owner == "a" else 0.25
        spend(store, lease, seconds)
        used[lease.job_id] += seconds
    assert [used[job] for job in ids] == pytest.approx([4.5, 4.5, 7], abs=1)


def test_a_job_keeps_its_turn_until_it_has_something_to_show(store):
    first, *_ = [store.submit(**MANY) for _ in range(5)]
    store.prepare(store.claim())
    lease = store.claim()
    assert lease.job_id == first
    spend(store, lease, 1.0)
    assert store.claim().job_id != first


def test_a_busy_worker_takes_on_only_what_has_no_worker(store, owners):
    a, b, _ = owners
    store.prepared(a, **MANY)
    store.claim()
    assert store.claim(in_hand=1) is None
    second, _ = store.submit(a), store.submit(a)
    assert store.claim(in_hand=1).job_id == second
    assert store.claim(in_hand=2) is None
    other = store.submit(b)
    assert store.claim(in_hand=2).job_id == other


def test_a_task_that_may_kill_is_not_taken_on_beside_another(store):
    store.submit()
    store.claim()
    store.pass_time(LEASE_SECONDS + 1)
    store.sweep()
    assert store.claim(in_hand=1) is None
    assert store.claim().is_retry


def test_an_owner_past_its_cpu_time_is_refused_and_served_last(store, owners):
    a, b, _ = owners
    Keys(store.database).limit("a", cpu_seconds=100)
    store.prepared(a, **MANY)
    spend(store, store.claim(), 99)
    store.jobs.cancel(store.submit(a))
    spend(store, store.claim(), 26)
    with pytest.raises(OverLimit, match="100 CPU seconds a day") as refusal:
        store.submit(a)
    assert refusal.value.retry_seconds == pytest.approx(86_400 / 4, abs=60)
    store.prepared(b, replications=40)
    owners = [store.claim().owner for _ in range(30)]
    assert (owners[:3], owners[-1]) == (["b"] * 3, "a")
    store.change(OwnerRow, paid_until=OwnerRow.paid_until - refusal.value.retry_seconds)
    store.submit(a)
