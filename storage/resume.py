"""Where each rendition left off, so that a probe scores nothing twice."""

import json
from collections.abc import Iterable
from datetime import datetime, timedelta

from .batch import Batch
from .database import Database
from .results import ResumePoint
from .sql import run

ResumePoints = dict[tuple[str, str], ResumePoint]  # by channel and rendition


def stored_points(database: Database, channels: list[str], latest: datetime) -> ResumePoints:
    """Of each channel, the renditions that had a GOP in the channel's last ten minutes before `latest`."""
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
            latest=latest,
        )
        return {
            (channel, rendition): ResumePoint(position, end) for channel, rendition, position, end in found
        }


def advance(points: ResumePoints, batches: Iterable[Batch], latest: datetime) -> None:
    """Take in the GOPs that are not stored yet. A stall has no position, and keeps the one before it."""
    for batch in batches:
        for gop in (json.loads(entry.row) for entry in batch.entries if entry.kind == "gop"):
            key = (gop["channel"], gop["rendition"])
            end = datetime.fromisoformat(gop["time"]) + timedelta(seconds=gop["duration_s"] or 0)
            known = points.get(key)
            if end <= latest and (known is None or end > known.end):
                points[key] = ResumePoint(gop["position"] or (known and known.position), end)
