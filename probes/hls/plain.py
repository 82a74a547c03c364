"""An HTTP address that serves media itself, where a playlist was expected."""

import asyncio
import tempfile
from dataclasses import replace

from ..container import read_file
from ..http import Reply, too_large
from ..mpegts import TsDemuxer
from ..transport import LEFT_OVER, AnswerError, Rendition, Sink, Source, SourceError

MAX_FILE_BYTES = 2048 << 20

_DEMUXED_ON_THE_LOOP = 32 << 10  # bytes; below this a thread costs more than the demuxing
_SLOWEST_BYTES_PER_S = 1000
_LONGEST_WAIT_S = 0.25  # that counts, of one read: any more, and we may have been held up ourselves


async def read_ts(source: Source, sink: Sink, reply: Reply, head: bytes) -> None:
    """A reply of known length is a file, and any other is live."""
    length = reply.length
    rendition = Rendition(pace="stored" if length else "live")
    demuxer = TsDemuxer(source.program)
    body = _Body(reply, head, source.timeout_s)
    last_video_s = 0.0
    while chunk := await body.read():
        small = len(chunk) <= _DEMUXED_ON_THE_LOOP
        if items := demuxer.feed(chunk) if small else await asyncio.to_thread(demuxer.feed, chunk):
            await sink.send(rendition, items)
            last_video_s = body.waited_s
        elif not length and body.waited_s - last_video_s > source.timeout_s:
            await sink.send(LEFT_OVER, demuxer.flush())  # names the cause, if there never was video
            raise AnswerError("the stream goes on, but holds no video")
        if source.on_progress and length:
            source.on_progress(body.size / length)
    await sink.send(rendition if length else LEFT_OVER, demuxer.flush())


async def read_download(source: Source, sink: Sink, reply: Reply, head: bytes) -> None:
    """Other containers may have their index at the end, so they are read from a temporary file."""
    if reply.length is None:
        raise AnswerError("this is an endless stream that is not MPEG-TS, FLV or HLS, and cannot be read")
    if reply.length > MAX_FILE_BYTES:
        raise too_large("the file", MAX_FILE_BYTES)
    body = _Body(reply, head, source.timeout_s)
    try:
        with tempfile.NamedTemporaryFile(prefix="gopwatch-") as file:
            while chunk := await body.read():
                await asyncio.to_thread(file.write, chunk)
            await asyncio.to_thread(file.flush)
            await read_file(replace(source, url=file.name), sink)
    except OSError as error:
        raise SourceError(
            f"the file cannot be stored for reading: {error.strerror}", local_fault=True
        ) from None


class _Body:
    """A body that may be endless, so that it has a lowest rate in place of a deadline."""

    def __init__(self, reply: Reply, head: bytes, timeout_s: float) -> None:
        self._reply, self._head = reply, head
        self._now = asyncio.get_running_loop().time
        self._allowance_s = self._most_s = 2 * timeout_s
        self.size = 0
        self.waited_s = 0.0

    async def read(self) -> bytes:
        began = self._now()
        chunk, self._head = self._head or await self._reply.read_some(), b""
        self.size += len(chunk)
        elapsed_s = self._now() - began
        self.waited_s += min(elapsed_s, _LONGEST_WAIT_S)
        earned_s = len(chunk) / _SLOWEST_BYTES_PER_S - elapsed_s
        self._allowance_s = min(self._allowance_s + earned_s, self._most_s)
        if self._allowance_s < 0:
            raise SourceError("the server sends too slowly for this to be video")
        return chunk
