"""Rolling up and expiring. Readers never wait for either: the views work out pending buckets themselves."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection

from ..quality.errors import UsageError
from .database import Database
from .layout import Layout
from .schema import DAY_S, DAYS, EPOCH, GOPS, HOURS, LEVELS, MINUTES, Level, floor_time
from .sql import run

_MAINTENANCE_LOCK = 0x676F7077_0003
_SETTLE = timedelta(seconds=15)  # a GOP is dated by its start, so it comes in after its minute
_BUCKETS_AT_ONCE = 30
_TIMEOUT_S = 3600  # far above the usual: what timed out once would do so each time


@dataclass(frozen=True, slots=True, kw_only=True)
class Retention:
    """How long rows are kept at least, in seconds. None is for ever, as for states, episodes and alerts."""

    gops_s: float | None = 7 * DAY_S
    minutes_s: float | None = 90 * DAY_S
    hours_s: float | None = None  # and days
    events_s: float | None = 90 * DAY_S
    signatures_s: float | None = DAY_S

    def __post_init__(self) -> None:
        kept = [
            float("inf") if each is None else each for each in (self.gops_s, self.minutes_s, self.hours_s)
        ]
        if kept != sorted(kept):
            raise UsageError("retention: keep minutes at least as long as GOPs, and hours as long as minutes")


def roll_up(database: Database, now: datetime) -> bool:
    """Store some of the pending buckets that are over. Call it again while it gives True."""
    return any(_roll_some(database, level, now) for level in LEVELS[1:])


def _roll_some(database: Database, level: Level, now: datetime) -> bool:
    step = timedelta(seconds=level.step_s)
    with database.transaction(_TIMEOUT_S) as connection:
        if not _take_turn(connection):
            return False
        layout = Layout.of(connection)
        due = _due(connection, level, now - _SETTLE - step)
        if not due:
            return False
        start, end = min(due), max(due) + step
        if not layout.aggregates:
            layout.make_room(connection, level, due)
            span = "WHERE time >= :start AND time < :end"
            run(connection, f"DELETE FROM {level.table} {span}", start=start, end=end)
            insert = f"INSERT INTO {level.table} SELECT * FROM fresh_{level.name} {span}"
            run(connection, insert, start=start, end=end)
            _settle(connection, level, due)
            return True
    with database.autocommit(_TIMEOUT_S) as connection:
        run(connection, f"CALL refresh_continuous_aggregate('{level.table}', '{start}', '{end}')")
    with database.transaction(_TIMEOUT_S) as connection:
        _settle(connection, level, due)
    return True


def _take_turn(connection: Connection) -> bool:
    """False while another collector is at it."""
    run(connection, "SET LOCAL jit = off; SET LOCAL work_mem = '32MB'")
    return run(connection, "SELECT pg_try_advisory_xact_lock(:key)", key=_MAINTENANCE_LOCK).scalar_one()


def _due(connection: Connection, level: Level, until: datetime) -> dict[datetime, int]:
    """The oldest unbroken run of pending buckets that wait for no finer one, with their versions."""
    # Working a bucket out again after its GOPs have expired would erase it.
    run(connection, "DELETE FROM pending WHERE time < (SELECT time FROM horizons WHERE level = 'gops')")
    step = timedelta(seconds=level.step_s)
    found = run(
        connection,
        """SELECT time, version FROM pending p WHERE level = :level AND time <= :until
           AND NOT EXISTS (
               SELECT FROM pending WHERE level = ANY(CAST(:finer AS text[]))
               AND time >= p.time AND time < p.time + :step
           ) ORDER BY time LIMIT :most""",
        level=level.name,
        finer=[each.name for each in LEVELS if each.step_s < level.step_s],
        step=step,
        until=until,
        most=_BUCKETS_AT_ONCE,
    ).all()
    return {
        time: version for index, (time, version) in enumerate(found) if time == found[0][0] + index * step
    }


def _settle(connection: Connection, level: Level, rolled: dict[datetime, int]) -> None:
    """A bucket that was or is being written to meanwhile stays pending."""
    run(
        connection,
        """DELETE FROM pending WHERE (level, time) IN (
               SELECT level, time FROM pending
               JOIN unnest(CAST(:times AS timestamptz[]), CAST(:versions AS bigint[])) r (time, version)
               USING (time, version) WHERE level = :level FOR UPDATE OF pending SKIP LOCKED
           )""",
        level=level.name,
        times=list(rolled),
        versions=list(rolled.values()),
    )


def expire(database: Database, retention: Retention, now: datetime) -> None:
    """Remove what is past its retention, in whole partitions, and never before it is rolled up."""
    with database.transaction(_TIMEOUT_S) as connection:
        if not _take_turn(connection):
            return
        # Everyone queues behind a drop that waits for a backup; better to try again later.
        run(connection, "SET LOCAL lock_timeout = '2s'")
        layout = Layout.of(connection)
        oldest_pending = run(connection, "SELECT min(time) FROM pending").scalar() or now

        def limit(kept_s: float) -> datetime:
            return min(now - timedelta(seconds=min(kept_s, (now - EPOCH).total_seconds())), oldest_pending)

        # A late GOP has its buckets worked out anew, so none is taken where any level has expired.
        if retention.gops_s is not None:
            _move_horizons(connection, layout.drop_before(connection, GOPS, limit(retention.gops_s)), GOPS)
        if retention.minutes_s is not None:
            end = layout.drop_before(connection, MINUTES, limit(retention.minutes_s))
            _move_horizons(connection, end, GOPS, MINUTES)
        if retention.hours_s is not None:
            end = floor_time(limit(retention.hours_s), DAY_S)
            for level in (HOURS, DAYS):
                delete = f"DELETE FROM {layout.holder(level.table)} WHERE time < :end"
                if run(connection, delete, end=end).rowcount:
                    _move_horizons(connection, end, GOPS, MINUTES)
        if retention.events_s is not None:
            run(connection, "DELETE FROM events WHERE time < :time", time=limit(retention.events_s))
        if retention.signatures_s is not None:
            run(connection, "DELETE FROM signatures WHERE time < :time", time=limit(retention.signatures_s))


def _move_horizons(connection: Connection, time: datetime | None, *levels: Level) -> None:
    for level in levels if time else ():
        run(
            connection,
            """INSERT INTO horizons VALUES (:level, :time)
               ON CONFLICT (level) DO UPDATE SET time = greatest(horizons.time, excluded.time)""",
            level=level.name,
            time=time,
        )
