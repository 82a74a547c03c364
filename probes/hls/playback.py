"""What one rendition tells its sink, and the waiting that a player would do meanwhile."""

import asyncio
import math
from collections.abc import Coroutine, Sequence
from typing import Any, TypeVar

from ..availability import STALL_STEP_S
from ..clock import time_asleep
from ..frames import Item, Outage, Stall
from ..transport import Reason, Rendition, Sink
from .player import Player

LONG_STALL_S = 10.0
NOTHING_NEW = Reason("the playlist lists no new segment", answered=True)

_REPORT_FROM_S = 1.5
_TICK_S = 0.1

T = TypeVar("T")


class Playback:
    def __init__(self, sink: Sink, rendition: Rendition) -> None:
        self._sink = sink
        self.rendition = rendition
        # Nobody waits for a stream that has not begun, or for a recording.
        self.player = Player(self.now(), math.inf)
        self.failure: Reason | None = None  # why requests fail at present
        self._reason: Reason | None = None
        self._outage: Reason | None = None

    def now(self) -> float:
        return asyncio.get_running_loop().time() + time_asleep()

    def start(self, in_hand_s: float) -> None:
        self.player = Player(self.now(), in_hand_s)

    async def send(self, items: Sequence[Item]) -> None:
        await self._sink.send(self.rendition, items)

    async def request(self, work: Coroutine[Any, Any, T], reason: Reason) -> T:
        """Await a request, and charge the player for it, except while our own loop is held up."""
        if not self.player.started:
            return await work
        task = asyncio.ensure_future(work)
        try:
            while not task.done():
                began = self.now()
                await asyncio.wait([task], timeout=_TICK_S)
                elapsed = self.now() - began
                self.player.wait(max(0.0, min(elapsed, 2 * _TICK_S - elapsed)))
                if not task.done():
                    await self.report(reason)
            self._reason = self._reason or reason
            return task.result()
        finally:
            task.cancel()
            if task.done() and not task.cancelled():
                task.exception()  # or asyncio would log it, if we were cancelled in the meantime

    async def pause(self, seconds: float) -> float:
        """Sleep, and give the seconds for which the player was not charged.

        It is charged only deep in a stall, where polls are too far apart to vouch for each step.
        """
        if self.player.stalled_s < LONG_STALL_S:
            await asyncio.sleep(seconds)
            return seconds
        steps = math.ceil(seconds / STALL_STEP_S)
        for _ in range(steps):
            await asyncio.sleep(seconds / steps)
            self.player.wait(seconds / steps)
            await self.report(self._reason or NOTHING_NEW)
        return 0.0

    async def report(self, reason: Reason) -> None:
        """Send the stall that has built up, if it is time to."""
        if self.player.stalled_s:
            self._reason = reason
        if seconds := self.player.take_stall(_REPORT_FROM_S):
            await self._stall(seconds, self.failure or reason)

    async def arrived(self, duration_s: float, capacity_s: float) -> None:
        """A segment is here, and ends the stall if there is one."""
        if seconds := self.player.take_stall():
            await self._stall(seconds, self.failure or self._reason or NOTHING_NEW)
        self.player.receive(duration_s, self.now(), capacity_s)
        self.failure = self._outage = self._reason = None

    async def hole(self, duration_s: float, capacity_s: float, reason: Reason) -> None:
        """A segment will never come, so the viewer has nothing new to see for as long as it lasts."""
        if not self.player.started or self.player.stalled_s or duration_s <= 0:
            return
        self.player.receive(duration_s, self.now(), capacity_s)
        steps = math.ceil(duration_s / STALL_STEP_S)
        for _ in range(steps):
            await self._stall(duration_s / steps, reason)

    async def _stall(self, seconds: float, reason: Reason) -> None:
        if self.rendition.top or self.failure is None:
            await self.send([Stall(seconds, *reason)])
        elif self._outage != reason:
            self._outage = reason
            await self.send([Outage(*reason)])
