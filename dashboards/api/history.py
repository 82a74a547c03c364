"""What is stored: GOP records, series, events, states, and summaries by rendition and class."""

from dataclasses import asdict, dataclass
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import AwareDatetime, Field

from ...quality.record import ContentClass, GopRecord
from ...quality.status import Event
from ...storage.queries import MAX_POINTS
from ...storage.results import ClassSummary, Point, RenditionSummary, StateInterval
from ..errors import documented
from ..ladder import Finding, findings
from ..services import Wired
from .paging import DEFAULT_LIMIT, Cursor, Limit, Listing, StoredPage, listed, page_of, read_cursor, whole
from .spans import HourByDefault

DEFAULT_POINTS = 600

Channel = Annotated[str, Query(description="Its name; it need not be watched any more.")]
AnyChannel = Annotated[str | None, Query(description="By default all channels.")]
Points = Annotated[int, Query(ge=1, le=MAX_POINTS, description="About the most steps wanted.")]

router = APIRouter(tags=["history"], responses=documented(503))


class Series(Listing[Point]):
    step_s: int = Field(description="The length of each point. A step without GOPs has no point.")


@dataclass(frozen=True, slots=True, kw_only=True)
class Rung(RenditionSummary):
    findings: list[Finding]


@router.get("/gops")
async def gops(
    services: Wired,
    span: HourByDefault,
    page: StoredPage,
    channel: Channel,
    rendition: Annotated[str | None, Query(description="By default all renditions.")] = None,
    top: Annotated[bool, Query(description="Only the top rendition.")] = False,
) -> Listing[GopRecord]:
    """Stored GOP records, by default of the last hour."""
    found = await services.ask(
        lambda history: history.gops(
            channel, span.start, span.last_start, rendition=rendition, top_only=top, **page
        )
    )
    return listed(found)


@router.get("/series")
async def series(
    services: Wired,
    span: HourByDefault,
    channel: AnyChannel = None,
    rendition: Annotated[str | None, Query(description="By default the top rendition.")] = None,
    content_class: ContentClass | None = None,
    by: Annotated[Literal["class"] | None, Query(description="One point per step and class.")] = None,
    points: Points = DEFAULT_POINTS,
    step: Annotated[
        int | None, Query(ge=1, le=366 * 86400, description="Seconds; overrides `points`.")
    ] = None,
) -> Series:
    """Means weighted by time, and sums, step by step. The step grows where only roll-ups are left."""
    found = await services.ask(
        lambda history: history.series(
            channel,
            span.start,
            span.end,
            rendition=rendition,
            content_class=content_class,
            by_class=by == "class",
            points=points,
            step_s=step,
        )
    )
    return Series(items=found.points, next=None, step_s=found.step_s)


@router.get("/events")
async def events(
    services: Wired, span: HourByDefault, page: StoredPage, channel: AnyChannel = None
) -> Listing[Event]:
    """Discontinuities, restarts, size changes and oddities of the stream."""
    found = await services.ask(lambda history: history.events(channel, span.start, span.last_start, **page))
    return listed(found)


@router.get("/states")
async def states(
    services: Wired,
    span: HourByDefault,
    channel: Channel,
    rendition: Annotated[str | None, Query(description="A lower rendition, not the channel.")] = None,
    limit: Limit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Listing[StateInterval]:
    """Intervals that fill the span, oldest first: `unknown` where nobody was watching."""
    (start,) = read_cursor(cursor, tuple[AwareDatetime]) or (span.start,)
    found = await services.ask(lambda history: history.states(channel, start, span.end, rendition=rendition))
    return page_of(found, limit, lambda each: (each.end,))


@router.get("/renditions")
async def renditions(services: Wired, span: HourByDefault, channel: Channel) -> Listing[Rung]:
    """Each rendition over the whole span, the top one first, with what is wrong with it as a rung."""
    ladder = await services.ask(lambda history: history.renditions(channel, span.start, span.end))
    return whole([Rung(**asdict(each), findings=list(findings(each, ladder))) for each in ladder])


@router.get("/classes")
async def classes(services: Wired, span: HourByDefault, channel: AnyChannel = None) -> Listing[ClassSummary]:
    """Each content class over the whole span, from the top renditions."""
    return whole(await services.ask(lambda history: history.classes(channel, span.start, span.end)))
