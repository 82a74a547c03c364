"""Gives records their time: an anchor on the wall clock plus media time.

The wall clock may be set at any moment, so it only dates things. Arrivals and waits are monotonic.
"""

import time
from datetime import UTC, datetime

from ..quality.record import GopRecord
from ..quality.status import CLOCK_SLACK

DRIFT_S = 2.0  # how far media time may stray from the clock before it is pulled back
_MIN_STEP_S = 0.001
_EXACT_READING_S = 50e-6


def wall_offset() -> float:
    """The wall clock less the monotonic one. It changes only when the former is set or the machine sleeps."""
    offset = 0.0
    for _ in range(5):  # a thread switch between the readings would pass for jitter
        before = time.monotonic()
        offset = time.time() - before
        if time.monotonic() - before < _EXACT_READING_S:
            break
    return offset


def time_asleep() -> float:
    """The whole seconds for which the machine has been suspended, which the monotonic clock leaves out."""
    if not hasattr(time, "CLOCK_BOOTTIME"):
        return 0.0
    return round(time.clock_gettime(time.CLOCK_BOOTTIME) - time.clock_gettime(time.CLOCK_MONOTONIC))


def is_far_ahead(moment: float, now: float) -> bool:
    """Whether `moment` was read from a clock that has since been set back by too much to wait for."""
    return moment - now > CLOCK_SLACK.total_seconds()


class RecordClock:
    """Times rise strictly, through bursts, reconnects, restarts and small steps of the clock."""

    def __init__(self, last: datetime | None = None) -> None:
        self._last = last.timestamp() if last else 0.0  # no record may start at or before this
        self.end: float | None = None  # of the last record that this clock has stamped
        self._anchor: float | None = None
        self._media_end = 0.0

    def reset(self) -> None:
        """Media time starts afresh with the next record."""
        self._anchor = None

    def stamp(self, record: GopRecord, arrived: float, backlog_s: float, buffer_s: float) -> float:
        """Sets and returns the record's start. Its last frame `arrived`; the rest is as in Rendition."""
        if is_far_ahead(self._last, arrived):
            self._last, self.end, self._anchor = 0.0, None, None
        duration = record.duration_s
        latest = arrived - duration
        by_clock = min(latest, arrived - backlog_s)
        if self._anchor is None:
            start = max(by_clock, min(self.end or 0.0, latest + DRIFT_S))
        else:
            start = self._anchor + max(record.offset_s, self._media_end)
            # Segments come in bursts, and a stall is noticed a whole buffer after it began.
            slack = max(backlog_s, buffer_s)
            if not latest - DRIFT_S - 2 * slack <= start <= latest + DRIFT_S + slack / 2:
                start = by_clock
        start = max(start, self._last + max(_MIN_STEP_S, duration / 100))
        self._last, self.end = start, start + duration
        self._anchor = start - record.offset_s
        self._media_end = record.offset_s + duration
        record.time = datetime.fromtimestamp(start, UTC)
        return start
