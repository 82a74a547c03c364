import asyncio
import socket
import struct
from contextlib import asynccontextmanager, suppress

import pytest

from gopwatch.probes import datagrams
from gopwatch.probes.transport import Source, SourceError
from gopwatch.probes.udp import read_udp
from support import media, needs
from support.mpegts import AAC, AUDIO_PID, H264, Muxer, pat, picture, pmt
from support.net import eventually, free_port
from support.sink import RecordingSink
from support.stepped import stepped

PICTURES = [picture(number, 2500) for number in range(20)]  # of 14 packets each


def in_datagrams(packets):
    return [b"".join(packets[at : at + 7]) for at in range(0, len(packets), 7)]


def stream(pictures=PICTURES):
    muxer = Muxer()
    return in_datagrams(muxer.tables() + muxer.frames(pictures))


def send(port, payloads, host="127.0.0.1"):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        for payload in payloads:
            sender.sendto(payload, (host, port))


@asynccontextmanager
async def listening(url):
    """Leaving it waits for the silence that ends the transport."""
    sink = RecordingSink()
    reading = asyncio.create_task(read_udp(Source(url=url), sink))
    await asyncio.sleep(0.5)
    yield sink
    with pytest.raises(SourceError, match=r"no packets have arrived on .* for 10 s"):
        await reading


@pytest.mark.parametrize("header", [b"", b"\x80\x21" + bytes(10), b"\x91\x21" + bytes(16) + b"\0\1abcd"])
@stepped
async def test_frames_and_loss_with_and_without_rtp(header):
    port, payloads = free_port(), stream()
    del payloads[11]
    async with listening(f"udp://127.0.0.1:{port}") as sink:
        send(port, [header + payload for payload in payloads])
    assert sink.renditions["main"].pace == "live"
    assert sink.renditions["main"].held_back, "the last frame comes out only after the silence"
    assert [frame.data for frame in sink.frames if not frame.incomplete] == PICTURES[:5] + PICTURES[6:]
    assert sum(frame.packets_lost for frame in sink.frames) == 7


@stepped
async def test_two_multicast_groups_on_one_port():
    port = free_port()
    async with (
        listening(f"udp://239.255.77.1:{port}?interface=127.0.0.1") as first,
        listening(f"udp://239.255.77.2:{port}?interface=127.0.0.1") as second,
    ):
        send(port, stream(PICTURES[:10]), "239.255.77.1")
        send(port, stream(PICTURES[10:]), "239.255.77.2")
    assert [frame.data for frame in first.frames + second.frames] == PICTURES


@stepped
async def test_the_program_in_the_address():
    port, muxer = free_port(), Muxer()
    packets = muxer.table(0, pat({1: 0x20, 2: 0x21}))
    packets += muxer.table(0x20, pmt({0x30: H264}, 1)) + muxer.table(0x21, pmt({0x31: H264}, 2))
    packets += muxer.frames(PICTURES[:5], pid=0x30) + muxer.frames(PICTURES[5:9], pid=0x31)
    async with listening(f"udp://127.0.0.1:{port}?program=2") as sink:
        send(port, in_datagrams(packets))
    assert [frame.data for frame in sink.frames] == PICTURES[5:9]
    with pytest.raises(SourceError, match="must be a number"):
        await read_udp(Source(url=f"udp://127.0.0.1:{port}?program=two"), sink)


@stepped
async def test_what_our_own_queue_drops_is_not_the_channels_loss(monkeypatch):
    monkeypatch.setattr(datagrams, "MAX_QUEUED_BYTES", 20_000)
    port, payloads = free_port(), stream()
    async with listening(f"udp://127.0.0.1:{port}") as sink:
        send(port, payloads[:30])
        await asyncio.sleep(1)
        send(port, payloads[30:])
    dropped = sum(frame.packets_dropped or 0 for frame in sink.frames)
    assert dropped > 0
    assert dropped + sum(frame.packets for frame in sink.frames) == 20 * 14
    assert not any(frame.packets_lost for frame in sink.frames)


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (b"".join(Muxer().tables({AUDIO_PID: AAC}) * 3), "audio only"),
        (b"".join(Muxer().tables() * 3), "hold no video"),
        (struct.pack("!BB", 0x80, 96) + bytes(900), "not an MPEG transport stream"),
    ],
    ids=["audio", "tables", "rtp"],
)
@stepped
async def test_packets_without_video_name_the_cause(payload, message):
    port = free_port()
    reading = asyncio.create_task(read_udp(Source(url=f"udp://127.0.0.1:{port}"), RecordingSink()))
    for _ in range(100):
        await asyncio.sleep(0.2)
        send(port, [payload])
    with pytest.raises(SourceError, match=message):
        reading.result()


async def test_a_stream_from_ffmpeg(tmp_path):
    port, sink = free_port(), RecordingSink()
    clip = media.clip(tmp_path / "clip.mp4", 1, width=160, height=96)
    reading = asyncio.create_task(read_udp(Source(url=f"udp://127.0.0.1:{port}", timeout_s=60), sink))
    command = [
        "-v",
        "error",
        "-nostdin",
        "-re",
        "-stream_loop",
        "-1",
        "-i",
        clip,
        "-c",
        "copy",
        "-f",
        "mpegts",
    ]
    ffmpeg = await asyncio.create_subprocess_exec(
        needs.program("ffmpeg"), *command, f"udp://127.0.0.1:{port}"
    )
    try:
        await eventually(lambda: len(sink.frames) >= 30)
    finally:
        ffmpeg.kill()
        await ffmpeg.wait()
        reading.cancel()
        with suppress(asyncio.CancelledError):
            await reading
    first = sink.frames[0].dts
    assert [frame.dts - first for frame in sink.frames[:30]] == pytest.approx([n / 25 for n in range(30)])
    assert not any(frame.packets_lost for frame in sink.frames)
