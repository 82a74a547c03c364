"""MPEG-TS over UDP, unicast or multicast."""

import asyncio
from urllib.parse import parse_qs, urlsplit

from .datagrams import Datagram, endpoint_of, listen, live_rendition
from .frames import Item
from .mpegts import TsDemuxer
from .transport import LEFT_OVER, AnswerError, Sink, Source, SourceError

_DEMUXED_ON_THE_LOOP = 64  # datagrams; for fewer, a thread costs more than the demuxing
_RTP_HEADER = 12
_TS_PACKET = 188


async def read_udp(source: Source, sink: Sink) -> None:
    endpoint = endpoint_of(source)
    stream = _Stream(source.program if source.program is not None else _program_in(source.url))
    now = asyncio.get_running_loop().time
    with await listen(endpoint) as listener:
        last_video = now()
        while batch := await listener.receive(source.timeout_s):
            small = len(batch) <= _DEMUXED_ON_THE_LOOP
            if items := stream.feed(batch) if small else await asyncio.to_thread(stream.feed, batch):
                await sink.send(live_rendition(batch), items)
                last_video = now()
            elif now() - last_video > source.timeout_s and stream.is_barren():
                await sink.send(LEFT_OVER, stream.flush())  # names the cause, if there never was video
                raise AnswerError(f"packets arrive on {endpoint}, but they hold no video")
        if items := stream.flush():
            await sink.send(LEFT_OVER, items)
        raise SourceError(f"no packets have arrived on {endpoint} for {source.timeout_s:g} s")


class _Stream:
    """Demuxes datagrams, and keeps what our own socket dropped out of the channel's loss."""

    def __init__(self, program: int | None) -> None:
        self._demuxer = TsDemuxer(program)
        self._barren_batches = 0

    def feed(self, batch: list[Datagram]) -> list[Item]:
        items: list[Item] = []
        run: list[bytes] = []
        for datagram in batch:
            payload = _without_rtp(datagram.data)
            if datagram.dropped:
                items += self._demuxer.feed(b"".join(run))
                items += self._demuxer.skip(datagram.dropped * max(len(payload) // _TS_PACKET, 1))
                run.clear()
            run.append(payload)
        items += self._demuxer.feed(b"".join(run))
        self._barren_batches = 0 if items else self._barren_batches + 1
        return items

    def is_barren(self) -> bool:
        """One batch without a frame proves nothing: our own loop may have been held up before it."""
        return self._barren_batches > 20

    def flush(self) -> list[Item]:
        return self._demuxer.flush()


def _without_rtp(data: bytes) -> bytes:
    """Many senders wrap the packets in RTP, whatever the address that they publish says."""
    if len(data) < _RTP_HEADER + _TS_PACKET or data[0] >> 6 != 2 or not len(data) % _TS_PACKET:
        return data
    start = _RTP_HEADER + 4 * (data[0] & 0x0F)
    if data[0] & 0x10:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    payload = data[start : len(data) - (data[-1] if data[0] & 0x20 else 0)]
    return payload if payload[:1] == b"\x47" and not len(payload) % _TS_PACKET else data


def _program_in(url: str) -> int | None:
    values = parse_qs(urlsplit(url).query).get("program")
    if not values:
        return None
    if not (values[0].isdecimal() and len(values[0]) <= 5 and 0 < int(values[0]) <= 0xFFFF):
        raise SourceError("`program` must be a number from 1 to 65535")
    return int(values[0])
