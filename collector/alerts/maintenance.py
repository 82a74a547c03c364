"""The `maintenance` section of the config: windows that happen once or recur."""

import hashlib
import re
from calendar import monthrange
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...quality.alerting import Silence
from ..config.fields import Seconds, Section, TimeZone
from ..notifiers.base import Name, OneOrMany

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_ORDINALS = ("first", "second", "third", "fourth", "last")
_GROUPS = {"day": range(7), "weekday": range(5), "weekend": range(5, 7)}
_LONGEST_S = 366 * 86400


def _day_pattern(text: str) -> str:
    """The pattern in full words, such as `sunday`, `first monday`, `15` or `last day`."""
    *ordinal, word = text.lower().split() or [""]
    word = next((day for day in _WEEKDAYS if len(word) >= 3 and f"{day}s".startswith(word)), word)
    if not ordinal and (word in _WEEKDAYS or (word.isdecimal() and 1 <= int(word) <= 31)):
        return word.lstrip("0")
    if not ordinal and word.removesuffix("s") in _GROUPS:
        return word.removesuffix("s")
    pattern = " ".join([*ordinal, word])
    if pattern == "last day" or (len(ordinal) == 1 and ordinal[0] in _ORDINALS and word in _WEEKDAYS):
        return pattern
    raise ValueError(f"{text!r} names no day; write it like day, weekday, sun, first mon, 15 or last day")


def _patterns_of(day: date) -> set[str]:
    weekday = _WEEKDAYS[day.weekday()]
    days_left = monthrange(day.year, day.month)[1] - day.day
    patterns = {weekday, str(day.day), f"{_ORDINALS[(day.day - 1) // 7]} {weekday}"}
    patterns.update(name for name, weekdays in _GROUPS.items() if day.weekday() in weekdays)
    if days_left < 7:
        patterns.add(f"last {weekday}")
    if days_left == 0:
        patterns.add("last day")
    return patterns


def _time_of_day(value: Any) -> time:
    if isinstance(value, time):
        return value
    text = str(value)
    if found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?|24:00", text.strip()):
        return time(int(found[1] or 0), int(found[2] or 0))
    raise ValueError(f"{text!r} is not a time of day; write it like 02:30")


def _date_and_time(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(str(value).strip())
    except ValueError:
        moment = None
    if moment is None or not 2000 <= moment.year < 3000:
        raise ValueError(f"{str(value)!r} is not a date and time; write it like 2026-11-03 22:00")
    return moment


TimeOfDay = Annotated[time, BeforeValidator(_time_of_day, json_schema_input_type=str)]
DateAndTime = Annotated[datetime, BeforeValidator(_date_and_time, json_schema_input_type=str)]


class Maintenance(Section):
    """Planned work: alerts send nothing and the SLA leaves the time out."""

    name: Name
    every: OneOrMany[Annotated[str, AfterValidator(_day_pattern)]] = Field(
        default=(), description="Such as day, weekday, sun, first mon, 15 or last day."
    )
    at: TimeOfDay | None = Field(default=None, description="With `every`: its start, such as 02:00.")
    until: TimeOfDay | None = Field(default=None, description="With `every`: its end.")
    start: DateAndTime | None = Field(default=None, description="Of a single window: 2026-11-03 22:00.")
    end: DateAndTime | None = None
    length: Annotated[Seconds, Field(gt=0, le=_LONGEST_S)] | None = Field(
        default=None, alias="for", description="In place of `until` or `end`."
    )
    timezone: TimeZone = "UTC"

    channels: OneOrMany[str] = Field(default=(), description="Names, or patterns with * and ?.")
    labels: dict[str, str] = Field(default_factory=dict[str, str])
    rules: OneOrMany[str] = Field(default=(), description="Those held back; by default all.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        keys = ("every", "at", "until", "start", "end", "length")
        given = {key for key in keys if getattr(self, key)}
        if given not in (
            {"every", "at", "until"},
            {"every", "at", "length"},
            {"start", "end"},
            {"start", "length"},
        ):
            raise ValueError(
                "maintenance needs `every` and `at` with `until` or `for`, or `start` with `end` or `for`"
            )
        if self.start and self.end and self._utc(self.end) <= self._utc(self.start):
            raise ValueError("maintenance must end after its start")
        return self

    def occurrences(self, since: datetime, until: datetime) -> Iterator[Silence]:
        """Those that overlap the span. A single window is always given, so it can be declared afterwards."""
        if self.start:
            yield self._occurrence(self.start, self.end)
        elif self.at:
            day = (since - timedelta(days=2, seconds=self.length or 0)).date()
            while day <= until.date() + timedelta(days=1):
                if not _patterns_of(day).isdisjoint(self.every):
                    found = self._occurrence(datetime.combine(day, self.at), self._end_of(day, self.at))
                    if max(found.start, since) < found.end and found.start < until:
                        yield found
                day += timedelta(days=1)

    def _end_of(self, day: date, at: time) -> datetime | None:
        return self.until and datetime.combine(day + timedelta(days=self.until <= at), self.until)

    def _occurrence(self, start: datetime, end: datetime | None) -> Silence:
        start = self._utc(start)
        # Of a time that the clocks repeat, a window starts at the first and ends at the second.
        end = (
            max(self._utc(end), self._utc(end.replace(fold=1)))
            if end
            else start + timedelta(seconds=self.length or 0)
        )
        identity = repr((self.name, start, end, self.channels, sorted(self.labels.items()), self.rules))
        return Silence(
            id=hashlib.sha256(identity.encode()).hexdigest()[:20],
            kind="maintenance",
            start=start,
            end=end,
            channels=self.channels,
            labels=self.labels,
            rules=self.rules,
            comment=self.name,
            created_by="config",
        )

    def _utc(self, moment: datetime) -> datetime:
        return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(self.timezone)).astimezone(UTC)
