"""Which channels some running collector is watching, and which have left."""

from collections.abc import Collection
from datetime import datetime

from ..quality.status import CLOCK_SLACK
from .database import Database
from .leader_lock import SILENT_LEADER_S
from .sql import run

# A run that lies far ahead was dated by a clock that was wrong.
LAST_HEARTBEAT = f"SELECT max(seen) FROM runs WHERE seen < now() + interval '{CLOCK_SLACK.total_seconds()} s'"
_WATCHED = f"""
    SELECT DISTINCT channel FROM states JOIN runs USING (run)
    WHERE ended IS NULL AND ({LAST_HEARTBEAT}) - seen BETWEEN '0' AND interval '{SILENT_LEADER_S} s'"""


def last_heartbeat(database: Database, before: datetime) -> datetime | None:
    with database.reading() as connection:
        return run(connection, "SELECT max(seen) FROM runs WHERE seen < :before", before=before).scalar()


def watched_channels(database: Database) -> set[str]:
    with database.reading() as connection:
        return set(run(connection, _WATCHED).scalars())


def mark_removed(database: Database, channels: Collection[str]) -> None:
    """As of when each was last watched. One that another collector has taken on is left alone."""
    update = f"""
        UPDATE channels SET removed = coalesce(
            (SELECT max(ended) FROM state_intervals s WHERE s.channel = channels.channel), now()
        )
        WHERE removed IS NULL AND channel = ANY(:channels) AND channel NOT IN ({_WATCHED})"""
    with database.transaction() as connection:
        run(connection, update, channels=list(channels))
