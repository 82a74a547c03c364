"""Reading the history. Every span includes its start and excludes its end.

The methods block, may be called from any thread, and raise `DatabaseUnavailable` while the database is away.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from ..quality.alerting import Alert, Silence
from ..quality.errors import UsageError
from ..quality.record import ContentClass, GopRecord
from ..quality.status import Event
from .database import Database
from .paging import read_page
from .results import (
    ClassSummary,
    Episode,
    Figures,
    Page,
    Point,
    RenditionSummary,
    Series,
    StateInterval,
    StoredChannel,
)
from .schema import DAY_S, EPOCH, ceil_time, floor_time
from .spans import FIGURES, SUBTOTALS, horizons, kept_levels, sums_within
from .sql import matching, rows

STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY_S)
MAX_POINTS = 10_000
_IN_SPAN = "time >= :start AND time < :end"
# A series of all channels reads a row per channel for each step of its level, so it turns coarse sooner:
# past a span of so many seconds, the step is at least so many.
ALL_CHANNEL_STEPS = ((14 * DAY_S, DAY_S), (3 * 3600, 3600), (600, 60))


class Queries:
    def __init__(self, database: Database) -> None:
        self.database = database

    def channels(self) -> list[StoredChannel]:
        """Every channel that was ever watched, by name."""
        return [StoredChannel(**row) for row in self._rows("SELECT * FROM channels ORDER BY channel")]

    def gops(
        self,
        channel: str,
        start: datetime,
        end: datetime,
        *,
        rendition: str | None = None,
        top_only: bool = False,
        limit: int = 1000,
        after: str | None = None,
        newest_first: bool = False,
    ) -> Page[GopRecord]:
        """Records of all renditions, unless narrowed."""
        chosen = {"channel": channel, "rendition": rendition, "top_rendition": top_only or None}
        select = f"SELECT * FROM gops WHERE {_IN_SPAN} AND {matching(**chosen)}"
        values = {"start": start, "end": end, **chosen}
        page = self._page(select, values, ("time", "rendition"), limit, after, newest_first)
        return Page([GopRecord(**row) for row in page.items], page.next)

    def iter_gops(self, channel: str, start: datetime, end: datetime) -> Iterator[GopRecord]:
        """All records of the span, oldest first, in bounded memory and without a long transaction."""
        after = None
        while True:
            page = self.gops(channel, start, end, limit=5000, after=after)
            yield from page.items
            if (after := page.next) is None:
                return

    def series(
        self,
        channel: str | None,
        start: datetime,
        end: datetime,
        *,
        rendition: str | None = None,
        content_class: ContentClass | None = None,
        by_class: bool = False,
        points: int = 600,
        step_s: int | None = None,
    ) -> Series:
        """One channel or all together; the top rendition unless one is named.

        The step is `step_s`, or the shortest round one that gives about `points` at most. It grows
        where only coarser rows are left. The span is widened to whole steps, counted from 1970 in UTC.
        """
        step_s = _step(channel, (end - start).total_seconds(), points, step_s)
        chosen = _scope(channel, rendition) | {"content_class": content_class}
        with self.database.reading() as connection:
            levels = kept_levels(horizons(connection), start)
            step_s += -step_s % levels[0].step_s
            level = next(each for each in reversed(levels) if step_s % each.step_s == 0)
            found = rows(
                connection,
                f"""SELECT date_bin(:step, time, :epoch) AS time, {"content_class," * by_class} {FIGURES}
                    FROM {level.view} WHERE {_IN_SPAN} AND {matching(**chosen)}
                    GROUP BY 1 {", 2" * by_class} ORDER BY 1 {", 2" * by_class}""",
                step=timedelta(seconds=step_s),
                epoch=EPOCH,
                start=floor_time(start, step_s),
                end=ceil_time(end, step_s),
                **chosen,
            )
        return Series(step_s, [Point(**row) for row in found])

    def summary(
        self, channel: str | None, start: datetime, end: datetime, *, rendition: str | None = None
    ) -> Figures | None:
        """The whole span in one row, with its cost by cause. None if it has no GOPs."""
        chosen = _scope(channel, rendition)
        select = f"SELECT {FIGURES} FROM {{sums}} s WHERE {matching(**chosen)}"
        (row,) = self._over_span(select, start, end, **chosen)
        return Figures(**row) if row["gops"] else None

    def renditions(self, channel: str, start: datetime, end: datetime) -> list[RenditionSummary]:
        """The renditions side by side, the top one first."""
        select = f"""
            SELECT figures.*, declared_kbps FROM (
                SELECT rendition, bool_or(top_rendition) AS top, max(codec) AS codec,
                       max(width) AS width, max(height) AS height, {FIGURES}
                FROM {{sums}} s WHERE channel = :channel GROUP BY rendition
            ) figures LEFT JOIN renditions r ON r.channel = :channel AND r.rendition = figures.rendition
            ORDER BY figures.top DESC, height DESC NULLS LAST, kbps DESC NULLS LAST, rendition"""
        return [RenditionSummary(**row) for row in self._over_span(select, start, end, channel=channel)]

    def classes(self, channel: str | None, start: datetime, end: datetime) -> list[ClassSummary]:
        """The top renditions by content class."""
        chosen = _scope(channel, None)
        select = f"""
            SELECT content_class, count(*) AS channels, {FIGURES} FROM (
                SELECT content_class, {SUBTOTALS} FROM {{sums}} s WHERE {matching(**chosen)}
                GROUP BY content_class, channel
            ) each_channel GROUP BY 1 ORDER BY 1"""
        return [ClassSummary(**row) for row in self._over_span(select, start, end, **chosen)]

    def events(
        self,
        channel: str | None,
        start: datetime,
        end: datetime,
        *,
        limit: int = 1000,
        after: str | None = None,
        newest_first: bool = False,
    ) -> Page[Event]:
        select = f"SELECT * FROM events WHERE {_IN_SPAN} AND {matching(channel=channel)}"
        values = {"start": start, "end": end, "channel": channel}
        key = ("time", "channel", "rendition", "kind")
        page = self._page(select, values, key, limit, after, newest_first)
        return Page([Event(**row) for row in page.items], page.next)

    def states(
        self, channel: str | None, start: datetime, end: datetime, *, rendition: str | None = None
    ) -> list[StateInterval]:
        """By channel, then by time. A channel's intervals fill the span: `unknown` where nobody watched."""
        stored: dict[str, list[StateInterval]] = defaultdict(list, {} if channel is None else {channel: []})
        for row in self._rows(
            f"""SELECT channel, greatest(started, :start) AS start, least(ended, :end) AS "end",
                       state, reason, local_fault
                FROM state_intervals
                WHERE started < :end AND ended > :start AND rendition = :rendition
                  AND {matching(channel=channel)}
                ORDER BY channel, started""",
            start=start,
            end=end,
            channel=channel,
            rendition=rendition or "",
        ):
            stored[row["channel"] if channel is None else channel].append(StateInterval(**row))
        return [each for name, known in stored.items() for each in _without_gaps(name, known, start, end)]

    def episodes(
        self, channel: str | None, start: datetime, end: datetime, *, longer_than_s: float = 0
    ) -> list[Episode]:
        """Freeze and black on top renditions that touch the span, each at its whole length."""
        found = self._rows(
            f"""SELECT channel, rendition, kind, started AS start, ended AS "end" FROM episodes
                WHERE started < :end AND ended > :start AND top_rendition AND ended - started > :length
                  AND {matching(channel=channel)}
                ORDER BY channel, started, kind""",
            start=start,
            end=end,
            channel=channel,
            length=timedelta(seconds=longer_than_s),
        )
        return [Episode(**row) for row in found]

    def alerts(
        self,
        channel: str | None,
        start: datetime,
        end: datetime,
        *,
        limit: int = 1000,
        after: str | None = None,
        newest_first: bool = True,
    ) -> Page[Alert]:
        """Alerts whose fault lasted into the span."""
        select = f"""
            SELECT * FROM alerts
            WHERE started < :end AND (resolved IS NULL OR resolved >= :start)
              AND {matching(channel=channel)}"""
        values = {"start": start, "end": end, "channel": channel}
        page = self._page(select, values, ("fired", "id"), limit, after, newest_first)
        return Page([Alert(**row) for row in page.items], page.next)

    def open_alerts(self, now: datetime) -> list[Alert]:
        """Those that last into `now`, also by a collector whose clock is ahead."""
        return self.alerts(None, now, now + timedelta(days=1), limit=10_000).items

    def silences(self, start: datetime, end: datetime) -> list[Silence]:
        """Silences and maintenance that touch the span."""
        found = self._rows(
            'SELECT * FROM silences WHERE start < :end AND "end" > greatest(start, :start) ORDER BY start',
            start=start,
            end=end,
        )
        return [
            Silence(channels=tuple(row.pop("channels")), rules=tuple(row.pop("rules")), **row)
            for row in found
        ]

    def _rows(self, select: str, /, **values: Any) -> list[dict[str, Any]]:
        with self.database.reading() as connection:
            return rows(connection, select, **values)

    def _over_span(self, select: str, start: datetime, end: datetime, **values: Any) -> list[dict[str, Any]]:
        with self.database.reading() as connection:
            return rows(connection, select.format(sums=sums_within(connection, [(start, end)])), **values)

    def _page(
        self,
        select: str,
        values: dict[str, Any],
        key: tuple[str, ...],
        limit: int,
        after: str | None,
        newest_first: bool,
    ) -> Page[dict[str, Any]]:
        with self.database.reading() as connection:
            return read_page(
                connection, select, values, key=key, limit=limit, after=after, newest_first=newest_first
            )


def _scope(channel: str | None, rendition: str | None) -> dict[str, Any]:
    return {"channel": channel, "rendition": rendition, "top_rendition": rendition is None or None}


def _step(channel: str | None, span_s: float, points: int, wanted_s: int | None) -> int:
    if wanted_s is None:
        least_s = span_s / max(1, min(points, MAX_POINTS))
        if channel is None:
            least_s = max([least_s, *(step for longest, step in ALL_CHANNEL_STEPS if span_s > longest)])
        return next((step for step in STEPS_S if step >= least_s), -int(-least_s // DAY_S) * DAY_S)
    if wanted_s < 1 or span_s / wanted_s > MAX_POINTS:
        raise UsageError(f"the step must be at least a second, and give at most {MAX_POINTS} points")
    return wanted_s


def _without_gaps(
    channel: str, known: list[StateInterval], start: datetime, end: datetime
) -> Iterator[StateInterval]:
    for interval in known:
        if interval.start > start:
            yield StateInterval(channel=channel, start=start, end=interval.start, state="unknown")
        if interval.end > start:  # they overlap for a while after the clock has been set back
            yield replace(interval, start=start) if interval.start < start else interval
            start = interval.end
    if start < end:
        yield StateInterval(channel=channel, start=start, end=end, state="unknown")
