"""Fixtures for tests that need the service. `tests/conftest.py` offers them to the whole suite."""

import os
from contextlib import ExitStack

import pytest

from phaseless import Client


@pytest.fixture(scope="session")
def postgres():
    from tests.service.postgres import Postgres, find_programs

    if find_programs() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    instance = Postgres()
    yield instance
    instance.close()


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    """A new database of each kind in turn. None stands for SQLite in the data folder."""
    return request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None


@pytest.fixture
def start_server(tmp_path):
    """Starts a `harness.Server` with the given settings, on SQLite unless given a `database_url`."""
    from tests.service.harness import Server

    with ExitStack() as servers:
        yield lambda **settings: servers.enter_context(Server(**{"home": tmp_path / "home", **settings}))


@pytest.fixture
def server(start_server):
    """A server in this process, on SQLite, with no workers but those that the test plays."""
    return start_server()


@pytest.fixture
def any_server(start_server, database_url):
    """`server` on each kind of database in turn."""
    return start_server(database_url=database_url)


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    """The real embedded service with two workers, as `.url` and `.token`. Leave no job running in it."""
    from phaseless_server.embedded import start

    with start(workers=2, home=tmp_path_factory.mktemp("embedded")) as service:
        yield service


@pytest.fixture
def client(embedded):
    with Client(embedded.url, embedded.token) as connected:
        yield connected
