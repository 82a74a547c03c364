"""Short ways to write a history. Times are seconds from `T0`."""

from datetime import UTC, datetime, timedelta

from gopwatch.quality.record import GopRecord
from gopwatch.quality.status import StateChange
from gopwatch.storage.queries import Queries
from gopwatch.storage.sql import run

T0 = datetime(2026, 3, 2, tzinfo=UTC)
HOUR, DAY = 3600, 86400


def at(seconds):
    return T0 + timedelta(seconds=seconds)


class Clock:
    """Stands at `seconds`."""

    def __init__(self, seconds=0):
        self.seconds = seconds

    def __call__(self):
        return at(self.seconds)


def gop(seconds, channel="news", **values):
    return GopRecord(channel=channel, time=at(seconds), **{"duration_s": 2.0, "mos": 4.0} | values)


def state(seconds, name, channel="news", **values):
    return StateChange(channel=channel, time=at(seconds), state=name, **values)


def spans(intervals):
    return [((each.start - T0).total_seconds(), (each.end - T0).total_seconds()) for each in intervals]


def timeline(database, end_s, **choice):
    intervals = Queries(database).states("news", at(0), at(end_s), **choice)
    return [(each.state, *span) for each, span in zip(intervals, spans(intervals), strict=True)]


def select(database, statement):
    with database.transaction() as connection:
        return [tuple(row) for row in run(connection, statement)]


def count(database, table="gops"):
    return select(database, f"SELECT count(*) FROM {table}")[0][0]
