"""Which of the collectors on one database leads. The others stand by, watching the same channels."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from ..quality.alerting import Alert, Silence
from ..storage.database import Database
from ..storage.errors import DatabaseError
from ..storage.leader_lock import LeaderLock
from ..storage.presence import watched_channels
from ..storage.queries import Queries
from .state_file import StateFile

POLL_S = 2.0
_DEFER_S = 10.0  # when the database comes back, the last leader gets this long to claim its place

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, kw_only=True)
class Standing:
    leader: bool
    silences: list[Silence]
    firing: list[Alert] | None = None  # at a takeover: what the last leader had announced
    covered: set[str] | None = None  # for a standby: the channels that a leader is storing


@dataclass(frozen=True)
class _LastPart:
    leader: bool = True


class Election:
    """While the database is away everyone keeps their part, also through a restart."""

    def __init__(self, database: Database, group: str) -> None:
        self._database = database
        self._lock = LeaderLock(database, group)
        self._file = StateFile(database.data_dir, "leader", _LastPart)
        self.leader = self._file.read().leader
        self._not_before = 0.0
        self._closing = threading.Event()

    def poll(self) -> Standing | None:
        """Blocks. None if the database is away."""
        try:
            leader = (self.leader or time.monotonic() >= self._not_before) and self._lock.claim()
            standing = self._standing(leader)
        except DatabaseError:
            self._not_before = time.monotonic() + _DEFER_S
            return None
        if leader != self.leader:
            self.leader = leader
            with suppress(OSError):
                self._file.write(_LastPart(leader))
        return standing

    def follow(self, tell: Callable[[Standing], object]) -> None:
        """Poll on a thread of its own, which a dead connection can hold up without harm."""

        def keep_polling() -> None:
            while not self._closing.wait(POLL_S):
                try:
                    if (standing := self.poll()) and not self._closing.is_set():
                        tell(standing)
                except Exception:
                    log.exception("the election of a leader failed; trying again")
            self._lock.release()

        threading.Thread(target=keep_polling, name="election", daemon=True).start()

    def close(self) -> None:
        self._closing.set()

    def _standing(self, leader: bool) -> Standing:
        now, history = datetime.now(UTC), Queries(self._database)
        taking_over = leader and not self.leader
        return Standing(
            leader=leader,
            silences=history.silences(now - timedelta(days=1), now + timedelta(days=366)),
            firing=history.open_alerts(now) if taking_over else None,
            covered=None if leader else watched_channels(self._database),
        )
