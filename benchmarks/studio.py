"""Live channels of every transport on loopback, which keep count of what they send and misbehave on cue.

Every GOP carries its number as the length of an SEI message, so `bytes_i` of a stored record tells which
GOP it was, whatever gopwatch makes of its time and position.
"""

import asyncio
import io
import itertools
import random
import socket
import sys
import threading
import time
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import av
from aiohttp import web

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support import media
from support.hls import master, playlist
from support.mpegts import Muxer
from support.net import free_port
from support.rtp import rtp
from support.rtsp import Camera

FPS, GOP_S = 25, 2
GOP_FRAMES = FPS * GOP_S
TRANSPORTS = ("hls", "rtsp", "rtp", "udp")
MOODS = ("silent", "refusing", "garbage", "lossy", "restarted", "resized", "starved", "frozen")
NUMBERS = 4000  # GOP numbers wrap here, after two hours
_LISTED = 20  # segments: a restart of the collector fits into a playlist
_PAYLOAD_BYTES = 1200
_START = b"\0\0\1"


@cache
def _frames(look):
    """One GOP, as the NAL units of each frame."""
    width, height = (256, 144) if look == "resized" else (320, 180)
    pictures = list(media.moving_pictures(GOP_FRAMES, width, height))
    options = {"tune": "zerolatency", "sc_threshold": "0", "qp": "48" if look == "starved" else "22"}
    with av.open(io.BytesIO(), "w", format="h264") as output:
        stream = output.add_stream("libx264", rate=FPS, options=options)
        stream.width, stream.height, stream.thread_count = width, height, 1
        packets = []
        for index, picture in enumerate(pictures[:1] * GOP_FRAMES if look == "frozen" else pictures):
            frame = av.VideoFrame.from_ndarray(picture, format="rgb24")
            frame.pts = index
            packets += stream.encode(frame)
    units = ([unit.rstrip(b"\0") for unit in bytes(packet).split(_START)[1:]] for packet in packets)
    return [[unit for unit in frame if unit[0] & 31 != 6] for frame in units]  # without x264's own SEI


def _numbered_gop(number, mood=None):
    (*sets, picture), *rest = _frames(mood if mood in ("resized", "starved", "frozen") else None)
    size = 16 + number % NUMBERS
    stamp = b"\x06\x05" + b"\xff" * (size // 255) + bytes([size % 255]) + b"g" * size + b"\x80"
    return [[*sets, stamp, picture], *rest]


@cache
def _numbers_by_size():
    keyframes = (_numbered_gop(number)[0][-2:] for number in range(NUMBERS))
    return {sum(4 + len(unit) for unit in units): number for number, units in enumerate(keyframes)}


def number_of(bytes_i):
    """Which GOP of a well-behaved channel has a keyframe of this size. None if none has."""
    return _numbers_by_size().get(bytes_i)


def _annex_b(units):
    return b"".join(b"\0" + _START + unit for unit in [b"\x09\xf0", *units])


def _payloads(units):
    for unit in units:
        if len(unit) <= _PAYLOAD_BYTES:
            yield unit
            continue
        for at in range(1, len(unit), _PAYLOAD_BYTES):
            edges = (at == 1) << 7 | (at + _PAYLOAD_BYTES >= len(unit)) << 6
            yield bytes([unit[0] & 0xE0 | 28, edges | unit[0] & 31]) + unit[at : at + _PAYLOAD_BYTES]


@dataclass(eq=False)
class Channel:
    name: str
    transport: str
    started: float
    url: str = ""
    mood: str | None = None
    base: int = 0  # the GOP at which its encoder last started
    chance: random.Random = field(default_factory=lambda: random.Random(0))

    def ends(self, number):
        """When that GOP is complete."""
        return self.started + (number + 1) * GOP_S

    def under_way(self, moment=None):
        return int(((moment or time.time()) - self.started) // GOP_S)

    def turn(self, mood):
        self.mood = mood
        if mood == "restarted":
            self.base = self.under_way() - 3

    def spoil(self, data):
        """What goes on the wire in this mood, or None."""
        if self.mood in ("silent", "refusing") or (self.mood == "lossy" and self.chance.random() < 0.05):
            return None
        return data[:12] + self.chance.randbytes(len(data[12:])) if self.mood == "garbage" else data

    async def frames(self):
        """In real time from now: each frame's 90 kHz timestamp and NAL units."""
        gop = _numbered_gop(self.under_way(), self.mood)
        for index in itertools.count(int((time.time() - self.started) * FPS) + 1):
            await asyncio.sleep(self.started + index / FPS - time.time())
            number, place = divmod(index, GOP_FRAMES)
            if place == 0:
                gop = _numbered_gop(number, self.mood)
            yield (index - self.base * GOP_FRAMES) * 90_000 // FPS, gop[place]


async def _send_rtp(channel, send):
    sequence = itertools.count()
    async for stamp, units in channel.frames():
        payloads = list(_payloads(units))
        for place, payload in enumerate(payloads, 1):
            packet = rtp(next(sequence), stamp, payload, marker=place == len(payloads), ssrc=channel.base + 1)
            if data := channel.spoil(packet):
                send(data)


async def _send_ts(channel, send):
    muxer = Muxer()
    async for stamp, units in channel.frames():
        packets = muxer.tables() + muxer.frames([_annex_b(units)], stamp)
        for at in range(0, len(packets), 7):
            if data := channel.spoil(b"".join(packets[at : at + 7])):
                send(data)


class _Camera(Camera):
    def __init__(self, channel):
        super().__init__(script=self._script)
        self._channel = channel

    def _script(self, _request):
        self.requests.clear()
        if self._channel.mood == "refusing":
            raise ConnectionResetError

    async def _play(self):
        writer = self.writer

        def send(data):
            if writer.is_closing():
                raise ConnectionResetError
            writer.write(b"$\0" + len(data).to_bytes(2) + data)

        self._client_port = None
        with suppress(ConnectionResetError):
            await _send_rtp(self._channel, send)


class Studio:
    """Runs on a thread of its own. A `ladder` is HLS with two renditions."""

    def __init__(self):
        self.channels = {}
        self._loop = asyncio.new_event_loop()
        self._held = {}
        self._started = time.time() - _LISTED * GOP_S
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.origin = f"http://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._call(self._serve_hls())
        return self

    def __exit__(self, *_):
        for name in list(self.channels):
            self.close(name)

    def open(self, name, transport):
        out_of_phase = len(self.channels) * 0.618 % 1 * GOP_S
        channel = self.channels[name] = Channel(name, transport, self._started - out_of_phase)
        self._call(self._go_on_air(channel))
        return channel

    def close(self, name):
        self._call(self._held.pop(name).aclose())
        del self.channels[name]

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _go_on_air(self, channel):
        held = self._held[channel.name] = AsyncExitStack()
        if channel.transport in ("hls", "ladder"):
            channel.url = f"{self.origin}/{channel.name}/{channel.transport}.m3u8"
        elif channel.transport == "rtsp":
            channel.url = (await held.enter_async_context(_Camera(channel))).url
        else:
            address = ("127.0.0.1", free_port())
            udp = held.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            sender = _send_rtp if channel.transport == "rtp" else _send_ts
            held.callback(asyncio.create_task(sender(channel, lambda data: udp.sendto(data, address))).cancel)
            channel.url = f"{channel.transport}://127.0.0.1:{address[1]}"

    async def _serve_hls(self):
        runner = web.ServerRunner(web.Server(self._answer, handler_cancellation=True, access_log=None))
        await runner.setup()
        await web.SockSite(runner, self._listener).start()

    async def _answer(self, request):
        _, name, file = request.path.split("/")
        channel = self.channels.get(name)
        if channel is None or channel.mood == "refusing":
            return web.Response(status=503 if channel else 404)
        while channel.mood == "silent":
            await asyncio.sleep(0.5)
        if file == "ladder.m3u8":
            rungs = {"hls.m3u8": "BANDWIDTH=900000,RESOLUTION=320x180"}
            return web.Response(text=master(rungs | {"low.m3u8": "BANDWIDTH=300000,RESOLUTION=256x144"}))
        if file.endswith(".m3u8"):
            numbers = range(max(channel.base, channel.under_way() - _LISTED), channel.under_way())
            names = [f"{file[:3]}-{channel.base}-{number}.ts" for number in numbers]
            return web.Response(text=playlist(names, numbers[0] - channel.base))
        rung, base, number = file.removesuffix(".ts").split("-")
        gop, muxer = _numbered_gop(int(number), "resized" if rung == "low" else channel.mood), Muxer()
        first = (int(number) - int(base)) * GOP_S * 90_000
        packets = muxer.tables() + muxer.frames(map(_annex_b, gop), first, 90_000 // FPS)
        return web.Response(body=b"".join(channel.spoil(packet) or b"" for packet in packets))
