"""Where each mark of a chart goes. The template draws them as SVG."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from ...storage.sla.results import ChannelReport, SlaFigures, SlaReport, Step
from .words import duration

LEFT, RIGHT = 76, 756
_MOS_TOP, _MOS_BOTTOM = 10, 98
_BARS_TOP, _BARS_BOTTOM = 116, 152
_LETTER_WIDTH = 6.5
_THINNEST = 1.5
_TICK_FORMATS = {"hour": "%Hh", "day": "%d %b", "month": "%b %y", "year": "%Y"}


@dataclass(frozen=True, slots=True)
class Chart:
    """Paths, in the units of the SVG."""

    mos: str
    dots: str
    low_dots: str
    target_y: float | None
    bars: str
    longest_bar: str | None
    strip: list[tuple[str, str]] | None  # of one channel: a style and a path; the last is on top


class Canvas:
    """The time axis, which all charts of a report share."""

    left, right = LEFT, RIGHT
    bars_top, bars_bottom = _BARS_TOP, _BARS_BOTTOM

    def __init__(self, report: SlaReport) -> None:
        self._start = report.start
        self._scale = (RIGHT - LEFT) / (report.end - report.start).total_seconds()
        steps = report.total.steps if report.total else []
        self._spans = [(self._x(each.start), self._x(each.end)) for each in steps]
        self.ticks = list(self._ticks(steps, _TICK_FORMATS[report.step]))
        self.grid = [(mos, _mos_y(mos)) for mos in range(1, 6)]

    def chart(self, figures: SlaFigures) -> Chart:
        placed = list(zip(self._spans, figures.steps, strict=True))
        points = [
            None if step.mos is None else (f"{(left + right) / 2:.1f} {_mos_y(step.mos)}", step.share)
            for (left, right), step in placed
        ]
        runs = ([each[0] for each in run if each] for scored, run in groupby(points, bool) if scored)
        # Some PDF readers draw nothing for a line of no length.
        dots = [
            (f"M{where}h.01", (share or 0) < figures.share_target) for where, share in filter(None, points)
        ]
        longest_s = max(step.unavailable_s for step in figures.steps)
        return Chart(
            mos="".join(f"M{'L'.join(run)}" for run in runs),
            dots="".join(path for path, low in dots if not low),
            low_dots="".join(path for path, low in dots if low),
            target_y=figures.mos_target and _mos_y(figures.mos_target),
            bars="".join(
                _bar(*span, step.unavailable_s / longest_s) for span, step in placed if step.unavailable_s
            ),
            longest_bar=duration(longest_s) if longest_s else None,
            strip=list(self._strip(figures)) if isinstance(figures, ChannelReport) else None,
        )

    def _x(self, moment: datetime) -> float:
        return LEFT + (moment - self._start).total_seconds() * self._scale

    def _ticks(self, steps: list[Step], pattern: str) -> Iterator[tuple[float, str]]:
        room = _LETTER_WIDTH * (len(self._start.strftime(pattern)) + 1)
        # A first step that is cut short would crowd the second.
        first = int(
            len(steps) > 2 and self._spans[0][1] - LEFT < 0.95 * (self._spans[1][1] - self._spans[1][0])
        )
        reached = -math.inf
        for step, (left, _) in zip(steps[first:], self._spans[first:], strict=True):
            if left - reached >= room and left < RIGHT - room * 0.8:
                reached = left
                label = datetime.fromisoformat(step.local).strftime(pattern)
                yield round(left, 1), label if "%H" in pattern else label.lstrip("0")

    def _strip(self, channel: ChannelReport) -> Iterator[tuple[str, str]]:
        layers = {
            "unknown": [each for each in channel.exclusions if each.kind != "maintenance"],
            "maintenance": [each for each in channel.exclusions if each.kind == "maintenance"],
            "unavailable": channel.incidents,
        }
        for style, entries in layers.items():
            marks = dict.fromkeys(self._mark(each.start, each.end) for each in entries)
            if marks:
                yield style, "".join(marks)

    def _mark(self, start: datetime, end: datetime) -> str:
        width = max(self._x(end) - self._x(start), _THINNEST)
        return f"M{min(self._x(start), RIGHT - width):.1f} 0h{width:.1f}v10h-{width:.1f}z"


def _mos_y(mos: float) -> float:
    return round(_MOS_BOTTOM - (mos - 1) / 4 * (_MOS_BOTTOM - _MOS_TOP), 1)


def _bar(left: float, right: float, size: float) -> str:
    width = min(max((right - left) * 0.6, _THINNEST), 24)
    height = max(size * (_BARS_BOTTOM - _BARS_TOP), _THINNEST)
    return f"M{(left + right - width) / 2:.1f} {_BARS_BOTTOM}v-{height:.1f}h{width:.1f}v{height:.1f}z"
