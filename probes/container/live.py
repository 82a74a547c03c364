"""The transports for RTMP and HTTP-FLV."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from functools import partial
from urllib.parse import urlsplit

from ..connecting import connect
from ..http import HttpClient, deadline
from ..transport import AnswerError, Rendition, Sink, Source, SourceError, host_and_port, network_error
from .flv import FlvStream, FlvVideo, Tag
from .rtmp_player import RtmpPlayer

_RENDITION = Rendition(pace="live")
_PORTS = {"rtmp": 1935, "rtmps": 443}
_READ_BYTES = 1 << 18
_KEYFRAME_PATIENCE = 3  # times the timeout: servers hold video back until its next keyframe


async def read_flv(source: Source, sink: Sink) -> None:
    stream = FlvStream()
    async with HttpClient(source) as client, AsyncExitStack() as stack:
        async with deadline(source.timeout_s, "the stream"):
            reply = await stack.enter_async_context(client.open(source.url, "the stream"))

        async def receive() -> list[Tag] | None:
            data = await reply.read_some()
            return stream.feed(data) if data else None

        await _relay(receive, source, sink)


async def read_rtmp(source: Source, sink: Sink) -> None:
    url = urlsplit(source.url)
    host, port = url.hostname or "", url.port or _PORTS[url.scheme]
    peer = host_and_port(host, port)
    player = RtmpPlayer(source)

    async def receive() -> list[Tag] | None:
        if player.ended:
            return None
        try:
            if output := player.take_output():
                writer.write(output)
                await writer.drain()
            data = await reader.read(_READ_BYTES)
        except OSError as error:
            raise network_error(error, peer) from None
        if not data and not player.playing:
            raise SourceError(f"{peer} closed the connection: check the port and the application's name")
        return player.feed(data) if data else None

    open_on = partial(asyncio.open_connection, limit=_READ_BYTES)
    reader, writer = await connect(open_on, host, port, source, tls=url.scheme == "rtmps")
    try:
        await _relay(receive, source, sink)
    finally:
        writer.transport.abort()


async def _relay(receive: Callable[[], Awaitable[list[Tag] | None]], source: Source, sink: Sink) -> None:
    """Pass frames on until `receive` gives None. Only video holds off the deadline."""
    loop = asyncio.get_running_loop()
    video = FlvVideo()
    since = loop.time()
    while True:
        awaits_keyframe = video.is_announced and not video.has_frames
        patience = source.timeout_s * (_KEYFRAME_PATIENCE if awaits_keyframe else 1)
        try:
            async with asyncio.timeout_at(since + patience):
                tags = await receive()
        except TimeoutError:
            raise SourceError(_no_video(video, f"no video came for {patience:.3g} s")) from None
        if tags is None:
            break
        items = [item for tag in tags for item in video.read(tag)]
        if items:
            await sink.send(_RENDITION, items)
            since = loop.time()
    if not video.has_frames:
        raise AnswerError(_no_video(video, "the server ended the stream before any video came"))


def _no_video(video: FlvVideo, reason: str) -> str:
    if video.has_frames or video.is_announced:
        return reason
    if video.has_audio:
        return "the stream holds only audio, and no video"
    return f"{reason}: nothing is published under this name, or access was refused"
