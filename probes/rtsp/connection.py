"""One TCP connection to an RTSP server: requests, their replies, and the packets in between."""

import asyncio
import time
from collections.abc import Mapping
from functools import partial
from typing import Self, cast

from ..connecting import connect
from ..datagrams import Datagram, PacketQueue
from ..transport import AnswerError, Source, SourceError
from .messages import Interleaved, Message, MessageParser, serialize
from .urls import Server

_MAX_UNSENT_BYTES = 256 << 10


class Connection(asyncio.Protocol):
    def __init__(self, server: Server) -> None:
        self.server = server
        self.parser = MessageParser()
        self.hung_up_after_reply = False
        self._transport: asyncio.Transport
        self._cseq = 0
        self._reply: asyncio.Future[Message | None] | None = None
        self._has_spoken = False
        self._queue = PacketQueue()

    @classmethod
    async def open(cls, server: Server, source: Source) -> Self:
        open_on = partial(asyncio.get_running_loop().create_connection, lambda: cls(server))
        _, connection = await connect(open_on, server.host, server.port, source, tls=server.tls)
        return connection

    @property
    def failure(self) -> SourceError | None:
        return self._queue.failure

    @property
    def local_address(self) -> str:
        return self._transport.get_extra_info("sockname")[0]

    @property
    def remote_address(self) -> str:
        return self._transport.get_extra_info("peername")[0]

    async def request(self, method: str, url: str, headers: Mapping[str, str], timeout_s: float) -> Message:
        """One at a time. The deadline is for the whole reply, however its bytes drip."""
        self._reply = asyncio.get_running_loop().create_future()
        self.send_request(method, url, headers)
        try:
            async with asyncio.timeout(timeout_s):
                reply = None if self.failure else await self._reply
        except TimeoutError:
            raise SourceError(f"{self.server} did not answer {method} in {timeout_s:g} s") from None
        if reply is None:
            raise self.failure or SourceError(f"{self.server} closed the connection")
        return reply

    def send_request(self, method: str, url: str, headers: Mapping[str, str]) -> None:
        self._cseq += 1
        self.write(serialize(f"{method} {url} RTSP/1.0", {"CSeq": str(self._cseq), **headers}))

    def write(self, data: bytes) -> None:
        if self._transport.is_closing():
            return
        self._transport.write(data)
        if self._transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            self._fail(SourceError(f"{self.server} no longer reads what is sent to it"))

    async def receive(self, timeout_s: float) -> list[Datagram]:
        """The interleaved packets that have come. Only the video is set up, so channels do not matter."""
        await self._queue.wait(timeout_s)
        if self._queue.is_half_full and not self._transport.is_closing():
            self._transport.resume_reading()
        return self._queue.take()

    def close(self) -> None:
        # `close` would wait for ever on a server that does not read.
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.hung_up_after_reply = self._has_spoken and self.failure is None
        reason = f"{self.server} closed the connection"
        if not self._has_spoken and not self.server.tls:
            reason += " without a reply; it may not speak RTSP, or need rtsps://"
        self._fail(SourceError(reason))

    def data_received(self, data: bytes) -> None:
        if not self._has_spoken and data.startswith((b"HTTP/", b"<")):
            self._fail(AnswerError(f"{self.server} is a web server, not an RTSP server; check the port"))
            return
        self._has_spoken = True
        arrival = time.monotonic()
        try:
            found = self.parser.feed(data)
        except SourceError as error:
            self._fail(error)
            return
        for each in found:
            if isinstance(each, Interleaved):
                self._queue.put(each.data, arrival)
            else:
                self._take_message(each)
        if self.failure:
            self._fail(self.failure)
        elif self._queue.is_half_full:
            self._transport.pause_reading()  # TCP makes the server wait, so nothing is dropped here

    def _take_message(self, message: Message) -> None:
        if message.method:
            self._answer(message)
            return
        # Cameras get CSeq wrong, mostly in errors. Only a success that names an earlier request is late.
        is_late = message.status < 300 and 0 < (message.cseq or 0) < self._cseq
        if message.status >= 200 and not is_late and self._reply and not self._reply.done():
            self._reply.set_result(message)

    def _answer(self, request: Message) -> None:
        self.write(serialize("RTSP/1.0 200 OK", {"CSeq": str(request.cseq or 0)}))
        if request.method in ("TEARDOWN", "REDIRECT"):
            self._fail(AnswerError(f"{self.server} ended the session with {request.method}"))

    def _fail(self, error: SourceError) -> None:
        self._queue.fail(error)
        self._transport.abort()
        if self._reply and not self._reply.done():
            self._reply.set_result(None)
