"""The loop that every live RTP transport runs: packets in, items to the sink, and a deadline."""

import time
from contextlib import suppress
from typing import Protocol

from ..datagrams import Datagram, live_rendition
from ..frames import Item, Notice
from ..transport import LEFT_OVER, AnswerError, Rendition, Sink, SourceError
from .receiver import RtpReceiver

_TICK_S = 0.25
_MAX_KEYFRAME_WAIT_S = 60.0


class Inlet(Protocol):
    async def receive(self, timeout_s: float) -> list[Datagram] | None:
        """What has arrived, which may be nothing; None once the sender has ended the stream."""


async def relay(inlet: Inlet, receiver: RtpReceiver, sink: Sink, timeout_s: float, silence: str) -> None:
    """Run until the stream ends. `silence` is the reason to give when not one packet comes in time."""
    has_played = False
    without_packets_s = without_frames_s = 0.0
    last_arrival, before = None, time.monotonic()
    try:
        while (datagrams := await inlet.receive(min(_TICK_S, timeout_s))) is not None:
            # While packets come, their own stamps are the clock: we may be working through a backlog.
            items = receiver.feed(datagrams, datagrams[-1].arrival if datagrams else time.monotonic())
            waited_s = min(time.monotonic() - before, 4 * _TICK_S)  # any more, and we were held up ourselves
            without_packets_s, without_frames_s = without_packets_s + waited_s, without_frames_s + waited_s
            if receiver.stream and receiver.stream.last_arrival != last_arrival:
                without_packets_s, last_arrival = 0.0, receiver.stream.last_arrival
            if await _send(sink, live_rendition(datagrams), items):
                has_played, without_frames_s = True, 0.0
            before = time.monotonic()
            patience = timeout_s if receiver.lacks_parameter_sets else max(timeout_s, _MAX_KEYFRAME_WAIT_S)
            if without_packets_s >= timeout_s and has_played:
                raise SourceError(f"no media for {timeout_s:g} s")
            if without_packets_s >= timeout_s:
                raise SourceError(receiver.diagnosis() or silence)
            if without_frames_s >= patience:
                raise AnswerError(receiver.diagnosis() or silence)
    except SourceError:
        with suppress(SourceError):
            await _send(sink, LEFT_OVER, receiver.flush())
        raise
    if not await _send(sink, LEFT_OVER, receiver.flush()) and not has_played:
        seen = f" ({diagnosis})" if (diagnosis := receiver.diagnosis()) else ""
        raise AnswerError(f"the server ended the stream before it could play{seen}")


async def _send(sink: Sink, rendition: Rendition, items: list[Item]) -> bool:
    """Returns whether there was media among the items."""
    if items:
        await sink.send(rendition, items)
    return any(not isinstance(item, Notice) for item in items)
