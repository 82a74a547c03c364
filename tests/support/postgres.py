"""Real databases for tests. tests/conftest.py loads this module as a plugin.

`database` and `database_url` are a fresh, migrated database on the one server of the test process.
`any_database` runs a test on PostgreSQL and on Timescale. `store` fills any of them.
"""

import os
import shutil
import subprocess
import tempfile
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from urllib.parse import quote

import psutil
import psycopg
import pytest

from gopwatch.storage.database import Database
from gopwatch.storage.maintenance import roll_up
from gopwatch.storage.writer import Writer
from support import needs
from support.net import free_port
from support.outage import Relay

_numbers = count()


def store(database, reports, *, until=None, rolled_up=False):
    """Write the reports as a collector would that watched `until` then (by default until now)."""
    with Writer(database, clock=lambda: until or datetime.now(UTC), memory_limit=10**7) as writer:
        for report in reports:
            writer.add(report)
        assert writer.flush(120), writer.health().error
    while rolled_up and roll_up(database, datetime.max.replace(tzinfo=UTC)):
        pass
    return writer.health()


class Server:
    """Makes databases on a running server."""

    def __init__(self, socket_directory, port=5432):
        self._query = f"?host={quote(str(socket_directory))}&port={port}&user=gopwatch"

    def url(self, name):
        return f"postgresql:///{name}{self._query}"

    def execute(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    @contextmanager
    def new_database(self, options=""):
        name = f"test_{next(_numbers)}"
        self.execute(f"CREATE DATABASE {name} {options}")
        try:
            yield self.url(name)
        finally:
            self.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def postgres_server():
    directory = Path(tempfile.mkdtemp(prefix="gopwatch-test-"))  # short enough for a socket
    try:
        with Database.open(directory, create=True):
            server = Server(directory / "postgres")
            server.execute("ALTER SYSTEM SET fsync = off")
            server.execute("SELECT pg_reload_conf()")
            server.execute("CREATE DATABASE migrated")
            Database.open(directory, server.url("migrated")).close()
            yield server
    finally:
        shutil.rmtree(directory)


@pytest.fixture
def empty_database_url(postgres_server):
    with postgres_server.new_database() as url:
        yield url


@pytest.fixture
def database_url(postgres_server):
    with postgres_server.new_database("TEMPLATE migrated") as url:
        yield url


@pytest.fixture
def database(database_url, tmp_path_factory):
    with Database.open(tmp_path_factory.mktemp("data"), database_url) as opened:
        yield opened


@pytest.fixture
def relay(database_url):
    """`relay.url` leads to the same database as `database_url`, by a way that can be cut."""
    with closing(Relay(database_url)) as started:
        yield started


class SystemPostgres:
    """The oldest PostgreSQL that the system has, on a port of loopback. It can be stopped and started."""

    def __init__(self):
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        if not found:
            pytest.skip("needs Debian's package postgresql")
        self._programs, self._home, self.port = found[0].parent, Path(tempfile.mkdtemp()), free_port()
        self._account = {}
        if os.geteuid() == 0:
            self._account = {"user": "nobody", "group": "nogroup", "extra_groups": []}
            shutil.chown(self._home, "nobody")

    def __enter__(self):
        logins = ("--auth-local=trust", "--auth-host=scram-sha-256")
        self._call("initdb", "-N", "-E", "UTF8", "--locale=C", *logins, "data")
        self.start()
        return self

    def __exit__(self, *_):
        if (self._home / "data/postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self._home)

    def start(self):
        settings = f"-F -h 127.0.0.1 -p {self.port} -k {self._home} -c timezone=Asia/Kathmandu"
        self._call("pg_ctl", "-D", "data", "-o", settings, "start")

    def stop(self):
        self._call("pg_ctl", "-D", "data", "-m", "immediate", "stop")

    @contextmanager
    def frozen(self):
        """Its sockets stay open, and the kernel goes on answering on them."""
        postmaster = psutil.Process(int((self._home / "data/postmaster.pid").read_text().split()[0]))
        postmaster.suspend()
        processes = [postmaster, *postmaster.children()]
        try:
            for each in processes:
                each.suspend()
            yield
        finally:
            for each in reversed(processes):
                each.resume()

    def psql(self, *arguments, **options):
        """As the superuser."""
        server = ("-h", self._home, "-p", str(self.port), "-d", "postgres")
        self._call("psql", "-v", "ON_ERROR_STOP=1", *server, *arguments, **options)

    def _call(self, program, *arguments, **options):
        command = [self._programs / program, *arguments]
        subprocess.run(
            command, check=True, cwd=self._home, stdout=subprocess.DEVNULL, **self._account, **options
        )


@contextmanager
def timescale():
    """The URL of a new Timescale server. All its connections share one session, and it has no COPY."""
    needs.npm_package("@electric-sql/pglite")
    port = free_port()
    script = Path(__file__).with_name("timescale.mjs")
    command = [needs.program("node"), "--liftoff-only", script, needs.TOOLS / "node_modules", str(port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as node:
        try:
            assert "ready\n" in node.stdout
            # A login waits for the session, and one that gives up would leave it stuck.
            options = "sslmode=disable&gssencmode=disable&connect_timeout=120"
            yield f"postgresql://postgres:postgres@127.0.0.1:{port}/postgres?{options}"
        finally:
            node.kill()


@pytest.fixture(scope="session")
def timescale_server(tmp_path_factory):
    with timescale() as url:
        Database.open(tmp_path_factory.mktemp("data"), url).close()
        yield url


@pytest.fixture
def timescale_url(timescale_server):
    """A migrated Timescale database without rows."""
    with psycopg.connect(timescale_server, autocommit=True, prepare_threshold=None) as connection:
        tables = connection.execute(
            "SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename <> 'gopwatch_version'"
        ).fetchall()
        for table in [*(name for (name,) in tables), "rolled_minutes", "rolled_hours", "rolled_days"]:
            connection.execute(f"TRUNCATE {table}")
    return timescale_server


@pytest.fixture
def timescale_database(timescale_url, tmp_path_factory):
    with Database.open(tmp_path_factory.mktemp("data"), timescale_url) as opened:
        yield opened


@pytest.fixture(params=["database", "timescale_database"], ids=["postgresql", "timescale"])
def any_database(request):
    return request.getfixturevalue(request.param)
