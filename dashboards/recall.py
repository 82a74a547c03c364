"""After a start, fills the tiles' lines from the history, so that the wall does not begin blank."""

import asyncio
import logging
from contextlib import suppress
from datetime import UTC, datetime

from ..storage.errors import DatabaseError
from . import trend
from .services import Services

ROUND_S = 1

log = logging.getLogger(__name__)


async def recall_trends(services: Services) -> None:
    """Waits for channels that a server lists late, and for the database, while the old scores would show."""
    recalled: set[str] = set()
    try:
        for _ in range(trend.SPAN.seconds // ROUND_S):
            with suppress(DatabaseError):
                for name in services.board.channels.keys() - recalled:
                    await _recall(services, name)
                    recalled.add(name)
            await asyncio.sleep(ROUND_S)
    except Exception:
        log.exception("the wall's lines could not be filled from the history")


async def _recall(services: Services, name: str) -> None:
    start, end = datetime.now(UTC) - trend.SPAN, services.board.started
    if not end - trend.SPAN <= start < end:
        return  # too late, or the clock was set
    stored = await services.ask(lambda history: history.series(name, start, end, step_s=trend.STEP_S))
    if channel := services.board.channels.get(name):
        for point in stored.points:
            if point.mos_min is not None:
                # A step holds the GOPs that start in it; a long one reaches into the next.
                channel.trend.recall(point.time, point.seconds / point.gops, point.mos_min)
                services.board.mark_changed(channel)
