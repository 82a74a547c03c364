"""A WHEP server on aiortc that plays a coded clip as it is. All its traffic stays on loopback."""

import asyncio
from fractions import Fraction

import aioice.ice
import av
from aiohttp import web
from aiortc import (
    AudioStreamTrack,
    MediaStreamTrack,
    RTCBundlePolicy,
    RTCConfiguration,
    RTCPeerConnection,
    RTCRtpSender,
    RTCSessionDescription,
)
from aiortc.rtp import RtcpPsfbPacket, RtpPacket, is_rtcp

from gopwatch.probes.whep.aiortc_adapter import also_gather, close


def keep_ice_on_loopback(monkeypatch):
    """As on a machine with no other interface: both ends then have only the address that they add."""
    monkeypatch.setattr(aioice.ice, "get_host_addresses", lambda **_: [])


class _ClipTrack(MediaStreamTrack):
    kind = "video"

    def __init__(self, clip, speed, done):
        super().__init__()
        self._speed, self._done, self._packets = speed, done, []
        if clip:
            with av.open(str(clip)) as container:
                self._packets = [each for each in container.demux(video=0) if each.size]

    async def recv(self):
        if not self._packets:
            self._done.set()
            await asyncio.Future()
        await asyncio.sleep(Fraction(1, 25) / self._speed)
        return self._packets.pop(0)


class WhepServer:
    """Serves one viewer at a time. `clip` is VP8, or H.264 in Annex B, at 25 frames a second.

    `drops(index, is_repeat)` says which packets of the video are lost on the way.
    """

    def __init__(
        self, clip=None, *, codec="H264", speed=4, audio=False, video=True, drops=None, counter_offer=False
    ):
        self._clip, self._codec, self._speed = clip, codec, speed
        self._audio, self._video, self._drops, self._counter_offer = audio, video, drops, counter_offer
        self.requests, self.dropped, self.keyframe_requests, self.audio_packets = [], set(), 0, 0
        self.location = "session/1"
        self.script = None  # may answer a request in place of the server
        self.played = asyncio.Event()
        self.connection = self.sender = None

    async def __aenter__(self):
        app = web.Application()
        app.router.add_route("*", "/{path:.*}", self._handle)
        self._runner = web.AppRunner(app)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"whep+http://127.0.0.1:{self._runner.addresses[0][1]}/live/whep"
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()  # first, so that no request is still making a connection
        if self.connection:
            await close(self.connection)

    async def _handle(self, request):
        self.requests.append((request.method, request.path, request.headers.get("Authorization")))
        if self.script and (scripted := self.script(request)) is not None:
            return scripted
        if request.method == "POST":
            assert request.content_type == "application/sdp"
            status, sdp = await self._negotiate(await request.text())
            headers = {"Location": self.location} if self.location else {}
            return web.Response(status=status, text=sdp, content_type="application/sdp", headers=headers)
        if request.method == "PATCH":
            await self.connection.setRemoteDescription(RTCSessionDescription(await request.text(), "answer"))
        return web.Response(status=204)

    async def _negotiate(self, offer):
        connection = self.connection = RTCPeerConnection(
            RTCConfiguration([], bundlePolicy=RTCBundlePolicy.MAX_BUNDLE)
        )
        track = _ClipTrack(self._clip, self._speed, self.played)
        video = connection.addTransceiver(track, "sendonly" if self._video else "inactive")
        known = RTCRtpSender.getCapabilities("video").codecs
        video.setCodecPreferences([each for each in known if each.name in (self._codec, "rtx")])
        if self._audio:
            connection.addTransceiver(AudioStreamTrack(), "sendonly")
        self.sender = video.sender
        also_gather(video.receiver, "127.0.0.1")
        self._watch(video.sender)
        if self._counter_offer:
            await connection.setLocalDescription(await connection.createOffer())
            return 406, connection.localDescription.sdp
        await connection.setRemoteDescription(RTCSessionDescription(offer, "offer"))
        await connection.setLocalDescription(await connection.createAnswer())
        return 201, connection.localDescription.sdp

    def _watch(self, sender):
        send, handle, first = sender.transport._send_rtp, sender._handle_rtcp_packet, []

        async def lossy_send(data):
            if not is_rtcp(data):
                packet = RtpPacket.parse(data)
                is_repeat = packet.ssrc == sender._rtx_ssrc
                if is_repeat or packet.ssrc == sender._ssrc:
                    number = int.from_bytes(packet.payload[:2]) if is_repeat else packet.sequence_number
                    first[:] = first or [number]
                    if self._drops and self._drops(index := (number - first[0]) % 2**16, is_repeat):
                        self.dropped.add(index)
                        return
                else:
                    self.audio_packets += 1
            await send(data)

        async def counting_handle(packet):
            self.keyframe_requests += isinstance(packet, RtcpPsfbPacket) and packet.fmt == 1
            await handle(packet)

        sender.transport._send_rtp, sender._handle_rtcp_packet = lossy_send, counting_handle
