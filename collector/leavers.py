"""Marks as removed the channels that left the config while gopwatch was stopped."""

import asyncio
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

from ..storage.database import Database
from ..storage.errors import DatabaseError
from ..storage.presence import mark_removed
from .state_file import StateFile

SETTLE_S = 60.0  # by then the servers have listed their streams


@dataclass(frozen=True)
class _Watched:
    channels: tuple[str, ...] = ()


class Leavers:
    """Without it they would count as unwatched for ever, in reports and in Grafana."""

    def __init__(self, database: Database, clock: Callable[[], float] = time.monotonic) -> None:
        self._database = database
        self._clock = clock
        self._file = StateFile(database.data_dir, "watched-channels", _Watched)
        self._missing = frozenset(self._file.read().channels)
        self._due = clock() + SETTLE_S

    async def review(self, watched: Collection[str]) -> None:
        """Call about once a second."""
        self._missing = self._missing.difference(watched)
        if self._missing and self._clock() >= self._due:
            self._due = self._clock() + SETTLE_S
            try:
                await asyncio.to_thread(mark_removed, self._database, self._missing)
                self._missing = frozenset[str]()
            except DatabaseError:
                pass  # the writer reports the outage; this is tried again
        await self._file.keep(_Watched(tuple(sorted(self._missing.union(watched)))))
