"""Takes reports from any thread and stores them, whatever happens to the database meanwhile.

Three threads, so that none can hold up another: one seals what was added into batches and spools those
that wait too long, one sends batches to the database, and one rolls up and expires.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from ..quality.alerting import Alert, Silence
from ..quality.errors import GopwatchError
from ..quality.pairing import Clip
from ..quality.status import ChannelRemoved, Report, StateChange, Thumbnail
from . import resume
from .backlog import Backlog
from .batch import Batch, Entry, entry_of
from .database import Database
from .errors import DatabaseError, DatabaseUnavailable
from .inserts import Outcome, store
from .maintenance import Retention
from .runs import Run
from .spool import Spool
from .upkeep import Upkeep

log = logging.getLogger(__name__)

SPOOL_LIMIT_BYTES = 1_000_000_000
MEMORY_LIMIT = 100_000  # reports, of about 1 kB each
_SEAL_EVERY_S = 0.25
_SPILL_AFTER_S = 1.0
_HEARTBEAT = timedelta(seconds=1)
_RETRY_S = 1.0
_MAINTAIN_EVERY_S = 10.0
_LOG_EVERY_S = 60.0
_RESUME_FILES = 4


@dataclass(frozen=True, slots=True, kw_only=True)
class WriterHealth:
    """Counts are since the start."""

    up: bool  # the last attempt to write worked
    error: str | None  # why it did not
    stored: int  # GOP records
    repeated: int  # GOP records that were there already
    rejected: int  # reports that cannot be stored
    dropped: int  # reports for which neither the spool nor memory had room
    pending: int  # reports in memory
    spool_bytes: int
    spool_limit_bytes: int
    spool_error: str | None
    spool_damaged: int  # stretches of spool files that could not be read
    maintenance_error: str | None


class Writer:
    """Starts at once. Only one may use a data directory: open the database with `collector=True`."""

    def __init__(
        self,
        database: Database,
        *,
        retention: Retention | None = None,
        spool_limit_bytes: int = SPOOL_LIMIT_BYTES,
        memory_limit: int = MEMORY_LIMIT,
        clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self._database = database
        self._upkeep = Upkeep(database, retention or Retention(), clock)
        self._clock = clock
        self._memory_limit = memory_limit
        self._backlog = Backlog(Spool(database.data_dir / "spool", spool_limit_bytes), memory_limit)
        self._inbox: deque[tuple[Entry, StateChange | ChannelRemoved | None]] = deque()

        self._sealed_at = clock()
        self._run = Run(self._sealed_at)
        self._sealing = threading.Lock()

        self._stored = self._repeated = self._rejected = self._damaged = self._overflow = 0
        self._error: str | None = None
        self._maintenance_error: str | None = None
        self._logged_at: dict[str, float] = {}

        self._wake = threading.Event()
        self._closing = threading.Event()
        self._threads = [
            threading.Thread(target=work, name=f"storage{work.__name__}", daemon=True)
            for work in (self._seal_and_spill, self._send, self._maintain)
        ]
        for thread in self._threads:
            thread.start()

    def add(self, report: Report | Alert | Silence) -> None:
        """Never blocks and never raises. The report is copied, so the caller may go on changing it."""
        if isinstance(report, Thumbnail | Clip):
            return
        change = report if isinstance(report, StateChange | ChannelRemoved) else None
        if len(self._inbox) >= self._memory_limit * (2 if change else 1):
            self._overflow += 1
            self._run.broken |= change is not None
            return
        try:
            self._inbox.append((entry_of(report), change))
        except ValueError as error:
            self._reject(f"{report!r:.120}", str(error))

    def end_states(self) -> None:
        """Stop vouching for the channels' states, as when another collector takes them over."""
        self._seal()
        with self._sealing:
            self._run.give_up()

    def flush(self, timeout_s: float = 30) -> bool:
        """Wait until all that was added is in the database. False if it is not by then."""
        deadline = time.monotonic() + timeout_s
        batch = self._seal(always=True)
        while batch and self._backlog.holds(batch):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True

    def close(self, timeout_s: float = 5) -> None:
        """Store what is pending, or spool it for the next start. States end here."""
        if self._closing.is_set():
            return
        if self._error:
            self._seal(always=True)
        else:
            self.flush(timeout_s)
        self._closing.set()
        self._wake.set()
        self._threads[0].join()
        self._backlog.spill()
        if lost := self._backlog.in_memory:
            log.error("%d records are lost: %s", lost, self._backlog.spool_error)
        for thread in self._threads[1:]:
            thread.join(1)

    def health(self) -> WriterHealth:
        return WriterHealth(
            up=self._error is None,
            error=self._error,
            stored=self._stored,
            repeated=self._repeated,
            rejected=self._rejected,
            dropped=self._overflow + self._backlog.dropped,
            pending=len(self._inbox) + self._backlog.in_memory,
            spool_bytes=self._backlog.spool.size_bytes,
            spool_limit_bytes=self._backlog.spool.limit_bytes,
            spool_error=self._backlog.spool_error,
            spool_damaged=self._damaged,
            maintenance_error=self._maintenance_error,
        )

    def resume_points(self, channels: Iterable[str]) -> resume.ResumePoints:
        """The last GOP of each rendition of these channels. It blocks, but works without the database."""
        wanted = set(channels)
        self._seal()
        waiting = self._backlog.newest(_RESUME_FILES)  # first, since they may be stored and gone any moment
        now = self._clock()
        points: resume.ResumePoints = {}
        with suppress(DatabaseError):
            points = resume.stored_points(self._database, list(wanted), now)
        resume.advance(points, resume.points_in(waiting), now)
        return {key: point for key, point in points.items() if key[0] in wanted}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _seal_and_spill(self) -> None:
        oldest, since = None, 0.0
        while not self._closing.wait(_SEAL_EVERY_S):
            self._seal()
            if (waiting := self._backlog.oldest_in_memory()) is not oldest:
                oldest, since = waiting, time.monotonic()
            if oldest and (self._error or time.monotonic() - since >= _SPILL_AFTER_S - _SEAL_EVERY_S):
                self._backlog.spill()
                if reason := self._backlog.spool_error:
                    self._warn("spool", f"cannot spool: {reason}; {self.health().dropped} records dropped")

    def _seal(self, *, always: bool = False) -> Batch | None:
        with self._sealing:
            now = self._clock()
            entries = list(map(entry_of, self._run.advance(now, storing=self._error is None)))
            for _ in range(len(self._inbox)):
                entry, change = self._inbox.popleft()
                if change and (redated := self._run.note(change)) is not change:
                    entry = entry_of(redated)
                entries.append(entry)
            if not (entries or always or abs(now - self._sealed_at) >= _HEARTBEAT):
                return None
            self._sealed_at = now
            batch = Batch(self._run.id, now, entries)
            self._run.broken |= not self._backlog.add(batch)
        self._wake.set()
        return batch

    def _send(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            try:
                if not self._send_parcel():
                    self._wake.wait(_RETRY_S)
            except Exception as error:  # this thread must outlive anything
                reason = _reason(error)
                if reason != self._error and not self._closing.is_set():
                    log.warning("%s; records are spooled", reason, exc_info=_is_fault(error))
                self._error = reason
                self._closing.wait(_RETRY_S)

    def _send_parcel(self) -> bool:
        parcel = self._backlog.take()
        if parcel is None:
            return False
        outcome = Outcome()
        try:
            for batch in parcel.batches:
                store(self._database, batch, outcome)
        finally:
            self._stored += outcome.stored
        self._repeated += outcome.repeated
        for entry, reason in outcome.rejected:
            self._reject(entry.row[:120].decode(errors="replace"), reason)
        if parcel.damaged:
            self._damaged += parcel.damaged
            self._warn("damage", "a spool file is damaged; its whole batches were stored")
        if self._error and parcel.batches:
            log.info("%s is back", self._database.description)
            self._error = None
        parcel.done()
        return True

    def _maintain(self) -> None:
        while not self._closing.wait(_MAINTAIN_EVERY_S):
            try:
                # Spooled records come first: those older than what has expired could not be stored.
                self._upkeep.round(self._closing, may_expire=not self._backlog.spool.files)
                self._maintenance_error = None
            except Exception as error:  # this thread must outlive anything
                self._maintenance_error = _reason(error)
                if not isinstance(error, DatabaseUnavailable):
                    self._warn("maintenance", f"cannot roll up or expire: {self._maintenance_error}")

    def _reject(self, report: str, reason: str) -> None:
        self._rejected += 1
        self._warn("rejected", f"skipped a record ({self._rejected} so far), as {reason}: {report}")

    def _warn(self, topic: str, message: str) -> None:
        now = time.monotonic()
        if topic not in self._logged_at or now - self._logged_at[topic] > _LOG_EVERY_S:
            self._logged_at[topic] = now
            log.warning("%s", message)


def _is_fault(error: Exception) -> bool:
    return not isinstance(error, GopwatchError | OSError)


def _reason(error: Exception) -> str:
    return repr(error) if _is_fault(error) else str(error)
