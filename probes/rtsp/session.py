"""An RTSP session from DESCRIBE to TEARDOWN."""

import asyncio
import time
from contextlib import ExitStack, suppress

from ..datagrams import Datagram
from ..rtp.live import relay
from ..rtp.packets import is_rtcp
from ..rtp.receiver import RtpReceiver
from ..rtp.sdp import parse_sdp
from ..text import decode_text
from ..transport import Sink, Source, SourceError
from .carriers import Carrier, InterleavedCarrier, UdpCarrier
from .client import Client
from .messages import Message
from .reports import Reporter
from .urls import base_url, control_url, control_urls

_REPORT_INTERVAL_S = 5.0
_GOODBYE_GRACE_S = 0.5  # a BYE may overtake the last packets, or only mark a change of SSRC
_TEARDOWN_WAIT_S = 0.5
_WRONG_URL = (400, 404, 451)
_WRONG_TRANSPORT = (400, 406, 461, 501)


async def read_rtsp(source: Source, sink: Sink) -> None:
    client = Client(source)
    with ExitStack() as resources:
        resources.callback(client.close)
        described = await client.describe()
        description = parse_sdp(decode_text(described.body, errors="replace"))
        video = description.video()
        base = base_url(client.url, described)
        session_url = control_url(base, description.control)
        try:
            tracks = control_urls(client.url, base, video.control)
            reporter = Reporter()
            carrier, track_url = await _set_up(client, source, tracks, reporter, resources)
            session_url = await _play(client, [session_url, client.url, track_url])
            receiver = RtpReceiver(video.formats, program=source.program)
            silence = f"the server accepted PLAY but sent no media in {source.timeout_s:g} s{carrier.hint}"
            playback = _Playback(client, session_url, carrier, receiver, reporter)
            await playback.run(sink, source.timeout_s, silence)
        finally:
            await client.tear_down(session_url, _TEARDOWN_WAIT_S)


async def _set_up(
    client: Client, source: Source, tracks: list[str], reporter: Reporter, resources: ExitStack
) -> tuple[Carrier, str]:
    """By the transport that the user prefers, or else by the other. Under TLS, media never leaves it."""
    prefers_udp = source.rtsp_transport == "udp"
    refusals: list[Message] = []
    for use_udp in (False,) if client.connection.server.tls else (prefers_udp, not prefers_udp):
        udp = await UdpCarrier.open(client.connection.local_address, resources) if use_udp else None
        for track in tracks:
            reply = await client.request("SETUP", track, {"Transport": (udp or InterleavedCarrier).offer})
            if reply.status < 300:
                answer = reply.options("transport")
                if udp and "interleaved" not in answer:
                    udp.aim(client.connection.remote_address, answer, reporter.ssrc)
                    return udp, track
                return InterleavedCarrier(client.connection, answer), track
            refusals.append(reply)
            if reply.status not in _WRONG_URL:
                break
        if refusals[-1].status not in _WRONG_TRANSPORT:
            break
    raise client.refusal(refusals[-1], "SETUP")


async def _play(client: Client, urls: list[str]) -> str:
    """Returns the URL under which the server knows the session."""
    refusals: list[Message] = []
    for url in dict.fromkeys(urls):
        reply = await client.request("PLAY", url, {"Range": "npt=0.000-"})
        if reply.status == 457:  # a live stream that has no time 0
            reply = await client.request("PLAY", url)
        if reply.status < 300:
            return url
        refusals.append(reply)
        if reply.status not in (*_WRONG_URL, 459):
            break
    raise client.refusal(refusals[0], "PLAY")


class _Playback:
    """Keeps a playing session alive, also while the sink makes the media wait."""

    def __init__(
        self, client: Client, url: str, carrier: Carrier, receiver: RtpReceiver, reporter: Reporter
    ) -> None:
        self._client, self._url, self._carrier = client, url, carrier
        self._receiver, self._reporter = receiver, reporter
        self._last_packet_at = 0.0

    async def run(self, sink: Sink, timeout_s: float, silence: str) -> None:
        chores = [asyncio.create_task(self._keep_alive(timeout_s)), asyncio.create_task(self._report())]
        try:
            await relay(self, self._receiver, sink, timeout_s, silence)
        finally:
            for chore in chores:
                chore.cancel()
            await asyncio.wait(chores)

    async def receive(self, timeout_s: float) -> list[Datagram] | None:
        connection, reporter = self._client.connection, self._reporter
        had_failed = connection.failure
        datagrams = await self._carrier.receive(timeout_s)
        for data, arrival, _ in datagrams:
            if is_rtcp(data):
                reporter.take(data, arrival)
            else:
                self._last_packet_at = arrival
        if connection.parser.skipped_bytes:
            self._receiver.notice_once("rtsp_garbage", "the server sends stray bytes between its packets")
        if datagrams and not (had_failed and isinstance(self._carrier, UdpCarrier)):
            return datagrams
        self._read_rtcp()
        goodbye = reporter.goodbye_at
        has_ended = goodbye is not None and self._last_packet_at < goodbye + _GOODBYE_GRACE_S
        if has_ended and (connection.failure or time.monotonic() - (goodbye or 0) > _GOODBYE_GRACE_S):
            return datagrams or None
        if connection.failure and not has_ended:
            raise connection.failure
        return datagrams

    def _read_rtcp(self) -> None:
        for data, arrival, _ in self._carrier.take_rtcp():
            self._reporter.take(data, arrival)

    async def _report(self) -> None:
        with suppress(SourceError):  # `receive` meets the same fault, and raises it
            while True:
                self._read_rtcp()
                self._carrier.send_rtcp(self._reporter.report(self._receiver.stream, time.monotonic()))
                await asyncio.sleep(min(_REPORT_INTERVAL_S, self._client.session_timeout_s / 2))

    async def _keep_alive(self, timeout_s: float) -> None:
        """A refused keep-alive is no outage: only the media tells whether the session lives."""
        client, loop = self._client, asyncio.get_running_loop()
        methods = (
            ["GET_PARAMETER", "OPTIONS"]
            if "GET_PARAMETER" in client.methods
            else ["OPTIONS", "GET_PARAMETER"]
        )
        due = loop.time() + client.session_timeout_s / 2
        while not client.connection.failure:
            await asyncio.sleep(due - loop.time())
            due = loop.time() + client.session_timeout_s / 2
            wait_s = min(timeout_s, client.session_timeout_s / 4)
            if not await self._is_accepted(methods[0], wait_s):
                self._receiver.notice_once(
                    "keep_alive", f"the server does not take {methods[0]} as a keep-alive"
                )
                methods.reverse()
                await self._is_accepted(methods[0], wait_s)

    async def _is_accepted(self, method: str, timeout_s: float) -> bool:
        try:
            return (await self._client.request(method, self._url, timeout_s=timeout_s)).status < 300
        except SourceError:
            return False
