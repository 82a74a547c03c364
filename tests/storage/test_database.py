"""Opening outside servers."""

import os

import pytest

from gopwatch.quality.errors import GopwatchError, UsageError
from gopwatch.storage.database import Database
from gopwatch.storage.errors import DatabaseError, DatabaseUnavailable
from gopwatch.storage.maintenance import Retention, expire
from gopwatch.storage.queries import Queries
from support.history import DAY, at, count, gop, state, timeline
from support.net import free_port
from support.postgres import SystemPostgres, store


@pytest.mark.parametrize(
    "url",
    [
        "mysql://user:hunter2@127.0.0.1/db",
        "host=127.0.0.1 password=hunter2",
        "postgresql://user:a@hunter2@127.0.0.1/db",
        "postgresql://user:hunter2/x@127.0.0.1/db",
        "postgresql://user:hunter2%zz@127.0.0.1/db",
        "postgresql://user:hunter2@127.0.0.1:port/db",
        "postgresql://user:hunter2@127.0.0.1/db?colour=red",
    ],
)
def test_a_malformed_url_is_refused_without_being_quoted(url, tmp_path):
    with pytest.raises(UsageError, match="not a PostgreSQL URL") as error:
        Database.open(tmp_path, url)
    assert "hunter2" not in str(error.value)


def test_an_unreachable_database_at_a_first_start_is_one_line(tmp_path):
    port = free_port()
    with pytest.raises(DatabaseUnavailable) as error:
        Database.open(tmp_path, f"postgresql+psycopg://user:hunter2@127.0.0.1:{port}/qoe", collector=True)
    assert str(error.value) == f"cannot reach the database at 127.0.0.1:{port}/qoe: Connection refused"


def test_a_second_collector_is_refused_and_a_command_is_not(database_url, tmp_path):
    with Database.open(tmp_path, database_url, collector=True):
        with pytest.raises(GopwatchError, match=rf"another gopwatch \(process {os.getpid()}\)"):
            Database.open(tmp_path, database_url, collector=True)
        Database.open(tmp_path, database_url).close()
    Database.open(tmp_path, database_url, collector=True).close()


def test_a_file_is_no_data_directory(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(GopwatchError, match="as the data directory: it is a file"):
        Database.open(tmp_path / "file", collector=True)


@pytest.fixture
def system_server():
    """Its port. It has an ordinary user who needs a password."""
    with SystemPostgres() as server:
        server.psql(
            "-c", "CREATE USER qoe PASSWORD 'p@ss/hunter2'", "-c", "CREATE DATABASE history OWNER qoe"
        )
        yield server.port


def test_an_older_server_works_for_an_ordinary_user_and_names_a_wrong_login(system_server, tmp_path):
    url = f"postgres://qoe:p%40ss%2Fhunter2@127.0.0.1:{system_server}/history"
    with Database.open(tmp_path, url, collector=True) as database:
        store(
            database,
            [state(0, "up"), gop(0, mos=2, freeze_s=1), gop(DAY, mos=4)],
            until=at(9),
            rolled_up=True,
        )
        expire(database, Retention(), at(8 * DAY))
        assert (count(database), timeline(database, 9)) == (1, [("up", 0, 9)])
        assert Queries(database).summary("news", at(0), at(DAY + 1)).mos == 3

    for wrong, cause in [
        (("p%40ss", "x"), "password authentication failed"),
        (("history", "other"), "does not exist"),
    ]:
        with pytest.raises(DatabaseError, match=f"refused the login: .*{cause}") as error:
            Database.open(tmp_path, url.replace(*wrong), collector=True)
        assert "hunter2" not in str(error.value)
        assert "\n" not in str(error.value)
