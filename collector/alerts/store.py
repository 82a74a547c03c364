"""Keeping alert state on disk, without the event loop ever waiting for the disk."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ...quality.alerting import Alert, Silence
from ..notifiers import Notification
from ..state_file import StateFile
from .engine import ChannelBaselines
from .ledger import Told

log = logging.getLogger(__name__)

_RETRY_S = 5.0
_REST = 4  # times as long as a write took, before the next one that nobody waits for
_PATIENCE_S = 1.0  # a page waits no longer than this for a slow disk


@dataclass(frozen=True, kw_only=True)
class AlertState:
    """Alerts and outboxes share one file, so that no crash can come between an alert and its message."""

    fingerprints: dict[str, str] = field(default_factory=dict[str, str])  # of the rules, by name
    alerts: list[Alert] = field(default_factory=list[Alert])
    told: list[Told] = field(default_factory=list[Told])
    outboxes: dict[str, list[Notification]] = field(default_factory=dict[str, list[Notification]])
    silences: list[Silence] = field(default_factory=list[Silence])
    scheduled: list[str] = field(default_factory=list[str])


@dataclass(frozen=True)
class BaselineState:
    channels: dict[str, ChannelBaselines] = field(default_factory=dict[str, ChannelBaselines])


Stored = TypeVar("Stored", AlertState, BaselineState)


class StateWriter(Generic[Stored]):
    """Writes a snapshot after each change. While the disk refuses, alerts carry on from memory."""

    def __init__(self, file: StateFile[Stored], snapshot: Callable[[], Stored]) -> None:
        self.file: StateFile[Stored] = file
        self.error: str | None = None
        self._snapshot: Callable[[], Stored] = snapshot
        self._dirty = asyncio.Event()
        self._written = asyncio.Event()  # set by the write that covers the latest change
        self._written.set()
        self._hurry = asyncio.Event()
        self._closing = False

    def changed(self) -> None:
        if not self._dirty.is_set():
            self._dirty.set()
            self._written = asyncio.Event()

    async def stored(self) -> None:
        """Wait, though not for long, until all changes so far are on disk."""
        if not (self.error or self._written.is_set()):
            self._hurry.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._written.wait(), _PATIENCE_S)

    def close(self) -> None:
        """Make `run` write once more and return."""
        self._closing = True
        self.changed()
        self._hurry.set()

    async def run(self) -> None:
        while True:
            await self._dirty.wait()
            self._dirty.clear()
            self._hurry.clear()
            written, last, began = self._written, self._closing, time.monotonic()
            await self._write()
            written.set()
            if last:
                return
            if self.error:
                self.changed()
            # A long outbox makes a large file, and changes with every message that leaves it.
            rest_s = _RETRY_S if self.error else min(_REST * (time.monotonic() - began), _RETRY_S)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._hurry.wait(), rest_s)

    async def _write(self) -> None:
        try:
            await asyncio.to_thread(self.file.write, self._snapshot())
        except OSError as error:
            if not self.error:
                log.error(
                    "cannot write %s: %s; alerts go on, but a restart would forget them",
                    self.file.path,
                    error.strerror,
                )
            self.error = error.strerror or type(error).__name__
        else:
            self.error = None
