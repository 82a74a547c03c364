# pyright: reportPrivateUsage=false
"""All that reaches into aiortc's and aioice's private parts. A test guards each function.

aiortc's public interface gives only decoded pictures, of codecs that it can decode.
"""

import queue
import socket
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from aiortc import RTCPeerConnection, RTCRtpCodecParameters, RTCRtpReceiver
from aiortc.codecs import CODECS
from aiortc.rtcrtpparameters import RTCRtcpFeedback
from aiortc.rtp import AnyRtcpPacket, RtcpByePacket, RtpPacket

_H264 = {"level-asymmetry-allowed": "1", "packetization-mode": "1"}
_MORE_CODECS: list[tuple[str, dict[str, Any]]] = [
    *(("H264", _H264 | {"profile-level-id": each}) for each in ("4d001f", "64001f", "640c1f")),
    ("H265", {}),
    ("VP9", {"profile-id": "0"}),
    ("VP9", {"profile-id": "2"}),
    ("AV1", {}),
]
_SO_MEMINFO = 55  # Linux's; the drops are the ninth number


def offer_more_codecs() -> None:
    """Nothing is decoded by aiortc, so every codec that we can depacketize may be negotiated."""
    known = CODECS["video"]
    for name, parameters in _MORE_CODECS:
        if any((each.name, each.parameters) == (name, parameters) for each in known):
            continue
        payload_type = max(each.payloadType or 0 for each in known) + 1
        feedback = [RTCRtcpFeedback("nack"), RTCRtcpFeedback("nack", "pli"), RTCRtcpFeedback("goog-remb")]
        known += [
            RTCRtpCodecParameters(f"video/{name}", 90000, None, payload_type, feedback, parameters),
            RTCRtpCodecParameters("video/rtx", 90000, None, payload_type + 1, [], {"apt": payload_type}),
        ]


class _NoDecoding(queue.Queue[Any]):
    """Lets through only the None that ends the decoder's thread."""

    def put(self, item: Any, block: bool = True, timeout: float | None = None) -> None:
        if item is None:
            super().put(item, block, timeout)


def tap(
    receiver: RTCRtpReceiver, on_packet: Callable[[RtpPacket], None], on_goodbye: Callable[[], None]
) -> None:
    """Show each packet to `on_packet`. aiortc still sends NACKs and reports, but decodes nothing."""
    inner: Any = receiver
    handle_rtp, handle_rtcp = receiver._handle_rtp_packet, receiver._handle_rtcp_packet

    async def on_rtp(packet: RtpPacket, arrival_time_ms: int) -> None:
        on_packet(packet)
        await handle_rtp(packet, arrival_time_ms)

    async def on_rtcp(packet: AnyRtcpPacket) -> None:
        if isinstance(packet, RtcpByePacket):
            on_goodbye()
        await handle_rtcp(packet)

    inner._RTCRtpReceiver__decoder_queue = _NoDecoding()
    inner._handle_rtp_packet, inner._handle_rtcp_packet = on_rtp, on_rtcp


def discard(receiver: RTCRtpReceiver) -> None:
    """Drop a track's packets as they come, so that nothing piles up."""
    inner: Any = receiver

    async def ignore(packet: RtpPacket, arrival_time_ms: int) -> None:
        pass

    inner._handle_rtp_packet = ignore


async def request_keyframe(receiver: RTCRtpReceiver, ssrc: int) -> None:
    await receiver._send_rtcp_pli(ssrc)


def also_gather(receiver: RTCRtpReceiver, address: str) -> None:
    """aioice leaves out loopback addresses, and a server on this machine may offer no other."""
    ice = _ice(receiver)
    gather = ice.get_component_candidates

    async def with_address(component: int, addresses: list[str]) -> Any:
        return await gather(component=component, addresses=list(dict.fromkeys([*addresses, address])))

    ice.get_component_candidates = with_address


async def close(connection: RTCPeerConnection) -> None:
    """Where ICE has only just succeeded, aioice would start its endless consent checks after the close."""

    async def no_checks() -> None:
        pass

    for receiver in connection.getReceivers():
        _ice(receiver).query_consent = no_checks
    await connection.close()


def sockets(receiver: RTCRtpReceiver) -> list[socket.socket]:
    return [each.transport.get_extra_info("socket") for each in _ice(receiver)._protocols]


def own_drops(receiver: RTCRtpReceiver) -> int:
    """The packets for which the receiver's sockets had no room; 0 where the system does not tell."""
    total = 0
    for each in sockets(receiver) if sys.platform == "linux" else ():
        with suppress(OSError, struct.error):
            total += struct.unpack("@9I", each.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8]
    return total


def _ice(receiver: RTCRtpReceiver) -> Any:
    return receiver.transport.transport._connection
