"""Trying each thing that a config names, once, through the code that `run` uses."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Literal

from ..probes.analysis import read_reports
from ..probes.sources import listens
from ..quality.coefficients import load_coefficients
from ..quality.errors import GopwatchError
from ..quality.record import GopRecord
from ..storage.data_dir import is_held_by_a_collector
from ..storage.database import Database
from .alerts.trial import send_test_message
from .config.channels import ChannelConfig
from .config.schema import Config
from .notifiers import NotifierConfig
from .servers.config import ServerConfig
from .servers.registry import create_server

_AT_ONCE = 8

Outcome = Literal["ok", "FAILED", "skipped"]


def try_everything(config: Config, *, test_message: bool) -> Iterator[tuple[Outcome, str, str]]:
    """How it went, what was tried, and what was found."""
    trials: dict[str, Callable[[], str]] = {"database": partial(_try_database, config)}
    for server in config.resolved_servers():
        trials[f"server {server.name}"] = partial(_try_server, server)
    for channel in (*config.channels, *config.listed_channels()):
        what = f"channel {channel.channel}"
        if listens(channel.source()) and is_held_by_a_collector(config.data_dir):
            yield "skipped", what, "its port is left to the collector that is running"
        else:
            trials[what] = partial(_try_channel, channel.with_defaults(config.defaults))
    for notifier in config.notifiers if test_message else ():
        trials[f"notifier {notifier.name}"] = partial(_try_notifier, notifier, config.dashboard_url())
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for what, (outcome, detail) in zip(trials, pool.map(_outcome, trials.values()), strict=True):
            yield outcome, what, detail


def _outcome(trial: Callable[[], str]) -> tuple[Outcome, str]:
    try:
        return "ok", trial()
    except GopwatchError as error:
        return "FAILED", str(error)


def _try_database(config: Config) -> str:
    with Database.open(config.data_dir, config.database_url, create=config.database is None) as database:
        return database.description


def _try_server(config: ServerConfig) -> str:
    streams = asyncio.run(create_server(config).poll()).values()
    wanted = sum(config.wants(stream.path, stream.name) for stream in streams)
    return f"{len(streams)} published, {wanted} to watch"


def _try_channel(channel: ChannelConfig) -> str:
    settings = channel.settings(load_coefficients(channel.coefficients))
    with closing(read_reports(channel.channel, channel.source(), settings)) as reports:
        record = next(report for report in reports if isinstance(report, GopRecord))
    found = (
        record.codec,
        record.width and f"{record.width}x{record.height}",
        record.kbps and f"{record.kbps:.0f} kbit/s",
        record.mos and f"MOS {record.mos:.1f}",
    )
    return ", ".join(str(part) for part in found if part)


def _try_notifier(notifier: NotifierConfig, public_url: str) -> str:
    asyncio.run(send_test_message(notifier, public_url))
    return "a test message was sent"
