"""Channels against their references."""

from fastapi import APIRouter
from pydantic import Field

from ...quality.pairing import Signature
from ...storage.signatures import ComparisonPoint, read_comparisons, read_signatures
from ..errors import documented
from ..services import Wired
from .history import DEFAULT_POINTS, Channel, Points
from .paging import DEFAULT_LIMIT, Cursor, Limit, Listing, listed
from .spans import HourByDefault

router = APIRouter(tags=["history"], responses=documented(503))


class Comparisons(Listing[ComparisonPoint]):
    step_s: int = Field(description="The length of each point.")


@router.get("/comparisons")
async def comparisons(
    services: Wired, span: HourByDefault, channel: Channel, points: Points = DEFAULT_POINTS
) -> Comparisons:
    """A channel against its reference, step by step, for as long as its GOP records are kept."""
    step_s, found = await services.ask(
        lambda history: read_comparisons(history.database, channel, span.start, span.end, points=points)
    )
    return Comparisons(items=found, next=None, step_s=step_s)


@router.get("/signatures")
async def signatures(
    services: Wired,
    span: HourByDefault,
    channel: Channel,
    limit: Limit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Listing[Signature]:
    """The stored signatures of a channel that has a reference or is one, oldest first."""
    page = await services.ask(
        lambda history: read_signatures(
            history.database, channel, span.start, span.last_start, limit=limit, after=cursor or None
        )
    )
    return listed(page)
