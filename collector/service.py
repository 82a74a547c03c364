"""The life of `gopwatch run`: what starts in which order, the signals, and an orderly end."""

import asyncio
import logging
import resource
import signal
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

import uvloop

from ..dashboards.app import create_app
from ..dashboards.server import listen, serving
from ..storage.database import Database
from ..storage.embedded import ReadOnlyAccess
from ..storage.maintenance import Retention
from ..storage.queries import Queries
from ..storage.writer import Writer
from .collector import Collector
from .config.schema import Config
from .election import Election
from .logs import log_to_stderr
from .memory import keep_trimming
from .watchdog import keep_telling_systemd
from .workers.cluster import RayCluster
from .workers.local import LocalHost
from .workers.messages import Host

log = logging.getLogger(__name__)


def run_service(load: Callable[[], Config]) -> None:
    """Run until SIGINT or SIGTERM. `load` is called again on each SIGHUP."""
    # Until the loop takes over, SIGTERM unwinds the start as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    log_to_stderr(unattended=True)
    config = load()
    _allow_many_files()
    with ExitStack() as stack:
        listener = stack.enter_context(listen(*config.listen, config.access()))
        host = stack.enter_context(closing(_worker_host(config)))
        database = stack.enter_context(_open_database(config))
        retention = config.retention
        writer = Writer(
            database,
            retention=Retention(
                gops_s=retention.gops,
                minutes_s=retention.minutes,
                hours_s=retention.hours,
                events_s=retention.events,
                signatures_s=retention.signatures,
            ),
            spool_limit_bytes=config.spool_limit_mb * 2**20,
        )
        stack.enter_context(writer)
        uvloop.run(_serve(config, load, listener, database, writer, host))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)  # an impatient second Ctrl-C must not cost records
    log.info("stopped")


def _allow_many_files() -> None:
    """Each channel takes a few sockets, and the usual soft limit of 1024 is soon reached."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65536)), hard))


def _worker_host(config: Config) -> Host:
    return RayCluster(config.cluster, config.cpu_budget) if config.cluster else LocalHost(config.cpu_budget)


def _open_database(config: Config) -> Database:
    sql = config.sql_access
    access = ReadOnlyAccess(*sql.listen, sql.password.get_secret_value()) if sql else None
    return Database.open(config.data_dir, config.database_url, collector=True, read_only_access=access)


async def _serve(
    config: Config,
    load: Callable[[], Config],
    listener: socket.socket,
    database: Database,
    writer: Writer,
    host: Host,
) -> None:
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
    url = config.dashboard_url(listener.getsockname()[1])
    election = None
    if config.database:  # the embedded database has one collector, by the lock on its directory
        election = Election(database, config.leader_group)
        await asyncio.to_thread(election.poll)
    history = Queries(database)
    collector = Collector(config, writer, history, host, election, url)
    try:
        await collector.start()
        app = create_app(
            collector,
            board=collector.board,
            alerts=collector.alerts,
            history=history,
            sla_terms=lambda: collector.reports.terms,
            access=config.access(),
        )
        tls = config.tls
        async with serving(app, listener, certificate=tls and tls.certificate, key=tls and tls.key):
            log.info("storing in %s", database.description)
            if not (collector.board.channels or config.servers):
                log.info("no channels yet: add one on the dashboard, or give URLs to `gopwatch run`")
            print(f"Dashboard: {url}/", flush=True)
            chores = [asyncio.create_task(chore()) for chore in (keep_telling_systemd, keep_trimming)]
            while await signals.get() == signal.SIGHUP:
                await collector.reload(load)
            for chore in chores:
                chore.cancel()
            log.info("stopping; storing what is pending")
    finally:
        await collector.close()
