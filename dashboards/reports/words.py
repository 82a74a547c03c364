"""Figures and times as a report words them."""

import re
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from ...quality.periods import Period, Unit, calendar_period, spell_length
from ...storage.sla.results import SlaReport, Verdict

DASH = "–"
NAMES = {
    "down": "Down",
    "stalled": "Stalled",
    "freeze": "Frozen picture",
    "black": "Black picture",
    "loss": "Packet loss",
    "unknown": "Not observed",
    None: DASH,
}


def name(key: str | None) -> str:
    return NAMES.get(key) or str(key).replace("_", " ").capitalize()


def verdict(key: Verdict, prefix: str = "") -> str:
    if key == "unknown":
        return "Not measured"
    return f"{'✓' if key == 'met' else '✕'} {(prefix + key).capitalize()}"


def percent(value: float | None, digits: int = 2, target: float = 100) -> str:
    """Never rounded up to 100 % or across the target, nor down to nothing."""
    if value is None:
        return DASH
    step = 10**-digits
    if value in (0, 100):
        return f"{value:.0f}\N{NO-BREAK SPACE}%"
    if 0 < value < step:
        return f"<\N{NO-BREAK SPACE}{step:.{digits}f}\N{NO-BREAK SPACE}%"
    shown = round(value, digits)
    if any(value < bound <= shown for bound in (target, 100)):
        shown -= step
    elif shown < target <= value:
        return percent(value, digits + 1, target)
    return f"{shown:.{digits}f}\N{NO-BREAK SPACE}%"


def goal(target: float) -> str:
    return f"{target:.4f}".rstrip("0").rstrip(".") + "\N{NO-BREAK SPACE}%"


def score(value: float | None) -> str:
    return DASH if value is None else f"{value:.2f}"


def duration(seconds: float | None) -> str:
    """Like `2 h 5 min`: the two largest units."""
    if seconds is None:
        return DASH
    if 0 < seconds < 0.1:
        return "<\N{NO-BREAK SPACE}0.1\N{NO-BREAK SPACE}s"
    if seconds < 59.95:
        return f"{round(seconds, 1):g}\N{NO-BREAK SPACE}s"
    return re.sub(r"(?<=\d) ", "\N{NO-BREAK SPACE}", spell_length(seconds))


def budget(left_s: float | None) -> str:
    return f"{duration(-left_s)} over" if left_s is not None and left_s < 0 else duration(left_s)


def counted(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def _is_repeated(local: datetime) -> bool:
    return local.utcoffset() != local.replace(fold=1 - local.fold).utcoffset()


class Words:
    """What depends on the report as a whole."""

    def __init__(self, report: SlaReport) -> None:
        self.zone = ZoneInfo(report.timezone)
        self._total = report.total
        self._period = Period(report.start, report.end)
        self._first, self._end = report.start.astimezone(self.zone), report.end.astimezone(self.zone)
        self._several_years = self._first.year != (self._end - timedelta(microseconds=1)).year

    @property
    def outcome(self) -> str:
        total = self._total
        if total is None or total.verdict == "unknown":
            return "The targets could not be measured."
        if total.verdict == "met":
            return "The targets were met."
        if len(total.channels) == 1 or not total.channels_missed:
            return "A target was missed."
        return f"{total.channels_missed:,} of {len(total.channels):,} channels missed a target."

    @property
    def period(self) -> str:
        first, end = self._first, self._end
        last = end - timedelta(days=1)
        match self._unit:
            case "day":
                return f"{first:%A}, {first.day} {first:%B %Y}"
            case "month":
                return f"{first:%B %Y}"
            case "quarter":
                return f"Q{(first.month + 2) // 3} {first.year}"
            case "year":
                return str(first.year)
            case _ if first.time() == end.time() == time():
                return f"{first.day} {first:%b %Y} to {last.day} {last:%b %Y}"
            case _:
                return f"{self.stamp(first, zone=False)} to {self.stamp(end, zone=False)}"

    @property
    def period_tag(self) -> str:
        """For file names, which then sort by time."""
        first = self._first
        tags: dict[Unit | None, str] = {
            "day": f"{first:%Y-%m-%d}",
            "week": f"{first:%G-W%V}",
            "month": f"{first:%Y-%m}",
            "quarter": f"{first.year}-Q{(first.month + 2) // 3}",
            "year": str(first.year),
            None: f"{first:%Y%m%dT%H%M}-{self._end:%Y%m%dT%H%M}",
        }
        return tags[self._unit]

    def stamp(self, moment: datetime, zone: bool = True) -> str:
        local = moment.astimezone(self.zone)
        return local.strftime(f"{local.day} %b %Y, %H:%M{' %Z' * (zone or _is_repeated(local))}")

    def moment(self, moment: datetime, seconds: bool = True) -> str:
        """With the zone's short name only in an hour that the clocks repeat."""
        local = moment.astimezone(self.zone)
        seconds = seconds or local.second > 0
        return local.strftime(
            f"{local.day} %b{' %Y' * self._several_years} %H:%M{':%S' * seconds}{' %Z' * _is_repeated(local)}"
        )

    @property
    def _unit(self) -> Unit | None:
        units: tuple[Unit, ...] = ("day", "week", "month", "quarter", "year")
        day = self._first.date()
        return next((each for each in units if calendar_period(each, day, self.zone) == self._period), None)
