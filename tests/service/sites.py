"""A database and a broker that a test may break, as it started them itself.

They are the embedded ones, or PostgreSQL and Redis when TAILSPLIT_TEST_DATABASE_URL is set.
"""

import os
import sqlite3
import tempfile
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from app.settings import Settings
from benchmarks.backends import PostgreSQL, Redis
from tests.service.servers import eventually

ON_POSTGRESQL = bool(os.environ.get("TAILSPLIT_TEST_DATABASE_URL"))


@contextmanager
def open_folder():
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


class Embedded:
    def __init__(self, folder, stack):
        self.settings = Settings(data=folder / "data", database_url=None, broker_url=None)

    def broker(self, server):
        [broker] = [process for process in server.descendants() if "valkey" in process.name()]
        return broker

    def empty_the_broker(self, server):
        self.broker(server).kill()  # the launcher starts another

    @contextmanager
    def between_transactions(self):
        with closing(sqlite3.connect(self.settings.database.database, timeout=60)) as connection:
            connection.execute("BEGIN EXCLUSIVE")
            yield

    without_the_database = between_transactions

    def lose_power(self):
        pass


class Separate:
    def __init__(self, folder, stack):
        self._database = stack.enter_context(PostgreSQL(folder / "database"))
        self._broker = stack.enter_context(Redis(folder))
        urls = {"database_url": self._database.url, "broker_url": self._broker.url}
        self.settings = Settings(data=folder / "data", **urls)

    def broker(self, server):
        return self._broker.process

    def empty_the_broker(self, server):
        self._broker.kill()
        eventually(lambda: "broker" in server.http.get("/readyz").text)
        self._broker.start()

    @contextmanager
    def between_transactions(self):
        yield  # PostgreSQL ends the transaction of a frozen client by itself

    @contextmanager
    def without_the_database(self):
        self._database.kill()
        yield
        self._database.start()

    def lose_power(self):
        with self.without_the_database():
            self._broker.kill()
            self._broker.start()


@contextmanager
def site_in(folder):
    with ExitStack() as stack:
        yield (Separate if ON_POSTGRESQL else Embedded)(folder, stack)
