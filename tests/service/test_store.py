"""Leases and the order of counting. Rows are backdated; nothing sleeps."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from app.settings import SetupError
from app.store.database import Database, wal_is_safe
from app.store.jobs import Conflict
from app.store.progress import LEASE_SECONDS
from app.store.tables import Base, JobRow, ReplicationRow, ServiceRow, TagRow, TaskRow
from app.store.upkeep import MOST_ATTEMPTS
from simcore import JobFailed
from simcore.spec.job import Stop


def test_migrations_make_the_tables(new_settings):
    url = new_settings().database
    database = Database(url)
    database.migrate()
    database.migrate()
    with database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_a_database_from_a_later_version_is_refused(store):
    with store.database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(SetupError, match="later version"):
        store.database.migrate()


def test_only_mended_releases_of_sqlite_use_the_write_ahead_log():
    versions = [(3, 40, 1), (3, 44, 5), (3, 44, 6), (3, 45, 9), (3, 50, 7), (3, 51, 2), (3, 52, 0)]
    assert list(filter(wal_is_safe, versions)) == [(3, 44, 6), (3, 50, 7), (3, 52, 0)]


def test_batches_are_counted_in_index_order(store):
    store.prepared(replications=30)
    first, second = store.claim(), store.claim()
    store.complete(second)
    assert store.job.result is None
    store.complete(first, count=1)
    assert store.job.result.replications == 1
    store.drain()
    store.assert_counted(30)


def test_many_workers_at_once_count_each_replication_once(store):
    store.prepared(replications=400)
    with ThreadPoolExecutor(6) as pool:
        for done in [pool.submit(store.drain) for _ in range(6)]:
            done.result()
    store.assert_counted(400)


def test_a_worker_that_wakes_after_its_lease_lapsed_is_ignored(store):
    store.prepared(replications=10)
    sleeper = store.claim()
    store.pass_time(LEASE_SECONDS - 1)
    store.beat(sleeper)
    store.pass_time(LEASE_SECONDS - 1)
    store.sweep()
    assert store.leases.is_held(sleeper)
    store.pass_time(2)
    store.sweep()
    assert not store.leases.is_held(sleeper)
    successor = store.claim()
    assert successor.indices == sleeper.indices
    store.complete(sleeper)
    assert store.job.result is None
    store.complete(successor)
    store.complete(successor)
    store.drain()
    store.assert_counted(10)


def test_a_task_that_keeps_killing_its_worker_fails_its_job(store):
    store.submit()
    for _ in range(5):
        store.leases.release(store.claim())
    for _ in range(MOST_ATTEMPTS):
        assert store.claim()
        store.pass_time(LEASE_SECONDS + 1)
        store.sweep()
    assert (store.job.status, store.job.error.code) == ("failed", "worker_lost")


def test_the_sweep_says_whether_a_worker_is_wanted(store):
    assert not store.sweep()
    store.submit()
    assert store.sweep()
    store.claim()
    assert not store.sweep()


def test_at_the_deadline_every_worker_hands_in_its_part(store):
    store.prepared(seconds=5)
    first, second = store.claim(), store.claim()
    store.pass_time(5)
    store.complete(second, count=2)
    assert store.job.status == "running"
    store.complete(first)
    assert (store.job.status, store.job.result.stopped_by) == ("succeeded", "seconds")
    store.assert_counted(len(first.indices) + 2)


def test_one_silent_worker_does_not_hold_a_job_past_its_time(store):
    store.prepared(seconds=5)
    healthy, _ = store.claim(), store.claim()
    store.pass_time(4.9)
    store.complete(healthy)
    store.pass_time(1)
    store.sweep()
    assert store.job.result.stopped_by == "seconds"


def test_a_job_that_waits_for_busy_workers_still_ends_on_time(store):
    store.prepared(seconds=5)
    store.complete(store.claim())
    store.pass_time(6)
    store.sweep()
    assert store.job.result.stopped_by == "seconds"


def test_a_lost_worker_does_not_use_up_the_time(store):
    store.prepared(seconds=60)
    store.claim()
    for _ in range(2):
        store.pass_time(3600)
        store.sweep()
    assert 50 < store.claim().seconds_left <= 60


@pytest.mark.parametrize("is_held", [True, False])
def test_an_outage_uses_up_neither_the_time_nor_a_lease(store, is_held):
    store.prepared(seconds=60)
    lease = store.claim()
    if not is_held:
        store.complete(lease)
    store.pass_time(3600, outage=True)
    store.sweep()
    store.beat()
    store.sweep()
    assert store.leases.is_held(lease) == is_held
    assert 30 < store.claim().seconds_left <= 60


def test_an_upgrade_starts_open_jobs_again_and_leaves_the_others(store):
    ended = store.prepared(replications=3)
    store.drain()
    store.prepared(replications=30)
    store.complete(store.claim())
    late = store.claim()
    for table in (JobRow, ServiceRow):
        store.change(table, version="0.0.1")
    assert store.claim() is None
    store.upkeep.adopt()
    store.complete(late)
    assert (store.job.status, store.job.result, store.rows(ReplicationRow)) == ("queued", None, 3)
    assert store.jobs.get(ended).result.version == "0.0.1"
    with pytest.raises(Conflict, match=r"computed by version 0\.0\.1"):
        store.jobs.extend(ended, Stop(replications=9))
    store.jobs.delete(ended)
    store.prepare(store.claim())
    store.drain()
    store.assert_counted(30)


def test_a_job_of_another_version_is_never_continued(store):
    store.prepared(replications=30)
    store.complete(store.claim())
    store.change(JobRow, version="0.0.1")
    assert (store.claim().indices, store.rows(ReplicationRow)) == (range(0), 0)


def test_retention_removes_only_jobs_that_ended_long_ago(store):
    store.prepared(replications=3)
    store.drain()
    store.change(JobRow, finished_at=JobRow.finished_at - 3 * 86_400)
    recent, still_open = store.jobs.cancel(store.submit()).id, store.submit()
    store.change(JobRow, created_at=0)
    for days in (None, 3.1):
        store.upkeep.forget(days)
        assert store.rows(JobRow) == 3
    store.upkeep.forget(2.9)
    assert [job.id for job in store.jobs.page(None, 9, None, None).items] == [still_open, recent]
    assert store.rows(ReplicationRow) == 0


def test_a_fault_counts_only_once_the_replications_before_it_do(store):
    store.prepared(replications=30)
    first, second = store.claim(), store.claim()
    store.leases.hand_in(second, failure=JobFailed("model_fault", "a NaN"))
    assert (store.job.status, store.job.error) == ("running", None)
    store.complete(first)
    assert (store.job.status, store.job.error.message, store.job.result) == (
        "failed",
        "a NaN",
        None,
    )


def test_deleting_leaves_no_row(store):
    store.prepared(replications=30)
    store.complete(store.claim())
    late = store.claim()
    store.jobs.delete(store.id)
    store.complete(late)
    assert [store.rows(table) for table in (JobRow, TagRow, TaskRow, ReplicationRow)] == [0] * 4
