"""Connections and transactions, on SQLite or PostgreSQL."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, make_url, text
from sqlalchemy.exc import ArgumentError, SQLAlchemyError
from sqlalchemy.orm import Session

from app.settings import SetupError

_MIGRATION_LOCK = 0x7461696C  # any number that other users of the database do not lock


def wal_is_safe(version: tuple[int, int, int]) -> bool:
    """Other releases can corrupt a write-ahead log that several processes write."""
    mended_from = {(3, 44): (3, 44, 6), (3, 50): (3, 50, 7)}.get(version[:2], (3, 51, 3))
    return version >= mended_from


class Database:
    def __init__(self, url: str | URL) -> None:
        try:
            backend = make_url(url).get_backend_name()
            if backend not in ("sqlite", "postgresql"):
                raise ArgumentError(f"{backend} is not supported")
            self._is_sqlite = backend == "sqlite"
            options = {"timeout": 30} if self._is_sqlite else {"connect_timeout": 5}
            self.engine = create_engine(
                url, connect_args=options, pool_pre_ping=not self._is_sqlite
            )
        except (ArgumentError, ImportError, ValueError) as error:
            wanted = "TAILSPLIT_DATABASE_URL must be a postgresql:// or sqlite:/// URL"
            raise SetupError(f"{wanted}: {error}") from None
        if self._is_sqlite:
            event.listen(self.engine, "connect", _set_up_sqlite)
            event.listen(self.engine, "begin", _begin_on_sqlite)
        self._writer = self.engine.execution_options(writes=True)

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with Session(self.engine) as session:
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """One transaction, committed at the end of the block."""
        with Session(self._writer, expire_on_commit=False) as session, session.begin():
            yield session

    def now(self, session: Session) -> float:
        """One clock for every machine."""
        if self._is_sqlite:
            return time.time()
        return float(
            session.execute(text("SELECT extract(epoch FROM clock_timestamp())")).scalar_one()
        )

    def answers(self) -> bool:
        try:
            with self.reading() as session:
                session.execute(text("SELECT 1 FROM jobs LIMIT 1"))
        except SQLAlchemyError:
            return False
        return True

    def migrate(self) -> None:
        """Brings the tables up to date. Several processes may do so at once."""
        from alembic import command, config, util

        settings = config.Config()
        location = str(resources.files("migrations"))
        settings.set_main_option("script_location", location.replace("%", "%%"))
        try:
            with self._writer.begin() as connection:
                if not self._is_sqlite:
                    connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
                settings.attributes["connection"] = connection
                command.upgrade(settings, "head")
        except util.CommandError as error:
            raise SetupError(
                f"The database is from a later version of tailsplit: {error}"
            ) from None
        except SQLAlchemyError as error:
            cause = str(getattr(error, "orig", error)).strip()
            raise SetupError(f"Cannot use the database {self.engine.url}: {cause}") from None


def _set_up_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    connection.isolation_level = None  # the driver's own transactions begin too late
    connection.execute("PRAGMA foreign_keys = ON")
    mode = "WAL" if wal_is_safe(sqlite3.sqlite_version_info) else "TRUNCATE"
    connection.execute(f"PRAGMA journal_mode = {mode}")


def _begin_on_sqlite(connection: Connection) -> None:
    """A writer takes the lock before it reads. SQLite has no FOR UPDATE, and this stands for it."""
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
