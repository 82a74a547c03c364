"""No wait for the database is endless, unless that is asked for."""

import pytest

from gopwatch.storage.database import Database
from gopwatch.storage.errors import DatabaseUnavailable
from gopwatch.storage.sql import run
from support.history import count, select


@pytest.fixture
def distant(relay, tmp_path):
    with Database.open(tmp_path, f"{relay.url}?connect_timeout=3") as opened:
        yield opened


@pytest.mark.parametrize("way", ["transaction", "reading", "autocommit"])
def test_a_server_that_falls_silent_is_given_up_and_used_again(relay, distant, way):
    def ask():
        with getattr(distant, way)(timeout_s=2) as connection:
            relay.mode = "silent"
            run(connection, "SELECT 1 FROM pg_sleep(0.5)")  # the relay may still pass on the question

    with pytest.raises(DatabaseUnavailable, match="it gave no answer for 5 s"):
        ask()
    relay.mode = "open"
    assert count(distant, "gops") == 0


def test_a_write_that_waits_for_a_lock_is_ended_on_the_server_too(database):
    with database.transaction() as holder:
        run(holder, "LOCK TABLE events")
        with pytest.raises(DatabaseUnavailable, match="timeout"), database.transaction(0.5) as connection:
            run(connection, "DELETE FROM events")
        assert select(database, "SELECT pid FROM pg_locks WHERE NOT granted") == []


def test_a_statement_without_a_timeout_may_take_its_time(distant):
    with distant.transaction(timeout_s=0) as connection:
        assert run(connection, "SELECT 1 FROM pg_sleep(3.5)").scalar() == 1
