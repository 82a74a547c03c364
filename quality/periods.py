"""Dates and ranges as people type them. Whatever could mean two things is refused."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import dropwhile
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from .errors import UsageError

Unit = Literal["day", "week", "month", "quarter", "year"]

_EXAMPLES = "2026-11, 2026-11-03, 2026-W45, 2026-11-03T14:30, yesterday, last-month or 7d"
_LONGEST_TEXT = 100
_YEARS = range(1970, 3000)
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_MONTH_NAMES = "january february march april may june july august september october november december"
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("s sec secs second seconds", 1),
        ("m min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86400),
        ("w week weeks", 604800),
    )
    for name in names.split()
}
_TERM = re.compile(r"(\d+(?:\.\d+)?) ?([a-zA-Z]+) ?")


@dataclass(frozen=True, slots=True)
class Period:
    """From `start` up to but not including `end`, both in UTC."""

    start: datetime
    end: datetime


def parse_period(text: str, now: datetime, zone: str | tzinfo = UTC) -> Period:
    """A whole day, week, month, quarter or year; a length up to now; or `FROM..TO`."""
    first, dots, last = text.partition("..")
    if dots:
        return parse_range(first, last, now, zone)
    period, kind = _read(text, now, _zone(zone))
    if kind == "instant":
        raise UsageError(f"{text.strip()!r} is a moment, not a period; write FROM..TO")
    return period


def parse_range(
    start: str | None, end: str | None, now: datetime, zone: str | tzinfo = UTC, default: str = "24h"
) -> Period:
    """From the start of `start` to the end of `end`, so that a last day is included.

    With no `end`, a week, month, quarter or year stands for itself, as does a day that is named
    (`yesterday`); anything else runs until now. With no `start`, a day or longer as `end` stands for itself,
    and otherwise the range has the length `default`.
    """
    zone = _zone(zone)
    start, end = (start or "").strip(), (end or "").strip()
    if start and ".." in start and not end:
        return parse_period(start, now, zone)
    if end:
        last, kind = _read(end, now, zone)
        until = last.end if kind in ("date", "whole") else last.start
        if start:
            since = _read(start, now, zone)[0].start
        else:
            since = last.start if kind in ("date", "whole") else _read(default, until, zone)[0].start
    else:
        first, kind = _read(start or default, now, zone)
        since, until = first.start, first.end if kind == "whole" else now.astimezone(UTC)
    if until <= since:
        raise UsageError(f"the range from {start or default!r} to {end or 'now'!r} ends before it begins")
    return Period(since, until)


def calendar_period(unit: Unit, day: date, zone: str | tzinfo = UTC, shift: int = 0) -> Period:
    """The day, week (from Monday), month, quarter or year that holds `day`, or one `shift` units away."""
    if unit in ("day", "week"):
        length = timedelta(days=1 if unit == "day" else 7)
        first = day - timedelta(days=0 if unit == "day" else day.weekday()) + shift * length
        bounds = first, first + length
    else:
        months = _MONTHS_IN[unit]
        index = ((day.year * 12 + day.month - 1) // months + shift) * months
        bounds = tuple(date(each // 12, each % 12 + 1, 1) for each in (index, index + months))
    return Period(*(datetime.combine(each, time(), _zone(zone)).astimezone(UTC) for each in bounds))


def spell_length(seconds: float) -> str:
    """In whole seconds and its two largest units, such as `45 s` or `2 h 5 min`."""
    whole = round(seconds)
    parts = [(whole // 86400, "d"), (whole // 3600 % 24, "h"), (whole // 60 % 60, "min"), (whole % 60, "s")]
    largest = list(dropwhile(lambda part: not part[0], parts))[:2]
    return " ".join(f"{amount} {unit}" for amount, unit in largest if amount) or "0 s"


def _zone(zone: str | tzinfo) -> tzinfo:
    try:
        return ZoneInfo(zone) if isinstance(zone, str) else zone
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(f"unknown time zone {zone!r}; use a name such as Europe/Berlin or UTC") from None


_Kind = Literal["instant", "length", "date", "whole"]
_Reading = tuple[Period, _Kind]


def _read(typed: str, now: datetime, zone: tzinfo) -> _Reading:
    if len(typed) > _LONGEST_TEXT:
        raise UsageError(f"a date has at most {_LONGEST_TEXT} characters; write it like {_EXAMPLES}")
    text = " ".join(re.sub("[\u2010-\u2015\u2212]", "-", typed).split())
    readers: tuple[Callable[[str, datetime, tzinfo], _Reading | None], ...]
    readers = (_named, _length, _iso_period, _written_out, _day_month_year, _instant)
    try:
        found = next(filter(None, (reader(text, now.astimezone(UTC), zone) for reader in readers)), None)
    except (ValueError, OverflowError):
        raise UsageError(f"there is no such date as {text!r}; write it like {_EXAMPLES}") from None
    if found is None:
        raise UsageError(f"{text!r} is not a date or a period; write it like {_EXAMPLES}")
    if found[0].start.year not in _YEARS:
        raise UsageError(f"{text!r} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    return found


def _named(text: str, now: datetime, zone: tzinfo) -> _Reading | None:
    words = re.sub(r"[-_]", " ", text.lower())
    words = {"today": "this day", "yesterday": "last day", "tomorrow": "next day"}.get(words, words)
    if words == "now":
        return Period(now, now), "instant"
    shifts = {"this": 0, "current": 0, "last": -1, "previous": -1, "next": 1}
    which, _, unit = words.partition(" ")
    if which in shifts and unit in ("day", "week", "month", "quarter", "year"):
        return calendar_period(unit, now.astimezone(zone).date(), zone, shifts[which]), "whole"
    return None


def _length(text: str, now: datetime, zone: tzinfo) -> _Reading | None:
    found = re.fullmatch(r"(?:now ?- ?|(?:last|past)[-_ ]|-)?(.+?)(?:[- ]ago)?", text, re.IGNORECASE)
    terms = re.sub(r"(?<=\d)[-_](?=[a-z])", " ", found[1]) if found else ""
    if not terms or _TERM.sub("", terms):
        return None
    seconds = 0.0
    for amount, unit in _TERM.findall(terms):
        if unit in ("M", "y", "Y") or unit.lower() in ("mo", "month", "months", "year", "years"):
            raise UsageError(f"{text!r} is ambiguous; write days (30d), minutes (30min) or last-month")
        if unit.lower() not in _SECONDS:
            return None
        seconds += float(amount) * _SECONDS[unit.lower()]
    return Period(now - timedelta(seconds=seconds), now), "length"


def _iso_period(text: str, now: datetime, zone: tzinfo) -> _Reading | None:
    text = text.upper()
    if re.fullmatch(r"\d{4}", text):
        return calendar_period("year", date(int(text), 1, 1), zone), "whole"
    if found := re.fullmatch(r"(\d{4})[-/.](\d\d?)", text):
        return calendar_period("month", date(int(found[1]), int(found[2]), 1), zone), "whole"
    if found := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return calendar_period("month", date(int(found[2]), int(found[1]), 1), zone), "whole"
    if found := re.fullmatch(r"(\d{4})[- ]?Q(\d)", text):
        return calendar_period("quarter", date(int(found[1]), 3 * int(found[2]), 1), zone), "whole"
    if found := re.fullmatch(r"(\d{4})[- ]?W(\d\d?)", text):
        return calendar_period("week", date.fromisocalendar(int(found[1]), int(found[2]), 1), zone), "whole"
    if found := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text):
        return calendar_period("day", date(*map(int, found.groups())), zone), "date"
    if re.fullmatch(r"\d{8}|\d{4}-W\d\d-\d", text):
        return calendar_period("day", date.fromisoformat(text), zone), "date"
    return None


def _written_out(text: str, now: datetime, zone: tzinfo) -> _Reading | None:
    """`November 2026`, `3 Nov 2026` or `Nov 3rd, 2026`."""
    words = re.findall(r"[^-.,/ ]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    names = [word for word in words if not word.isdecimal()]
    if len(names) != 1 or len(names[0]) < 3:
        return None
    month = next((i for i, name in enumerate(_MONTH_NAMES.split(), 1) if name.startswith(names[0])), None)
    years = [int(word) for word in words if word.isdecimal() and len(word) == 4]
    days = [int(word) for word in words if word.isdecimal() and len(word) != 4]
    if month and not years:
        raise UsageError(f"{text!r} is ambiguous without the whole year; write it like {now.year}-{month:02}")
    if month is None or len(years) > 1 or len(days) > 1:
        return None
    if days:
        return calendar_period("day", date(years[0], month, days[0]), zone), "date"
    return calendar_period("month", date(years[0], month, 1), zone), "whole"


def _day_month_year(text: str, now: datetime, zone: tzinfo) -> _Reading | None:
    """`25/11/2026` and `11/25/2026` can be read one way only; `03/11/2026` cannot."""
    found = re.fullmatch(r"(\d\d?)[-/.](\d\d?)(?:[-/.](\d\d|\d{4})?)?([ T]\d.*)?", text)
    if found is None:
        return None
    month, day = sorted((int(found[1]), int(found[2])))
    if len(found[3] or "") != 4 or month < day <= 12:
        raise UsageError(f"{text!r} is ambiguous; write it as YYYY-MM-DD")
    return _read(f"{date(int(found[3]), month, day)}{found[4] or ''}", now, zone)


def _instant(text: str, now: datetime, zone: tzinfo) -> _Reading | None:
    if re.fullmatch(r"\d{10}(\.\d+)?|\d{13}", text):  # Unix time, in seconds or milliseconds
        moment = datetime.fromtimestamp(
            int(text) / 1000 if re.fullmatch(r"\d{13}", text) else float(text), UTC
        )
        return Period(moment, moment), "instant"
    found = re.fullmatch(
        r"(\d{4}-\d\d-\d\d)[T ](\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)"
        r"( ?Z| ?UTC| ?[-+]\d\d(?::?\d\d)?| \d\d:\d\d)?",
        text.upper(),
    )
    if found is None:
        return None
    offset = (found[4] or "").strip().replace("UTC", "Z")
    if offset[:1].isdecimal():
        if "T" not in text.upper():
            return None
        offset = f"+{offset}"  # in a URL's query, an unescaped plus arrives as a space
    moment = datetime.fromisoformat(f"{found[1]}T{found[2]:0>2}{found[3]}{offset}")
    moment = (moment if offset else _on_the_clock(moment, zone)).astimezone(UTC)
    return Period(moment, moment), "instant"


def _on_the_clock(naive: datetime, zone: tzinfo) -> datetime:
    first, second = (naive.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() == second.utcoffset():
        return first
    if first.timestamp() > second.timestamp():
        raise UsageError(f"{naive} does not exist in {zone}: the clocks skip it")
    raise UsageError(
        f"{naive} is ambiguous: it comes twice in {zone}; write {first.isoformat()} or {second.isoformat()}"
    )
