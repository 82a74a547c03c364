"""Which periods of each schedule have gone out, kept right through steps of the clock."""

from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from ...quality.periods import Period, Unit, calendar_period

MOST_CAUGHT_UP = 62  # periods; past that the clock has leapt, or nobody wants them
_AHEAD_OF_UTC = timedelta(hours=15)  # more than any time zone is


@dataclass
class Bookmarks:
    """By schedule and destination. A date, unlike a moment, names the same period in another time zone."""

    next: dict[str, date] = field(default_factory=dict[str, date])  # the first day that no report has covered
    before_step: dict[str, date] = field(default_factory=dict[str, date])  # `next` when the clock went back

    def keep_only(self, keys: set[str]) -> None:
        self.next = {key: day for key, day in self.next.items() if key in keys}
        self.before_step = {key: day for key, day in self.before_step.items() if key in keys}

    def next_period(self, key: str, every: Unit, zone: ZoneInfo, now: datetime) -> Period:
        """The first that has not gone out. It may still be running."""

        def start_of(shift: int) -> date:
            return calendar_period(every, today, zone, shift).start.astimezone(zone).date()

        today, latest_today = now.astimezone(zone).date(), (now.astimezone(UTC) + _AHEAD_OF_UTC).date()
        day = self.next.get(key, today)
        if day > latest_today:
            # Either the clock was ahead, or it is behind now. Reports go on from today in both cases.
            self.before_step[key], day = day, today
        elif day < start_of(-1) and day < self.before_step.get(key, day) <= latest_today:
            # It was behind, and has leapt back to the present. The periods in between have had their reports.
            day = self.before_step.pop(key)
        self.next[key] = max(day, start_of(-MOST_CAUGHT_UP))
        return calendar_period(every, self.next[key], zone)

    def done(self, key: str, period: Period, zone: ZoneInfo) -> None:
        self.next[key] = period.end.astimezone(zone).date()
