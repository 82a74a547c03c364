"""One channel: runs its transport, and turns what comes into records, states and events."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from ..quality.pairing import ClipRequest, Signature
from ..quality.record import GopRecord
from ..quality.status import Event, RenditionInfo, Report, Thumbnail
from .availability import Availability, Silence
from .clock import RecordClock
from .frames import CodedFrame, Discontinuity, Item, Notice, OpaqueMedia, Outage, Stall
from .meter_thread import MeterThread
from .own_delay import OwnDelay
from .settings import Settings
from .sources import transport_for
from .track import Load, Output, Track
from .transport import AnswerError, Reason, Rendition, Source, SourceError

TICK_S = 0.25
_NO_MEDIA = Reason("no media is arriving")


class Probe:
    """The sink of a channel's transport. It outlives each attempt, and so do its rolling scores."""

    def __init__(
        self,
        channel: str,
        source: Source,
        settings: Settings,
        *,
        thread: MeterThread,
        publish: Callable[[Report], None],
        last_times: Mapping[str, datetime] | None = None,
        pace_stored: Callable[[GopRecord], Awaitable[None]] | None = None,
    ) -> None:
        """`pace_stored` holds back each record of a file or VOD until it is wanted."""
        self.channel = channel
        self.source = source
        self.availability = Availability(channel, None, publish)
        self.load = Load("full" if settings.depth == "auto" else settings.depth)
        self.top: Rendition | None = None
        self.had_media = False  # in the latest attempt
        self._settings = settings
        self._thread = thread
        self._publish = publish
        self._pace_stored = pace_stored
        self._positions = dict(source.resume)
        self._clocks = {name: RecordClock(last) for name, last in (last_times or {}).items()}
        self._tracks: dict[str, Track] = {}
        self._lower: dict[str, Availability] = {}
        self._silence = Silence()
        self._silence_reason = _NO_MEDIA
        self._own_delay = OwnDelay()
        self._connected = False
        self._finishing = False
        self._failure: asyncio.Future[Exception] | None = None

    @property
    def renditions(self) -> list[str]:
        """Those that have sent something and are not down."""
        return [name for name in self._tracks if name not in self._lower or self._lower[name].state != "down"]

    async def attempt(self) -> None:
        """Read the source until it ends or raises. Cancelling leaves the open GOPs to `finish`."""
        self.had_media = False
        failure = self._failure = asyncio.get_running_loop().create_future()
        # The first use of a transport imports its libraries, which would hold up other channels.
        transport = await asyncio.to_thread(transport_for, self.source)
        reading = asyncio.ensure_future(transport(replace(self.source, resume=dict(self._positions)), self))
        try:
            await asyncio.wait([reading, failure], return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._connected = False
            reading.cancel()
            await asyncio.wait([reading])
            # Also when we are cancelled, or asyncio would log a text that may hold the URL.
            error = None if reading.cancelled() else reading.exception()
        await self.finish()
        # What the meter says of the media is the more telling cause.
        error = failure.result() if failure.done() else error
        if error:
            if isinstance(error, SourceError):
                self._silence_reason = error.reason
            raise error

    async def finish(self) -> None:
        """Close the open GOPs."""
        self._finishing = True
        for name, track in list(self._tracks.items()):
            await track.finish()
            self._clocks[name].reset()
        self._finishing = False
        for availability in self._lower.values():
            availability.enter("ended", "the channel is not being received", time.time())

    def discard(self) -> None:
        for track in self._tracks.values():
            track.discard()

    def request_clip(self, request: ClipRequest) -> None:
        if self.top:
            self._tracks[self.top.name].request_clip(request)

    async def send(self, rendition: Rendition, items: Sequence[Item]) -> None:
        track = self._track(rendition)
        availability = self._availability(rendition)
        now = time.time()
        kept: list[Item] = []
        media = False
        for item in items:
            if isinstance(item, CodedFrame | OpaqueMedia):
                if not media and not (rendition.held_back and self.had_media):  # that would end a stall
                    kept += self._media_arrived(rendition, availability, now)
                media = True
                if rendition.pace == "live" and isinstance(item, CodedFrame):
                    self._own_delay.take_blame(item)
            elif isinstance(item, Outage):
                # While the whole channel is out, each attempt would begin and end one more outage.
                if self.had_media or self.availability.state != "down":
                    availability.enter("down", item.reason, now, answered=item.answered)
            elif isinstance(item, Stall):
                media = False
                if not availability.waited(item, now):
                    continue
            kept.append(item)
        if kept:
            track.add(kept)
        if track.full:
            began = time.monotonic()
            await track.wait_for_room()
            self._own_delay.held(time.monotonic() - began)

    async def watch_silence(self) -> None:
        """Runs beside the attempts for as long as the probe lives."""
        while True:
            before = time.monotonic()
            await asyncio.sleep(TICK_S)
            self._own_delay.awake()
            self.tick(time.monotonic() - before)

    def tick(self, elapsed: float) -> None:
        if self.top is None or self.top.pace == "stored":
            return
        # Time that the monitor itself lost, to a blocked loop or a meter that is behind, is never a stall.
        elapsed = min(elapsed, 2 * TICK_S)
        if self._tracks[self.top.name].full or self._finishing or self._own_delay.recent:
            return
        if self.top.pace == "buffered" and self._connected:
            return  # the transport models the player
        if seconds := self._silence.advance(elapsed):
            stall = Stall(seconds, *self._silence_reason)
            if self.availability.waited(stall, time.time()):
                self._tracks[self.top.name].add([stall])

    def fail(self, error: SourceError) -> None:
        """The source is refused or unusable: the channel is down from when it fell silent."""
        self._silence_reason = error.reason
        since = time.time() - (self._silence.seconds if self.availability.state == "up" else 0)
        self.availability.enter(
            "down", str(error), since, local_fault=error.local_fault, answered=error.reason.answered
        )

    def _media_arrived(self, rendition: Rendition, availability: Availability, now: float) -> list[Item]:
        """Returns what the meter must know before the media."""
        before: list[Item] = []
        if rendition.top:
            rest = self._silence.end()
            if rest and availability.state == "stalled":
                before.append(Stall(rest, *self._silence_reason))
            elif self._connected and availability.state == "down" and rest:
                before.append(Discontinuity("resumed", "media came back after an outage"))
            self._connected = self.had_media = True
            self._silence_reason = _NO_MEDIA
        if availability.state == "down" and not availability.media_since:
            self._clocks[rendition.name].reset()  # no record covers the outage
        availability.media_arrived(now)
        return before

    def _availability(self, rendition: Rendition) -> Availability:
        if rendition.top:
            return self.availability
        if rendition.name not in self._lower:
            self._lower[rendition.name] = Availability(self.channel, rendition.name, self._publish)
        return self._lower[rendition.name]

    def _track(self, rendition: Rendition) -> Track:
        track = self._tracks.get(rendition.name)
        before = track and track.rendition
        if track is None:
            self._clocks.setdefault(rendition.name, RecordClock())
            track = self._tracks[rendition.name] = Track(
                self.channel,
                rendition,
                settings=self._settings,
                display=self._settings.display_for(self.source),
                thread=self._thread,
                load=self.load,
                deliver=self._deliver,
                fail=self._meter_failed,
            )
        track.rendition = rendition
        if rendition.top:
            self.top = rendition
        if before and (before.top, before.declared_kbps) == (rendition.top, rendition.declared_kbps):
            return track
        self._publish(
            RenditionInfo(
                channel=self.channel,
                rendition=rendition.name,
                top=rendition.top,
                declared_kbps=rendition.declared_kbps,
            )
        )
        return track

    def _meter_failed(self, rendition: Rendition, error: Exception) -> None:
        if isinstance(error, SourceError) and not rendition.top:
            self._availability(rendition).enter("down", str(error), time.time(), answered=True)
        elif self._failure and not self._failure.done():
            self.had_media = False
            self._failure.set_result(AnswerError(str(error)) if isinstance(error, SourceError) else error)

    async def _deliver(self, rendition: Rendition, output: Output, arrived: float) -> None:
        clock, availability = self._clocks[rendition.name], self._availability(rendition)
        if isinstance(output, Notice):
            if output.kind == "segments_unseen":
                clock.reset()
            self._publish(
                Event(
                    channel=self.channel,
                    rendition=rendition.name,
                    time=datetime.fromtimestamp(arrived, UTC),
                    kind=output.kind,
                    detail=output.detail,
                )
            )
            return
        record = output.record
        if rendition.pace == "stored" and self._pace_stored:
            await self._pace_stored(record)
            arrived = time.time()
        covered_until = clock.end
        start = clock.stamp(record, arrived, rendition.backlog_s, rendition.buffer_s)
        if covered_until and rendition.pace != "stored":
            availability.unseen(covered_until, start)
        if record.position:
            self._positions[rendition.name] = record.position
        if rendition.top and record.fps:
            self._silence.expect(record.fps)
        # A GOP that is closed by the end of an attempt says nothing of the present.
        if (self._connected or rendition.pace == "stored") and record.stall_s != record.duration_s:
            began = arrived - (0 if rendition.pace == "buffered" else record.duration_s)
            availability.measured(began)
        for extra in output.extras:
            if isinstance(extra, Signature) and record.time:
                extra = replace(extra, time=record.time + timedelta(seconds=extra.offset_s - record.offset_s))
            self._publish(extra)
        self._publish(record)
        if output.thumbnail:
            self._publish(Thumbnail(channel=self.channel, time=datetime.now(UTC), jpeg=output.thumbnail))
