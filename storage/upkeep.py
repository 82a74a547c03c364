"""When to roll up and expire, in a running collector."""

import threading
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime, timedelta

from . import maintenance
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
        self._expiry_due = monotonic() + _FIRST_EXPIRY_S
        # What the clock made of monotonic time zero, at each expiry of the last day.
        self._origins = deque([self._origin()], maxlen=DAY_S // _EXPIRE_EVERY_S)

    def round(self, closing: threading.Event, *, may_expire: bool) -> None:
        """Call every few seconds. Blocks, and raises DatabaseError."""
        while not closing.is_set() and maintenance.roll_up(self._database, self._clock()):
            pass
        if may_expire and (now := self._monotonic()) >= self._expiry_due:
            self._expiry_due = now + _EXPIRE_EVERY_S
            self._origins.append(self._origin())
            # A clock that leaps ahead must not wipe out the history, so it is believed only after a day.
            maintenance.expire(self._database, self._retention, min(self._origins) + timedelta(seconds=now))

    def _origin(self) -> datetime:
        return self._clock() - timedelta(seconds=self._monotonic())
