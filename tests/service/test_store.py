"""Leases and the order of counting. Rows are backdated; nothing sleeps."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import func, select, text, update

from app.settings import SetupError
from app.store.database import Database, wal_is_safe
from app.store.jobs import Jobs
from app.store.leases import MOST_ATTEMPTS, Leases
from app.store.progress import LEASE_SECONDS
from app.store.tables import Base, JobRow, ReplicationRow, TagRow, TaskRow
from benchmarks.shared import example
from simcore import JobFailed, check, prepare, replicate, summarise
from tests.support import without_timings


class Store:
    def __init__(self, database):
        self.database, self.jobs, self.leases = database, Jobs(database), Leases(database)

    def submit(self, **stop):
        method = {"particles": 200, "levels": list(range(2, 40))}
        self.id = self.jobs.submit(check(example("mm1", method=method, stop=stop, tags=["a"]))).id

    def prepared(self, **stop):
        self.submit(**stop)
        lease = self.claim()
        self.plan = prepare(lease.work)
        self.leases.hand_in(lease, self.plan)

    def claim(self):
        return self.leases.claim(self.id)[0]

    def complete(self, lease, count=None):
        done = [replicate(self.plan, index) for index in lease.indices[:count]]
        self.leases.hand_in(lease, replications=done)

    def drain(self):
        while lease := self.claim():
            self.complete(lease)

    def pass_time(self, seconds):
        with self.database.writing() as session:
            times = JobRow.deadline, JobRow.paused_at, JobRow.active_at
            earlier = {column: column - seconds for column in times}
            session.execute(update(JobRow).values(earlier))
            session.execute(update(TaskRow).values(touched_at=TaskRow.touched_at - seconds))

    def rows(self, table):
        with self.database.reading() as session:
            return session.scalar(select(func.count()).select_from(table))

    @property
    def job(self):
        return self.jobs.get(self.id)

    def assert_counted(self, count):
        expected = summarise(self.plan, [replicate(self.plan, index) for index in range(count)])
        expected.stopped_by = self.job.result.stopped_by
        assert without_timings(self.job.result) == without_timings(expected)
        assert (self.rows(ReplicationRow), self.rows(TaskRow)) == (count, 0)


@pytest.fixture
def store(new_settings):
    database = Database(new_settings().database)
    database.migrate()
    yield Store(database)
    database.engine.dispose()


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
    store.leases.renew(sleeper)
    store.pass_time(LEASE_SECONDS - 1)
    assert (store.leases.sweep(99), store.leases.is_held(sleeper)) == ([], True)
    store.pass_time(2)
    assert (store.leases.sweep(99), store.leases.is_held(sleeper)) == ([store.id], False)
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
        store.leases.sweep(99)
    assert (store.job.status, store.job.error.code) == ("failed", "worker_lost")


def test_lost_messages_are_sent_again(store):
    store.submit()
    store.pass_time(5)
    assert store.leases.sweep(1) == store.leases.sweep(None) == []
    assert store.leases.sweep(0) == [store.id]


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
    store.leases.sweep(99)
    assert store.job.result.stopped_by == "seconds"


def test_a_job_that_waits_for_busy_workers_still_ends_on_time(store):
    store.prepared(seconds=5)
    store.complete(store.claim())
    store.pass_time(6)
    store.leases.sweep(99)
    assert store.job.result.stopped_by == "seconds"


def test_an_outage_does_not_use_up_the_time(store):
    store.prepared(seconds=60)
    store.claim()
    for _ in range(2):
        store.pass_time(3600)
        store.leases.sweep(99)
    assert 50 < store.claim().seconds_left <= 60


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
