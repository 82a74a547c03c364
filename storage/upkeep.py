"""When to roll up and expire, in a running collector."""

import threading
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime, timedelta

from . import maintenance, presence
from .database import Database
from .maintenance import Retention
from .schema import DAY_S

_EXPIRE_EVERY_S = 600
_FIRST_EXPIRY_S = 60


class Upkeep:
    def __init__(
        self,
        database: Database,
        retention: Retention,
        clock: Callable[[], datetime],
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._database = database
        self._retention = retention
        self._clock = clock
        self._monotonic = monotonic
        self._started, self._started_s = clock(), monotonic()
        self._expiry_due = self._started_s + _FIRST_EXPIRY_S
        # When the clock made the start out to be, at each expiry of the last day.
        self._starts: deque[datetime] = deque(maxlen=DAY_S // _EXPIRE_EVERY_S)

    def round(self, closing: threading.Event, *, may_expire: bool) -> None:
        """Call every few seconds. Blocks, and raises DatabaseError."""
        while not closing.is_set() and maintenance.roll_up(self._database, self._clock()):
            pass
        if may_expire and (now := self._monotonic()) >= self._expiry_due:
            self._expiry_due = now + _EXPIRE_EVERY_S
            maintenance.expire(self._database, self._retention, self._believed_time(now))

    def _believed_time(self, now: float) -> datetime:
        """A clock that leaps ahead must not wipe out the history, so it is believed only after a day."""
        if not self._starts:  # the time for which gopwatch was stopped may be such a leap
            self._starts.append(presence.last_heartbeat(self._database, self._started) or self._started)
        running_for = timedelta(seconds=now - self._started_s)
        self._starts.append(self._clock() - running_for)
        return min(self._starts) + running_for
