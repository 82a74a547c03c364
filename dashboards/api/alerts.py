"""Alerts, and the silences and maintenance that hold their messages back."""

from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from fastapi import APIRouter
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, computed_field

from ...quality.alerting import Alert, AlertStatus, Silence, SilenceKind
from ...quality.errors import UsageError
from ...storage.errors import DatabaseUnavailable
from ..backend import Line, NotFound
from ..errors import documented
from ..services import Services, Wired
from ..text import legible
from .history import AnyChannel
from .paging import DEFAULT_LIMIT, Cursor, Limit, Listing, page_of, read_cursor, whole
from .spans import Span, WeekByDefault

LONGEST_SILENCE = timedelta(days=366)

router = APIRouter(tags=["alerts"])


@dataclass(frozen=True, slots=True, kw_only=True)
class ListedAlert(Alert):
    """One incident of one rule on one channel. `channel` is null for an alert about the monitor."""

    @computed_field
    @property
    def status(self) -> AlertStatus:
        return Alert.status.__get__(self)

    @computed_field
    @property
    def key(self) -> str:
        return Alert.key.__get__(self)

    @classmethod
    def of(cls, alert: Alert) -> Self:
        return cls(**asdict(legible(alert)))


class AlertListing(Listing[ListedAlert]):
    partial: bool = Field(False, description="The database is away, so only recent alerts are listed.")


class Acknowledgement(BaseModel):
    model_config = ConfigDict(extra="forbid")

    id: Line
    by: Line = Field("", description="Who is looking into it.")


class NewSilence(BaseModel):
    """Give `end` or `duration_s`. With no channels, labels or rules it covers every alert."""

    model_config = ConfigDict(extra="forbid")

    kind: SilenceKind = Field("silence", description="Maintenance is also left out of the SLA.")
    start: AwareDatetime | None = Field(None, description="By default now.")
    end: AwareDatetime | None = None
    duration_s: float | None = Field(None, gt=0, le=LONGEST_SILENCE.total_seconds())
    channels: list[Line] = Field([], max_length=1000, description="Names, or patterns with * and ?.")
    labels: dict[Line, Line] = Field({}, max_length=32)
    rules: list[Line] = Field([], max_length=100)
    comment: Line = ""
    created_by: Line = ""

    def bounds(self) -> tuple[datetime, datetime]:
        now = datetime.now(UTC)
        start = self.start or now
        if abs(start - now) > 10 * LONGEST_SILENCE:
            raise UsageError("start: it must be within ten years of now")
        if (self.end is None) == (self.duration_s is None):
            raise UsageError("give either `end` or `duration_s`")
        end = self.end or start + timedelta(seconds=self.duration_s or 0)
        if not start < end <= start + LONGEST_SILENCE:
            raise UsageError(f"end: it must be after the start, by at most {LONGEST_SILENCE.days} days")
        return start.astimezone(UTC), end.astimezone(UTC)


def _order(alert: Alert) -> tuple[datetime, str]:
    return alert.fired, alert.id


def _in_memory(services: Services, span: Span) -> list[Alert]:
    return [
        each
        for each in (*services.alerts.recent(), *services.alerts.firing())
        if each.started < span.last_start and (each.resolved is None or each.resolved >= span.start)
    ]


@router.get("/alerts")
async def alerts(
    services: Wired,
    span: WeekByDefault,
    channel: AnyChannel = None,
    status: AlertStatus | None = None,
    limit: Limit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> AlertListing:
    """Alerts whose fault lasted into the span, newest first; by default those of the last seven days."""
    before = read_cursor(cursor, tuple[AwareDatetime, str])
    found: dict[str, Alert] = {}
    partial = False
    if status != "firing":
        try:
            stored = await services.ask(
                lambda history: history.alerts(
                    channel, span.start, span.last_start, limit=limit + 1, after=cursor or None
                )
            )
            found = {each.id: each for each in stored.items}
        except DatabaseUnavailable:
            partial = True
    # The database trails the alert service by a moment, so the service has the last word.
    for each in _in_memory(services, span):
        if channel in (None, each.channel) and (before is None or _order(each) < before):
            found[each.id] = each
    page = page_of(sorted(found.values(), key=_order, reverse=True), limit, _order)
    items = [ListedAlert.of(each) for each in page.items if status in (None, each.status)]
    return AlertListing(items=items, next=page.next, partial=partial)


@router.post("/alerts/acknowledge", responses=documented(400, 404, 413))
async def acknowledge(services: Wired, acknowledgement: Acknowledgement) -> ListedAlert:
    """Mark a firing alert as being looked into."""
    alert = services.alerts.acknowledge(acknowledgement.id, acknowledgement.by)
    if alert is None:
        raise NotFound("no such alert is firing; it may have just resolved")
    return ListedAlert.of(alert)


@router.get("/silences")
async def silences(services: Wired) -> Listing[Silence]:
    """Silences and maintenance that are active or still to come."""
    return whole(services.alerts.silences())


@router.post("/silences", status_code=201, responses=documented(400, 413))
async def add_silence(services: Wired, wanted: NewSilence) -> Silence:
    """Hold back the messages of matching alerts for a time."""
    start, end = wanted.bounds()
    rest = wanted.model_dump(exclude={"start", "end", "duration_s"})
    return services.alerts.add_silence(start=start, end=end, **rest)


@router.delete("/silences", status_code=204, responses=documented(404))
async def end_silence(services: Wired, id: str) -> None:
    """End a silence now. The part that has passed stays on record."""
    if services.alerts.end_silence(id) is None:
        raise NotFound("there is no such silence")
