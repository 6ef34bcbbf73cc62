"""Real servers. With TAILSPLIT_TEST_DATABASE_URL and TAILSPLIT_TEST_BROKER_URL they use those."""

import os
import uuid
from contextlib import ExitStack

import pytest
from sqlalchemy import create_engine, make_url, text

from app.settings import Settings
from app.store.database import Database
from tests.service.servers import Server
from tests.service.stores import Store


@pytest.fixture(scope="module")
def new_settings(tmp_path_factory):
    """Makes the settings of a service with a database and a queue of its own."""
    shared = os.environ.get("TAILSPLIT_TEST_DATABASE_URL")

    def administer(statement):
        engine = create_engine(Settings(database_url=shared).database, isolation_level="AUTOCOMMIT")
        with engine.connect() as connection:
            connection.execute(text(statement))
        engine.dispose()

    with ExitStack() as stack:

        def make(folder="data"):
            name, url = f"tailsplit_{uuid.uuid4().hex}", None
            if shared:
                administer(f"CREATE DATABASE {name}")
                stack.callback(administer, f"DROP DATABASE {name} WITH (FORCE)")
                url = make_url(shared).set(database=name).render_as_string(hide_password=False)
            data = tmp_path_factory.mktemp("service") / folder
            data.mkdir()
            broker = os.environ.get("TAILSPLIT_TEST_BROKER_URL")
            return Settings(data=data, database_url=url, broker_url=broker, queue=name)

        yield make


@pytest.fixture(scope="module")
def server(new_settings):
    with Server(new_settings(), workers=2) as running:
        yield running


@pytest.fixture
def store(new_settings):
    database = Database(new_settings().database)
    database.migrate()
    yield Store(database)
    database.engine.dispose()
