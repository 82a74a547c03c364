"""The silences and maintenance windows in force or coming up."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from ...quality.alerting import Alert, Silence
from ...quality.errors import UsageError
from .maintenance import Maintenance

_AHEAD = timedelta(days=7)  # how early an occurrence of recurring maintenance becomes a record
_KEPT = timedelta(days=1)  # after its end, in case the clock steps back or the database was away
_MOST = 10_000


class SilenceBook:
    """Calls `emit` with each silence that is new or has changed."""

    def __init__(self, emit: Callable[[Silence], None]) -> None:
        self.records: dict[str, Silence] = {}
        self.scheduled: set[str] = set()  # the ids of those that come from the config
        self._emit = emit
        self._active: list[Silence] = []

    def add(self, silence: Silence) -> None:
        if len(self.records) >= _MOST:
            raise UsageError(f"there are already {_MOST} silences; select channels by label or pattern")
        self._put(silence)

    def end(self, silence_id: str, now: datetime) -> Silence | None:
        silence = self.records.get(silence_id)
        if silence and silence.end > max(now, silence.start):
            silence = replace(silence, end=max(now, silence.start))
            self._put(silence)
        return silence

    def merge(self, others: Iterable[Silence]) -> bool:
        """Take in another collector's. A silence changes only by ending early, so the earlier end wins."""
        news = [
            each for each in others if each.id not in self.records or each.end < self.records[each.id].end
        ]
        self.records.update((each.id, each) for each in news)
        return bool(news)

    def schedule(self, windows: Sequence[Maintenance], now: datetime) -> None:
        """Record the coming occurrences, call off those that left the config, and forget old records."""
        planned = {
            each.id: each for window in windows for each in window.occurrences(now - _KEPT, now + _AHEAD)
        }
        for silence_id in self.scheduled - planned.keys():
            silence = self.records.get(silence_id)
            # One that the config still gives is only out of sight, because the clock has stepped back.
            if silence and silence.start > now and _is_given(silence, windows):
                planned[silence_id] = silence
            else:
                self.end(silence_id, now)
        for silence_id, silence in planned.items():
            if silence_id not in self.scheduled:
                self._put(silence)
        self.scheduled = set(planned)
        self.records = {
            key: each for key, each in self.records.items() if key in planned or each.end > now - _KEPT
        }

    def refresh(self, now: datetime) -> bool:
        """Whether the set of active silences has changed."""
        before, self._active = self._active, [each for each in self.records.values() if each.active(now)]
        return before != self._active

    def covering(self, alert: Alert) -> list[Silence]:
        return [each for each in self._active if each.covers(alert)]

    def _put(self, silence: Silence) -> None:
        self.records[silence.id] = silence
        self._emit(silence)


def _is_given(silence: Silence, windows: Sequence[Maintenance]) -> bool:
    around = silence.start, silence.start + timedelta(seconds=1)
    return any(each.id == silence.id for window in windows for each in window.occurrences(*around))
