"""The database: an outside PostgreSQL by its URL, or the embedded one in the data directory."""

import hashlib
import logging
import os
import re
import threading
from collections.abc import Generator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

import psycopg
from sqlalchemy import Connection, create_engine, exc

from .data_dir import lock_for_collector, prepare
from .deadline import DeadlineConnection
from .embedded import EmbeddedServer, ReadOnlyAccess
from .errors import DatabaseError, DatabaseUnavailable, DataRejected
from .migrate import migrate
from .outside import OutsideServer
from .sql import run

log = logging.getLogger(__name__)

READ_TIMEOUT_S = 30
WRITE_TIMEOUT_S = 60
# SQLSTATE classes: cardinality, data, integrity, and a value past a limit.
_REJECTED = ("21", "22", "23", "54")
# Connection, deadlock, resources, a busy lock, shutdown or timeout, system error, a read-only standby.
_PASSING = ("08", "40", "53", "55", "57", "58", "25006")
_REFUSED_LOGIN = re.compile(
    r'authentication failed|no password supplied|pg_hba\.conf|(role|database) ".*" does not exist'
    r"|permission denied for database|not permitted to log in"
)


class Database:
    """A pool of connections to a database whose schema is current. Safe to share between threads."""

    def __init__(self, data_dir: Path, server: EmbeddedServer | OutsideServer, held: ExitStack) -> None:
        self.data_dir = data_dir
        self._server = server
        self._held = held
        self._migrated = False
        self._migrating = threading.Lock()
        self._engine = create_engine(
            "postgresql+psycopg://",
            creator=self._connect,
            pool_size=4,
            max_overflow=8,
            pool_timeout=10,
            pool_pre_ping=True,
            pool_use_lifo=True,
            query_cache_size=32,  # most reads have their spans written in, and never come again
            hide_parameters=True,
            use_native_hstore=False,
        )
        held.callback(self._engine.dispose)

    @classmethod
    def open(
        cls,
        data_dir: Path,
        url: str | None = None,
        *,
        collector: bool = False,
        create: bool = False,
        read_only_access: ReadOnlyAccess | None = None,
    ) -> Self:
        """Connect and migrate, starting the embedded server if there is no `url`.

        A `collector` has the data directory to itself among collectors, and opens even while a database
        that it has used before is away. Others find the embedded database only if it exists, unless
        they `create` it.
        """
        data_dir = Path(os.path.expanduser(data_dir)).absolute()
        with ExitStack() as held:
            if collector or create:
                prepare(data_dir)
            if collector:
                held.enter_context(lock_for_collector(data_dir))
            if url:
                server = OutsideServer(url)
            else:
                server = EmbeddedServer(data_dir, create=collector or create)
                held.callback(server.release)
                if collector:
                    server.listen(read_only_access)
            database = cls(data_dir, server, held)
            if collector:
                database._check_for_collector()
            else:
                database._migrate_once()
            if collector and isinstance(server, EmbeddedServer) and read_only_access:
                with database.transaction() as connection:
                    read_only_access.grant(connection)
            database._held = held.pop_all()
        return database

    @property
    def description(self) -> str:
        """Where it is, without credentials."""
        return self._server.description

    @contextmanager
    def transaction(self, timeout_s: float = WRITE_TIMEOUT_S) -> Generator[Connection]:
        """The timeout is for each statement, and 0 is none."""
        self._migrate_once()
        with self._borrow(timeout_s) as connection, connection.begin():
            run(connection, f"SET LOCAL statement_timeout = {round(timeout_s * 1000)}")
            yield connection

    @contextmanager
    def reading(self, timeout_s: float = READ_TIMEOUT_S) -> Generator[Connection]:
        """A transaction that sees one moment of the database."""
        with self.transaction(timeout_s) as connection:
            # Compiling the wide roll-up views takes far longer than running them.
            run(
                connection,
                """SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET LOCAL jit = off;
                    SET LOCAL work_mem = '32MB'""",
            )
            yield connection

    @contextmanager
    def autocommit(self, timeout_s: float = WRITE_TIMEOUT_S) -> Generator[Connection]:
        """For the statements that refuse to run in a transaction."""
        self._migrate_once()
        with self._borrow(timeout_s) as connection:
            yield connection.execution_options(isolation_level="AUTOCOMMIT")

    def close(self) -> None:
        """Also stops the embedded server, unless another process is using it."""
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _borrow(self, timeout_s: float) -> Generator[Connection]:
        with self._plain_errors(), self._engine.connect() as connection:
            driver = connection.connection.driver_connection
            assert isinstance(driver, DeadlineConnection)
            with driver.allowing(timeout_s or None):
                yield connection

    def _connect(self) -> DeadlineConnection:
        connection = self._server.connect()
        connection.prepare_threshold = None  # prepared statements break behind a connection pooler
        connection.execute("SET TIME ZONE 'UTC'; SET DateStyle = ISO; SET extra_float_digits = 1")
        connection.commit()
        return connection

    def _migrate_once(self) -> None:
        if self._migrated:
            return
        with self._borrow(0) as connection, self._migrating:
            if not self._migrated:
                with connection.begin():
                    migrate(connection)
                self._migrated = True

    def _check_for_collector(self) -> None:
        # At a first start an unreachable database is most likely a typing error; later it is an outage.
        used = self.data_dir / "last-database"
        identity = hashlib.sha256(self.description.encode(errors="replace")).hexdigest().encode()
        used_before = used.exists() and used.read_bytes() == identity
        try:
            self._migrate_once()
        except DatabaseUnavailable as error:
            if not used_before:
                raise
            log.warning("%s; records are spooled until it is back", error)
        if not used_before:
            try:
                used.write_bytes(identity)
            except OSError as error:
                raise DatabaseError(f"cannot write in {self.data_dir}: {error.strerror}") from None

    @contextmanager
    def _plain_errors(self) -> Generator[None]:
        try:
            yield
        except exc.TimeoutError:
            raise DatabaseUnavailable(f"{self.description} is too busy: no connection is free") from None
        except (exc.DBAPIError, psycopg.Error) as error:
            cause = error if isinstance(error, psycopg.Error) else error.orig
            assert isinstance(cause, psycopg.Error)
            raise self._explain(cause) from None

    def _explain(self, error: psycopg.Error) -> DatabaseError:
        code = error.sqlstate or ""
        line = error.diag.message_primary or str(error).partition("\n")[0]
        reason = self._server.without_secrets(re.sub(r"^connection.* failed: +(FATAL: +)?", "", line))
        if code.startswith(_REJECTED) or isinstance(error, psycopg.DataError):
            return DataRejected(f"the database rejected a value: {reason}")
        if _REFUSED_LOGIN.search(reason) and not code:
            return DatabaseError(f"{self.description} refused the login: {reason}")
        if not code and isinstance(error, psycopg.OperationalError | psycopg.InterfaceError):
            return DatabaseUnavailable(f"cannot reach {self.description}: {reason}")
        if code.startswith(_PASSING):
            return DatabaseUnavailable(f"{self.description} is not available: {reason}")
        return DatabaseError(f"{self.description} answered: {reason}")
