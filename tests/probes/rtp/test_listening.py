"""Debian's ffmpeg as the sender, over real sockets."""

import asyncio
import socket

import pytest

from gopwatch.probes.rtp import read_rtp
from gopwatch.probes.transport import Source, SourceError
from support import media
from support.net import eventually, free_port
from support.rtp import (
    LossyRelay,
    assert_mos_falls_with_loss,
    count,
    ffmpeg_sender,
    is_listening,
    loss_clip,
    pictures_in,
    pictures_of,
)
from support.sink import RecordingSink


async def played(url, port, clip, frames, **options):
    sink = RecordingSink()
    reading = asyncio.create_task(read_rtp(Source(url=url, timeout_s=60), sink))
    try:
        await eventually(lambda: is_listening(port) or reading.done())
        with ffmpeg_sender(clip, port, speed=8, **options):
            await eventually(lambda: len(sink.frames) >= frames or reading.done())
    finally:
        reading.cancel()
        await asyncio.wait([reading])
    assert reading.cancelled(), reading.exception()
    assert not is_listening(port)
    assert sink.renditions["main"].pace == "live"
    return sink.items["main"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("h264.mp4", {}),
        ("hevc.mp4", {"encoder": "libx265"}),
        ("vp8.webm", {"encoder": "libvpx", "deadline": "realtime"}),
        ("vp9.webm", {"encoder": "libvpx-vp9", "deadline": "realtime"}),
    ],
)
async def test_ffmpegs_stream_is_recognised_without_an_sdp(name, options, tmp_path):
    path, port = media.clip(tmp_path / name, 2, **options), free_port()
    assert pictures_in(await played(f"rtp://127.0.0.1:{port}", port, path, 50)) == pictures_of(path)


async def test_ffmpegs_mpeg_ts_in_rtp(clip):
    port = free_port()
    items = await played(f"rtp://127.0.0.1:{port}", port, clip, 90, muxer="rtp_mpegts")
    assert pictures_in(items)[:85] == pictures_of(clip)[:85]


async def test_parameter_sets_come_from_ffmpegs_sdp(tmp_path):
    path, port, sdp = media.clip(tmp_path / "clip.mp4", 2), free_port(), tmp_path / "stream.sdp"
    with ffmpeg_sender(path, port, speed=100, in_band=False, sdp=sdp) as sender:
        sender.wait()
    assert pictures_in(await played(str(sdp), port, path, 50, in_band=False)) == pictures_of(path)


async def test_parameter_sets_that_are_only_in_an_sdp_not_given_are_named(tmp_path):
    path, port, sink = media.clip(tmp_path / "clip.mp4", 1), free_port(), RecordingSink()
    with ffmpeg_sender(path, port, loop=True, speed=8, in_band=False):
        for _ in range(30):  # until ffmpeg has started
            with pytest.raises(SourceError) as failure:
                await read_rtp(Source(url=f"rtp://127.0.0.1:{port}", timeout_s=1), sink)
            if "parameter sets" in str(failure.value):
                break
    assert "only in the sender's SDP file" in str(failure.value)
    assert not sink.items


async def test_silence_after_media_fails_with_nothing_held_back(packets):
    port, sink = free_port(), RecordingSink()
    reading = asyncio.create_task(read_rtp(Source(url=f"rtp://127.0.0.1:{port}", timeout_s=1), sink))
    await eventually(lambda: is_listening(port))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for each in packets:
            if each.arrival < 0.39:
                sender.sendto(each.data, ("127.0.0.1", port))
    with pytest.raises(SourceError, match="no media for 1 s"):
        await reading
    assert len(sink.frames) == 10


@pytest.mark.parametrize(
    ("query", "reason"),
    [("", "nothing arrived on UDP port 127.0.0.1"), ("?codec=mp3", "takes one of h264, hevc")],
)
async def test_failures_are_named(query, reason):
    with pytest.raises(SourceError, match=reason):
        await read_rtp(Source(url=f"rtp://127.0.0.1:{free_port()}{query}", timeout_s=0.1), RecordingSink())


@pytest.mark.parametrize(
    ("line", "reason"), [("m=video 0 RTP/AVP 33", "gives no port"), ("m=video 5004 RTP/SAVP 33", "encrypted")]
)
async def test_an_sdp_that_cannot_be_listened_to_is_named(line, reason, tmp_path):
    (path := tmp_path / "stream.sdp").write_text(line)
    with pytest.raises(SourceError, match=reason):
        await read_rtp(Source(url=str(path)), RecordingSink())


async def test_loss_on_the_way_is_counted_exactly_and_lowers_mos(tmp_path):
    path = loss_clip(tmp_path)

    async def through_relay(**faults):
        port, sink = free_port(), RecordingSink()
        reading = asyncio.create_task(read_rtp(Source(url=f"rtp://127.0.0.1:{port}", timeout_s=60), sink))
        await eventually(lambda: is_listening(port))
        with (
            LossyRelay(port, port=free_port(), harmed=2500, **faults) as relay,
            ffmpeg_sender(path, relay.port, speed=4, loop=True, packet_size=200),
        ):
            await eventually(lambda: len(sink.frames) >= 90 and count(sink.frames, "packets") > 2550)
        reading.cancel()
        assert count(sink.frames, "packets_lost") == relay.dropped
        return relay.dropped, sink.items["main"][:91]

    await assert_mos_falls_with_loss(through_relay)
