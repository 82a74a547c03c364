"""Our end of a WebRTC connection: it receives, repairs loss as a browser would, and decodes nothing."""

import asyncio
import socket
import time
from contextlib import suppress

from aiortc import RTCBundlePolicy, RTCConfiguration, RTCPeerConnection, RTCSessionDescription
from aiortc.rtp import RtpPacket, unwrap_rtx

from ..datagrams import RECEIVE_BUFFER, Datagram, PacketQueue
from ..rtp.receiver import RtpReceiver
from ..rtp.sdp import parse_sdp
from ..rtp.wrap import sequence_step
from ..transport import AnswerError, SourceError
from . import aiortc_adapter

_KEYFRAME_WAIT_S = 1.0  # most servers send one by themselves, and each request costs all viewers bits
_KEYFRAME_REPEAT_S = 3.0
_CLOSE_WAIT_S = 5.0


class Peer:
    """`loopback` is the address to use as well where the server is on this machine."""

    def __init__(self, loopback: str | None) -> None:
        aiortc_adapter.offer_more_codecs()
        # With no list at all, aiortc would call a public STUN server.
        configuration = RTCConfiguration(iceServers=[], bundlePolicy=RTCBundlePolicy.MAX_BUNDLE)
        self._connection = RTCPeerConnection(configuration)
        self._video = self._connection.addTransceiver("video", "recvonly").receiver
        aiortc_adapter.tap(self._video, self._on_packet, self._on_goodbye)
        if loopback:
            aiortc_adapter.also_gather(self._video, loopback)
        self._settled = asyncio.Event()
        self._connection.on("connectionstatechange", self._on_state)
        self.receiver = RtpReceiver()
        self._queue = PacketQueue()
        self._repairs: dict[int, int] = {}  # the payload type of retransmissions, to that of the video
        self._latest: RtpPacket | None = None
        self._own_drops = 0
        self._has_ended = False
        self._keyframe_due: float | None = None
        self._binding: asyncio.Task[None] | None = None
        self._closing: asyncio.Task[None] | None = None

    async def offer(self) -> str:
        self._connection.addTransceiver("audio", "recvonly")  # some servers refuse an offer without it
        return await self._give(await self._connection.createOffer())

    async def take_answer(self, sdp: str) -> None:
        await self._take(RTCSessionDescription(sdp, "answer"))

    async def answer(self, offer: str) -> str:
        await self._take(RTCSessionDescription(offer, "offer"))
        return await self._give(await self._connection.createAnswer())

    async def connect(self, timeout_s: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._settled.wait(), timeout_s)
        if self._video.transport.state == "failed":
            raise SourceError("the DTLS handshake with the WebRTC server failed")
        if self._connection.connectionState != "connected" and not self._queue:
            raise AnswerError(
                "the WebRTC server answered, but none of its ICE addresses can be reached over UDP"
            )
        for each in aiortc_adapter.sockets(self._video):
            with suppress(OSError):
                each.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)

    async def receive(self, timeout_s: float) -> list[Datagram] | None:
        await self._ask_for_keyframe()
        await self._queue.wait(timeout_s)
        if self._queue.failure:
            raise self._queue.failure
        return self._queue.take() or (None if self._has_ended else [])

    async def close(self) -> None:
        """Goes on if the caller is cancelled: aiortc would keep its sockets and its thread."""
        self._closing = self._closing or asyncio.create_task(self._close())
        await asyncio.shield(self._closing)

    async def _close(self) -> None:
        with suppress(TimeoutError):  # aiortc waits for its own tasks, and one may have died
            async with asyncio.timeout(_CLOSE_WAIT_S):
                if self._binding:
                    await asyncio.gather(self._binding, return_exceptions=True)
                await aiortc_adapter.close(self._connection)

    async def _give(self, description: RTCSessionDescription) -> str:
        """Binds the sockets. aioice forgets those that it has bound when that is cancelled."""
        self._binding = asyncio.create_task(self._connection.setLocalDescription(description))
        await asyncio.shield(self._binding)
        return self._connection.localDescription.sdp

    async def _take(self, description: RTCSessionDescription) -> None:
        parsed = parse_sdp(description.sdp)
        if not parsed.media:
            raise AnswerError(
                "the reply is not a session description (SDP); check that the URL is a WHEP endpoint"
            )
        video = parsed.video()
        if video.is_inactive or not video.formats:
            raise AnswerError(
                "the server sends no video: the stream is audio only, or its codec cannot be read"
            )
        self.receiver = RtpReceiver(video.formats)
        self._repairs = {
            payload_type: int(parameters["apt"])
            for payload_type, parameters in video.parameters.items()
            if parameters.get("apt", "") in map(str, video.formats)
        }
        try:
            await self._connection.setRemoteDescription(description)
        except Exception as error:  # aiortc's parser fails in many ways, and its texts may hold addresses
            raise AnswerError(f"the server's SDP is not usable for WebRTC ({type(error).__name__})") from None
        for other in self._connection.getReceivers():
            if other is not self._video:
                aiortc_adapter.discard(other)

    async def _ask_for_keyframe(self) -> None:
        """WebRTC senders make keyframes only on request, so damage would otherwise last for ever."""
        stream, now = self.receiver.stream, time.monotonic()
        if self._latest is None or (stream and not stream.assembler.needs_keyframe):
            self._keyframe_due = None
        elif self._keyframe_due is None:
            self._keyframe_due = now + _KEYFRAME_WAIT_S
        elif now >= self._keyframe_due:
            self._keyframe_due = now + _KEYFRAME_REPEAT_S
            await aiortc_adapter.request_keyframe(self._video, self._latest.ssrc)

    def _on_packet(self, packet: RtpPacket) -> None:
        latest, dropped = self._latest, 0
        if packet.payload_type not in self._repairs:
            self._latest = packet
            if latest and sequence_step(packet.sequence_number, latest.sequence_number) > 1:
                total = aiortc_adapter.own_drops(self._video)
                dropped, self._own_drops = max(total - self._own_drops, 0), total
        elif latest and len(packet.payload) >= 2:
            packet = unwrap_rtx(packet, self._repairs[packet.payload_type], latest.ssrc)
        else:
            return
        self._queue.put(packet.serialize(), time.monotonic(), dropped)

    def _on_goodbye(self) -> None:
        self._has_ended = True

    def _on_state(self) -> None:
        state = self._connection.connectionState
        if state in ("connected", "failed", "closed"):
            self._settled.set()
        if state == "failed":
            self._queue.fail(SourceError("the WebRTC connection failed"))
        self._has_ended |= state == "closed"
