"""One rendition's way from a transport's items to scored records."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ..quality.pairing import ClipRequest
from ..quality.record import Depth, Display
from ..quality.scorer import Scorer
from .clock import wall_offset
from .frames import CodedFrame, Item, Notice, SegmentEnd, StreamInfo
from .gop.meter import GopMeter, Measurement
from .gop.tap import Tap
from .meter_thread import MeterThread
from .pairing import ClipTap, taps_for
from .settings import Settings
from .transport import Rendition

MAX_WAITING_BYTES = 4 * 2**20
_ITEM_BYTES = 200  # what an item weighs beside its data
_GATHER_S = 0.2  # live frames wait this long for company: a trip to the thread costs more than a header
_TURN_ITEMS = 64  # then the next channel has its turn on the thread

Output = Measurement | Notice


@dataclass(slots=True)
class Load:
    """What a channel's tracks cost, since the reader last cleared it."""

    depth: Depth
    busy_s: float = 0.0
    media_s: float = 0.0
    lag_s: float = 0.0  # the longest that a frame waited to be measured


class Track:
    """Queues items, measures them on the meter thread, and hands on what comes out."""

    def __init__(
        self,
        channel: str,
        rendition: Rendition,
        *,
        settings: Settings,
        display: Display,
        thread: MeterThread,
        load: Load,
        deliver: Callable[[Rendition, Output, float], Awaitable[None]],
        fail: Callable[[Rendition, Exception], None],
    ) -> None:
        self.rendition = rendition
        self._channel = channel
        self._settings = settings
        self._thread = thread
        self._load = load
        self._deliver = deliver  # takes an output and the wall time at which its last item arrived
        self._fail = fail
        self._scorer = Scorer(
            settings.coefficients,
            display=display,
            window_s=settings.window_s,
            content_class=settings.content_class,
        )
        self._meter: GopMeter | None = None
        self._info: StreamInfo | None = None
        self._taps: list[Tap] = []
        self._waiting: deque[tuple[Item, Rendition, float]] = deque()
        self._waiting_bytes = 0
        self._room = asyncio.Event()
        self._pump: asyncio.Task[None] | None = None

    @property
    def full(self) -> bool:
        return self._waiting_bytes > MAX_WAITING_BYTES

    def add(self, items: Sequence[Item]) -> None:
        now = time.monotonic()
        self._waiting.extend((item, self.rendition, now) for item in items)
        self._waiting_bytes += sum(map(_weight, items))
        if self._pump is None:
            self._pump = asyncio.create_task(self._drain())

    def request_clip(self, request: ClipRequest) -> None:
        for tap in self._taps:
            if isinstance(tap, ClipTap):
                tap.request = request

    async def wait_for_room(self) -> None:
        while self.full:
            self._room.clear()
            await self._room.wait()

    async def finish(self) -> None:
        """Measure what waits and close the open GOP. The next item starts a new stream."""
        while self._pump:
            await asyncio.shield(self._pump)
        meter, self._meter, self._info = self._meter, None, None
        if meter:
            await self._measure(meter.flush, self.rendition, time.monotonic())

    def discard(self) -> None:
        if self._pump:
            self._pump.cancel()
        self._waiting.clear()
        self._waiting_bytes = 0
        self._meter = self._pump = None

    async def _drain(self) -> None:
        if self.rendition.pace == "live":
            await asyncio.sleep(_GATHER_S)
        while self._waiting:
            items, rendition, arrived = self._next_turn()
            step = partial(self._feed, *self._meter_for(items))
            await self._measure(step, rendition, arrived)
            self._waiting_bytes -= sum(map(_weight, items))
            self._room.set()
            if self.rendition.pace == "live" and len(self._waiting) < _TURN_ITEMS:
                break
        self._pump = asyncio.create_task(self._drain()) if self._waiting else None

    def _next_turn(self) -> tuple[list[Item], Rendition, float]:
        """Items of one segment at most, with the rendition as it was when the last came, and that time."""
        items: list[Item] = []
        while True:
            item, rendition, arrived = self._waiting.popleft()
            items.append(item)
            if not self._waiting or len(items) == _TURN_ITEMS or isinstance(item, SegmentEnd):
                return items, rendition, arrived

    def _meter_for(self, items: list[Item]) -> tuple[GopMeter, list[Item]]:
        """The meter and what to feed it. One that replaces a failed meter must first be told the codec."""
        if self._meter is None:
            items = [self._info, *items] if self._info else items
            self._taps = taps_for(self._settings, top=self.rendition.top)
            self._meter = GopMeter(
                self._channel,
                self.rendition.name,
                depth=self._load.depth,
                assumed_fps=self._settings.assumed_fps,
                thumbnails=self._settings.thumbnails and self.rendition.top,
                taps=self._taps,
                recording=self.rendition.pace == "stored",
            )
        self._info = next((item for item in reversed(items) if isinstance(item, StreamInfo)), self._info)
        return self._meter, items

    def _feed(self, meter: GopMeter, items: list[Item]) -> list[Output]:
        meter.depth = self._load.depth
        return meter.feed(items)

    async def _measure(self, step: Callable[[], list[Output]], rendition: Rendition, arrived: float) -> None:
        try:
            outputs, busy_s = await self._thread.run(self._channel, partial(self._scored, step))
            self._load.busy_s += busy_s
            if rendition.pace != "stored":
                unread_s = rendition.backlog_s if rendition.pace == "live" else 0.0
                self._load.lag_s = max(self._load.lag_s, unread_s + time.monotonic() - arrived)
            for output in outputs:
                if isinstance(output, Measurement) and output.record.frames and rendition.top:
                    self._load.media_s += output.record.duration_s
                await self._deliver(rendition, output, arrived + wall_offset())
        except Exception as error:  # or the queue would stand still under a channel that looks up
            self._meter = None
            self._fail(rendition, error)

    def _scored(self, step: Callable[[], list[Output]]) -> list[Output]:
        outputs = step()
        for output in outputs:
            if isinstance(output, Measurement):
                output.record.top_rendition = self.rendition.top
                self._scorer.score(output.record, output.content)
        return outputs


def _weight(item: Item) -> int:
    return _ITEM_BYTES + (len(item.data) if isinstance(item, CodedFrame) else 0)
