"""Channels as they are now, and changes to which ones are watched."""

from datetime import datetime
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from ...quality.errors import UsageError
from ...quality.record import Cause, ContentClass, Depth, Origin
from ...quality.status import State
from ..backend import NewChannel, NotFound
from ..errors import documented
from ..live import LiveChannel
from ..services import Wired
from ..trend import STEP_S
from .paging import MAX_LIMIT, Cursor, Limit, Listing, page_of, read_cursor

_SCORE_FIELDS = (
    *("mos", "nrb_mos", "ries_mos", "mos_rolling", "nrb_mos_rolling", "ries_mos_rolling"),
    *("cause", "flags", "reference", "reference_delay_s", "reference_mos", "drop_origin"),
    *("mvhqm", "vlmvd", "structural", "mvqe", "psnr"),
)
_PICTURE_FIELDS = ("rendition", "codec", "width", "height", "fps", "kbps", "qp", "content_class", "depth")

router = APIRouter(tags=["channels"])


class Trend(BaseModel):
    """The lowest `mos` of each step, oldest first, for up to five minutes."""

    end: datetime | None
    step_s: int
    mos: list[float | None]


class ChannelStatus(BaseModel):
    """A channel now. Its scores are those of the top rendition's last GOP, and null without media."""

    name: str
    state: State
    reason: str | None = None
    since: datetime | None = Field(None, description="When the state began.")
    source: str = Field(description="The address, without credentials.")
    labels: dict[str, str]
    origin: str = Field(description="`config`, `api`, `list`, or the name of the server that lists it.")
    expected: bool

    time: datetime | None = Field(None, description="The start of the last GOP.")
    mos: float | None = None
    nrb_mos: float | None = None
    ries_mos: float | None = None
    mos_rolling: float | None = None
    nrb_mos_rolling: float | None = None
    ries_mos_rolling: float | None = None
    cause: Cause | None = None
    flags: list[str] = []

    reference: str | None = None
    reference_delay_s: float | None = None
    reference_mos: float | None = None
    drop_origin: Origin | None = None
    mvhqm: float | None = None
    vlmvd: float | None = None
    structural: float | None = None
    mvqe: float | None = None
    psnr: float | None = None

    rendition: str | None = None
    codec: str | None = None
    width: int | None = None
    height: int | None = None
    fps: float | None = None
    kbps: float | None = None
    qp: float | None = None
    content_class: ContentClass | None = None
    depth: Depth | None = None

    trend: Trend
    thumbnail_time: datetime | None = None

    @classmethod
    def of(cls, channel: LiveChannel) -> Self:
        info, change = channel.info, channel.change
        measured = {name: getattr(channel.current, name) for name in _SCORE_FIELDS if channel.current}
        measured |= {name: getattr(channel.picture, name) for name in _PICTURE_FIELDS if channel.picture}
        if channel.state != "up":  # size and class still describe the channel; rates do not
            measured |= dict.fromkeys(("fps", "kbps", "qp"))
        return cls(
            name=info.channel,
            state=channel.state,
            reason=change.reason if change else None,
            since=change.time if change else None,
            source=info.source,
            labels=info.labels,
            origin=info.origin,
            expected=info.expected,
            time=channel.gops[-1].time if channel.gops else None,
            trend=Trend(end=channel.trend.end, step_s=STEP_S, mos=list(channel.trend.points)),
            thumbnail_time=channel.thumbnail.time if channel.thumbnail else None,
            **measured,
        )


class HookReply(BaseModel):
    code: Literal[0] = 0  # the one reply that SRS takes for a success


@router.get("/channels")
async def list_channels(
    services: Wired, limit: Limit = MAX_LIMIT, cursor: Cursor = None
) -> Listing[ChannelStatus]:
    """The channels being watched, by name. Works while the database is away."""
    after = read_cursor(cursor, str)
    channels = services.board.channels
    names = sorted(name for name in channels if after is None or name > after)[: limit + 1]
    return page_of([ChannelStatus.of(channels[name]) for name in names], limit, lambda each: each.name)


@router.post("/channels", status_code=201, responses=documented(400, 409, 413))
async def add_channel(services: Wired, channel: NewChannel) -> ChannelStatus:
    """Watch a channel, also after a restart."""
    await services.backend.add_channel(channel)
    return ChannelStatus.of(services.board.channels[channel.name])


@router.delete("/channels", status_code=204, responses=documented(404, 409))
async def remove_channel(
    services: Wired,
    channel: str | None = None,
    name: Annotated[str | None, Query(description="The same as `channel`.")] = None,
) -> None:
    """Stop watching a channel that was added through the API, or an unpublished stream. Its history stays."""
    if not (wanted := channel or name):
        raise UsageError("channel: name the channel to remove")
    await services.backend.remove_channel(wanted)


@router.get(
    "/thumbnail",
    response_class=Response,
    responses={200: {"content": {"image/jpeg": {}}}} | documented(404),
)
async def thumbnail(services: Wired, channel: str) -> Response:
    """The latest picture of a channel."""
    live = services.board.channels.get(channel)
    if live is None or live.thumbnail is None:
        raise NotFound("there is no picture of this channel")
    return Response(live.thumbnail.jpeg, media_type="image/jpeg")


@router.post("/hooks/{server:path}", responses=documented(404, 413))
async def hook(services: Wired, server: str) -> HookReply:
    """Have a streaming server polled now. The body is ignored; `?token=` may stand for the header."""
    services.backend.cue_server(server)
    return HookReply()
