"""The present state of every channel, in memory, so that the wall needs no database."""

from collections import Counter, deque
from collections.abc import Callable, Generator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime

from ..quality.alerting import Alert
from ..quality.record import GopRecord
from ..quality.status import (
    ChannelInfo,
    ChannelRemoved,
    Event,
    RenditionInfo,
    Report,
    State,
    StateChange,
    Thumbnail,
)
from .text import legible
from .trend import Trend

LATEST_GOPS = 20
MAX_RENDITIONS = 64  # a packager that keeps renaming its variants must not fill the memory
RENDITION_GONE_S = 120  # of the top rendition's media, without a word from the lower one
SUMMED_FIELDS = (
    "duration_s",
    "frames",
    "frames_lost",
    "frames_damaged",
    "packets",
    "packets_lost",
    "packets_dropped",
    "stall_s",
    "freeze_s",
    "black_s",
)


@dataclass(slots=True)
class LiveRendition:
    top: bool = False
    change: StateChange | None = None
    latest: GopRecord | None = None
    gops: int = 0
    silent_s: float = 0
    totals: dict[str, float] = field(default_factory=dict[str, float])  # only of what was measured

    def add(self, record: GopRecord) -> None:
        self.latest = record
        self.gops += 1
        for name in SUMMED_FIELDS:
            if (value := getattr(record, name)) is not None:
                self.totals[name] = self.totals.get(name, 0) + value

    @property
    def gone(self) -> bool:
        """One that is down is silent too, yet still being tried."""
        return self.silent_s > RENDITION_GONE_S and not (self.change and self.change.state == "down")


@dataclass(slots=True)
class LiveChannel:
    info: ChannelInfo
    version: int = 0  # the board's, when this channel last changed
    change: StateChange | None = None
    gops: deque[GopRecord] = field(default_factory=lambda: deque(maxlen=LATEST_GOPS))  # top rendition
    picture: GopRecord | None = None  # the last of them that had frames
    renditions: dict[str, LiveRendition] = field(default_factory=dict[str, LiveRendition])
    trend: Trend = field(default_factory=Trend)
    thumbnail: Thumbnail | None = None
    events: Counter[str] = field(default_factory=Counter[str])
    as_json: str | None = None  # made once for all clients of the live feed

    @property
    def state(self) -> State:
        return self.change.state if self.change else "connecting"

    @property
    def current(self) -> GopRecord | None:
        """The record that describes the channel now. A channel without media has none."""
        return self.gops[-1] if self.gops and self.state in ("up", "stalled") else None

    def state_of(self, rendition: LiveRendition) -> State:
        if rendition.change is None or rendition.top or self.state == "unknown":
            return self.state
        return rendition.change.state

    def apply(self, report: GopRecord | StateChange | Event | RenditionInfo | Thumbnail) -> None:
        match report:
            case GopRecord():
                self._add(report)
            case StateChange(rendition=None):
                self.change = report
                if report.state == "connecting":  # a new probe, which may be set to other renditions
                    self._keep_renditions(lambda each: each.top)
            case StateChange(rendition=str(name)):
                self._rendition(name, top=False).change = report
            case RenditionInfo():
                self._rendition(report.rendition, report.top)
            case Thumbnail():
                self.thumbnail = report
            case Event():
                self.events[report.kind] += 1
            case _:
                pass

    def _add(self, record: GopRecord) -> None:
        self._rendition(record.rendition, record.top_rendition).add(record)
        if not record.top_rendition:
            return
        if len(self.renditions) > 1:
            for each in self.renditions.values():
                each.silent_s += record.duration_s
            self._keep_renditions(lambda each: each.top or not each.gone)
        self.gops.append(record)
        if record.frames:
            self.picture = record
        if record.time and record.mos is not None:
            self.trend.add(record.time, record.duration_s, record.mos)

    def _rendition(self, name: str, top: bool) -> LiveRendition:
        # Re-inserted, so that the one unheard of for longest comes first.
        rendition = self.renditions[name] = self.renditions.pop(name, None) or LiveRendition()
        if len(self.renditions) > MAX_RENDITIONS:
            del self.renditions[next(iter(self.renditions))]
        if top and not rendition.top:
            for other in self.renditions.values():
                other.top = False
        rendition.top, rendition.silent_s = top, 0
        return rendition

    def _keep_renditions(self, wanted: Callable[[LiveRendition], bool]) -> None:
        self.renditions = {name: each for name, each in self.renditions.items() if wanted(each)}


class LiveBoard:
    """Keeps the latest of everything. Readers compare versions, so nothing queues up for them."""

    def __init__(self) -> None:
        self.started = datetime.now(UTC)
        self.version = 0
        self.channels: dict[str, LiveChannel] = {}
        self.alerts_version = 0
        self._viewers: Counter[str | None] = Counter()

    def publish(self, report: Report | Alert) -> None:
        """Take in one report. A channel exists from its ChannelInfo to its ChannelRemoved."""
        channel = self.channels.get(report.channel or "")
        match report:
            case ChannelInfo():
                channel = self.channels.setdefault(report.channel, LiveChannel(report))
                channel.info = legible(report)
                self.mark_changed(channel)
            case ChannelRemoved():
                self.channels.pop(report.channel, None)
                self.version += 1
            case Alert():
                self.version += 1
                self.alerts_version = self.version
            case GopRecord() | StateChange() | Event() | RenditionInfo() | Thumbnail() if channel:
                usual = isinstance(report, GopRecord) and report.rendition.isascii()  # is spared the copy
                channel.apply(report if usual else legible(report))
                self.mark_changed(channel)
            case _:
                pass

    def mark_changed(self, channel: LiveChannel) -> None:
        self.version += 1
        channel.version, channel.as_json = self.version, None

    @property
    def looked_at(self) -> frozenset[str]:
        """The channels whose own page is open in some browser."""
        return frozenset(name for name in self._viewers if name in self.channels)

    @property
    def viewers(self) -> int:
        return self._viewers.total()

    @contextmanager
    def viewer(self, channel: str | None) -> Generator[None]:
        """Counts a client of the live feed: of one channel, or of all."""
        self._viewers[channel] += 1
        try:
            yield
        finally:
            self._viewers -= Counter([channel])
