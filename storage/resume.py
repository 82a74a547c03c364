"""Where each rendition left off, so that a probe scores nothing twice."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from ..quality.status import CLOCK_SLACK
from .batch import Batch
from .database import Database
from .results import ResumePoint
from .sql import run

Key = tuple[str, str]  # channel and rendition
ResumePoints = dict[Key, ResumePoint]


def stored_points(database: Database, channels: list[str], now: datetime) -> ResumePoints:
    """Of each channel, the renditions that had a GOP in the channel's last ten minutes."""
    with database.reading() as connection:
        found = run(
            connection,
            """SELECT channel, r.* FROM unnest(CAST(:channels AS text[])) c (channel),
               LATERAL (
                   SELECT time FROM gops WHERE channel = c.channel AND time <= :latest
                   ORDER BY time DESC LIMIT 1
               ) last,
               LATERAL (
                   SELECT rendition,
                          (array_agg(position ORDER BY time DESC) FILTER (WHERE position IS NOT NULL))[1],
                          max(time + duration_s * INTERVAL '1 second')
                   FROM gops
                   WHERE channel = c.channel AND time BETWEEN last.time - INTERVAL '10 minutes' AND last.time
                   GROUP BY rendition
               ) r""",
            channels=channels,
            latest=_latest(now),
        )
        return {
            (channel, rendition): ResumePoint(position, end) for channel, rendition, position, end in found
        }


def points_in(batches: Iterable[Batch]) -> Iterator[tuple[Key, ResumePoint]]:
    """Of GOPs that are not stored yet."""
    for batch in batches:
        for gop in (json.loads(entry.row) for entry in batch.entries if entry.kind == "gop"):
            end = datetime.fromisoformat(gop["time"]) + timedelta(seconds=gop["duration_s"] or 0)
            yield (gop["channel"], gop["rendition"]), ResumePoint(gop["position"], end)


def advance(points: ResumePoints, found: Iterable[tuple[Key, ResumePoint]], now: datetime) -> None:
    """Take in those that are later than what `points` has."""
    for key, point in found:
        known = points.get(key)
        if point.end <= _latest(now) and (known is None or point.end > known.end):
            points[key] = following(known, point)


def following(known: ResumePoint | None, point: ResumePoint) -> ResumePoint:
    """A stall has no position, and keeps the one before it."""
    return ResumePoint(known.position, point.end) if known and not point.position else point


def _latest(now: datetime) -> datetime:
    """What lies beyond was dated by a clock that was wrong."""
    return now + CLOCK_SLACK
