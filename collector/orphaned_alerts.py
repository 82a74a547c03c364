"""Finds alerts that are open in the database while nobody follows them, as after a lost data directory."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime

from ..dashboards.backend import MonitorHealth
from ..storage.errors import DatabaseError
from ..storage.queries import Queries
from .alerts.service import AlertService

_EVERY_S = 300.0  # a leader that was cut off from the database leaves some behind when it returns


class OrphanedAlerts:
    def __init__(self, history: Queries, alerts: AlertService) -> None:
        self._history = history
        self._alerts = alerts
        self._due = time.monotonic()

    async def review(self, health: MonitorHealth, watched: Collection[str]) -> None:
        """Call about once a second. Channels that are not `watched` may be another collector's."""
        is_stored = health.storage.up and not health.storage.spool_bytes  # or our own would look orphaned
        if not (health.leader and is_stored and watched) or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _EVERY_S
        with suppress(DatabaseError):  # the writer reports the outage
            stored = await asyncio.to_thread(self._history.open_alerts, datetime.now(UTC))
            self._alerts.inherit([each for each in stored if each.channel in watched])
