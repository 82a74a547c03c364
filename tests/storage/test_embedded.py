import fcntl
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg
import pytest

from gopwatch.storage.database import Database
from gopwatch.storage.embedded import ReadOnlyAccess
from gopwatch.storage.errors import DatabaseError
from gopwatch.storage.writer import Writer
from support.history import count, gop
from support.net import free_port, wait_for
from support.postgres import store


@pytest.fixture(scope="module")
def data_dir():
    """Shared by the tests, since making a database is slow. Each leaves the server stopped."""
    parent = Path(tempfile.mkdtemp())
    parent.chmod(0o755)
    with Database.open(parent / "data", collector=True) as database:
        store(database, [gop(0)])
    yield parent / "data"
    shutil.rmtree(parent)


def postmaster(data_dir):
    return psutil.Process(int((data_dir / "postgres/data/postmaster.pid").read_text().split()[0]))


def processes(data_dir):
    keeper = postmaster(data_dir).parent()
    return [keeper, *keeper.children(recursive=True)]


def alive(processes):
    for each in processes:
        with suppress(psutil.NoSuchProcess):
            if each.status() != psutil.STATUS_ZOMBIE:
                return True
    return False


def test_the_server_lives_as_long_as_its_last_user(data_dir):
    command = Database.open(data_dir)
    server = processes(data_dir)
    with Database.open(data_dir, collector=True) as collector:
        command.close()
        assert count(collector, "gops WHERE channel = 'news'") == 1
        assert server[1] == postmaster(data_dir)
    wait_for(lambda: not alive(server), timeout=5)


def test_a_command_creates_nothing_in_a_mistyped_directory(tmp_path):
    with pytest.raises(DatabaseError, match="there is no database in"):
        Database.open(tmp_path / "typo")
    assert not list(tmp_path.iterdir())


def test_killing_gopwatch_leaves_no_orphan(data_dir):
    script = "import sys, pathlib; from gopwatch.storage.database import Database as D\n"
    script += "held = D.open(pathlib.Path(sys.argv[1]), collector=True); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, data_dir], **pipes) as collector:
        collector.stdout.readline()
        server = processes(data_dir)
        collector.kill()
    wait_for(lambda: not alive(server))
    Database.open(data_dir, collector=True).close()


@pytest.mark.parametrize("victim", ["postmaster", "keeper"])
def test_a_killed_server_is_started_again(data_dir, victim):
    with Database.open(data_dir, collector=True) as database, Writer(database) as writer:
        old = processes(data_dir)
        writer.add(gop(0, victim))
        old[victim == "postmaster"].send_signal(signal.SIGKILL)
        wait_for(lambda: not alive(old))
        writer.add(gop(2, victim))
        assert writer.flush(60)
        assert count(database, f"gops WHERE channel = '{victim}'") == 2


def test_a_pid_file_that_names_a_living_process_is_stale(data_dir):
    for name in ("data/postmaster.pid", ".s.PGSQL.5432.lock"):
        (data_dir / "postgres" / name).write_text(f"{os.getpid()}\n{data_dir}\n")
    with Database.open(data_dir, collector=True) as database:
        assert count(database)


def test_a_long_path_under_a_private_parent_works_and_stays_private(data_dir, tmp_path):
    tmp_path.chmod(0o700)
    far = tmp_path / ("a long, awkward näme " * 8) / "data"
    shutil.copytree(data_dir, far)
    modes = [each.stat().st_mode for each in far.parents]
    with Database.open(far, collector=True) as database:
        assert count(database)
    assert [each.stat().st_mode for each in far.parents] == modes


def test_grafana_can_read_with_its_password_and_do_nothing_else(data_dir):
    access = ReadOnlyAccess("127.0.0.1", free_port(), "it's a secret: 100%")

    def connect(user="gopwatch_ro", password=access.password):
        return psycopg.connect(
            host=access.host,
            port=access.port,
            dbname="postgres",
            user=user,
            password=password,
            autocommit=True,
        )

    with Database.open(data_dir) as command, Database.open(data_dir, collector=True, read_only_access=access):
        with connect() as grafana:
            assert grafana.execute("SELECT mos FROM gop_days WHERE channel = 'news'").fetchall() == [(4,)]
            grafana.execute("SET default_transaction_read_only = off")
            for statement in (
                "DELETE FROM gops",
                "CREATE TABLE t ()",
                "CREATE TEMP TABLE t ()",
                "TABLE pg_authid",
            ):
                with pytest.raises(psycopg.errors.InsufficientPrivilege):
                    grafana.execute(statement)
        for login in ({"password": "wrong"}, {"user": "gopwatch"}):
            with pytest.raises(psycopg.OperationalError, match=r"authentication failed|pg_hba"):
                connect(**login)
        assert count(command)

    with Database.open(data_dir, collector=True), pytest.raises(psycopg.OperationalError, match="refused"):
        connect()
    with (
        socket.create_server((access.host, access.port)),
        pytest.raises(DatabaseError, match=f"port {access.port}.*in use"),
    ):
        Database.open(data_dir, collector=True, read_only_access=access)


def test_a_server_that_never_finishes_stopping_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("gopwatch.storage.embedded._START_TIMEOUT_S", 0.1)
    (tmp_path / "postgres").mkdir()
    with (tmp_path / "postgres/users.lock").open("w") as keeper:
        fcntl.flock(keeper, fcntl.LOCK_EX)
        with pytest.raises(DatabaseError, match="hangs in its last shutdown"):
            Database.open(tmp_path, collector=True)
