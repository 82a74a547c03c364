"""What a probe reports beside GOP records: states, events, renditions and pictures."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal

from .pairing import Clip, Signature
from .record import GopRecord

State = Literal["connecting", "up", "stalled", "down", "ended", "unknown"]

# Times keep rising when the clock is set back by up to this much. After a longer step they follow it.
CLOCK_SLACK = timedelta(minutes=10)


@dataclass(frozen=True, slots=True, kw_only=True)
class ChannelInfo:
    """A channel that is being watched. `source` is its address without credentials."""

    channel: str
    source: str
    labels: dict[str, str] = field(default_factory=dict[str, str])
    origin: str = "config"  # `config`, `api`, `list`, or the name of the server that published it
    expected: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class ChannelRemoved:
    """The channel is no longer watched. Its history stays."""

    channel: str
    time: datetime


@dataclass(frozen=True, slots=True, kw_only=True)
class StateChange:
    """The state from `time` on. One dated in the past replaces whatever was said of the time since."""

    channel: str
    time: datetime
    state: State
    reason: str | None = None
    rendition: str | None = None  # None for the channel itself; else one of its lower renditions
    local_fault: bool = False  # the error points at the monitor's own network
    answered: bool = False  # the other end refused, ended or sent something, so the network works


@dataclass(frozen=True, slots=True, kw_only=True)
class Event:
    """Something that happened at one moment, such as `discontinuity`, `restart` or `size_change`."""

    channel: str
    rendition: str
    time: datetime
    kind: str
    detail: str


@dataclass(frozen=True, slots=True, kw_only=True)
class RenditionInfo:
    channel: str
    rendition: str
    top: bool
    declared_kbps: float | None = None  # the playlist's BANDWIDTH: a peak, with audio and container


@dataclass(frozen=True, slots=True, kw_only=True)
class Thumbnail:
    channel: str
    time: datetime
    jpeg: bytes


Report = (
    GopRecord
    | ChannelInfo
    | ChannelRemoved
    | StateChange
    | Event
    | RenditionInfo
    | Thumbnail
    | Signature
    | Clip
)
