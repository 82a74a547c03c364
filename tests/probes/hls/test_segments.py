"""Keys, byte ranges, odd segments, local files, and addresses that serve no playlist."""

import asyncio
import base64
import os
import time

import pytest
from aiohttp import web

from gopwatch.probes.frames import OpaqueMedia, SegmentEnd, Stall, StreamInfo
from gopwatch.probes.hls import segments
from gopwatch.probes.hls.loader import Loader
from gopwatch.probes.transport import SourceError
from support import media
from support.hls import (
    SEGMENT_FRAMES,
    Origin,
    encrypted,
    files_in,
    gop,
    in_turn,
    master,
    number_in,
    numbered_segment,
    playlist,
    read,
    segment,
    serving,
    window,
)
from support.metering import records_of
from support.mpegts import AAC, AUDIO_PID, Muxer
from support.stepped import stepped

KEY, OTHER_KEY = bytes(range(16)), bytes(16)
KEY_TAG = '#EXT-X-KEY:METHOD=AES-128,URI="key",IV=0x07'
SOUND = b"".join(Muxer().tables({AUDIO_PID: AAC}) + Muxer().packets(AUDIO_PID, bytes(2000)))


@stepped
async def test_a_recording_is_stored_reports_progress_and_marks_its_segments():
    shares = []
    async with serving({"/live.m3u8": window(0, 4, ended=True)}) as origin:
        sink = await read(origin.url(), on_progress=shares.append)
    assert sink.renditions["main"].pace == "stored"
    assert shares == [0.25, 0.5, 0.75, 1]
    assert [type(item) for item in sink.items["main"][:: SEGMENT_FRAMES + 1]] == [StreamInfo] + [
        SegmentEnd
    ] * 4
    assert len({frame.position for frame in sink.frames}) == 4 * SEGMENT_FRAMES


@stepped
async def test_a_recording_rides_out_one_failure_and_fails_on_a_missing_segment():
    answers = {"/live.m3u8": window(0, ended=True), "/s1.ts": in_turn(503, segment(1))}
    async with serving(answers) as origin:
        assert (await read(origin.url())).segments() == [0, 1, 2]
        origin.answers["/s1.ts"] = 404
        with pytest.raises(SourceError, match="a segment was not found"):
            await read(origin.url())


@pytest.mark.parametrize("oldest", [404, SOUND], ids=["gone", "sound"])
@stepped
async def test_the_oldest_segment_may_be_useless_on_joining(oldest):
    async with serving({"/s0.ts": oldest}) as origin:
        sink = await read(origin.url(), seconds=1)
    assert sink.segments() == [1, 2]


@pytest.mark.parametrize("honours_ranges", [True, False])
async def test_byte_ranges(tmp_path, honours_ranges):
    (tmp_path / "all.ts").write_bytes(data := b"".join(segment(number) for number in range(3)))
    size = len(segment(0))
    entries = [f"#EXT-X-BYTERANGE:{size}@{size}", "all.ts", f"#EXT-X-BYTERANGE:{size}", "all.ts"]
    answers = {
        "/live.m3u8": playlist(entries, ended=True),
        "*": files_in(tmp_path) if honours_ranges else data,
    }
    async with serving(answers) as origin:
        assert (await read(origin.url())).segments() == [1, 2]
    assert origin.requests[-1].headers["Range"] == f"bytes={2 * size}-{3 * size - 1}"


@stepped
async def test_keys_that_rotate_come_inline_or_change_under_one_name():
    inline = (
        f'#EXT-X-KEY:METHOD=AES-128,URI="data:text/plain;base64,{base64.b64encode(KEY).decode()}",IV=0x07'
    )
    answers = {
        "/live.m3u8": playlist([KEY_TAG, 0, 1, 2, inline, 3, "#EXT-X-KEY:METHOD=NONE", 4], ended=True),
        "/key": in_turn(KEY, OTHER_KEY + b"\n"),
        "/s1.ts": encrypted(segment(1), OTHER_KEY, 7),
        "/s2.ts": segment(2),
        "/s4.ts": segment(4),
        "*": lambda request: encrypted(numbered_segment(request), KEY, 7),
    }
    async with serving(answers) as origin:
        assert [frame.data for frame in (await read(origin.url())).frames] == gop() * 5


@pytest.mark.parametrize(
    "tag",
    [
        '#EXT-X-KEY:METHOD=SAMPLE-AES,URI="key"',
        '#EXT-X-KEY:METHOD=AES-128,URI="skd://asset"',
        '#EXT-X-KEY:METHOD=SAMPLE-AES-CTR,URI="key",KEYFORMAT="urn:uuid:edef8ba9-79d6-4ace-a3c8-27dcd51d21ed"',
    ],
)
@stepped
async def test_drm_is_measured_by_size_and_is_no_outage(tag):
    def live(request):
        first = int(origin.now // 2)
        return playlist([tag, *range(first, first + 3)], first)

    async with serving({"/live.m3u8": live, "*": b"\x55" * 50_000}) as origin:
        sink = await read(origin.url(), seconds=15)
    assert len(sink.of(OpaqueMedia)) >= 9
    assert not sink.of(Stall)
    assert not origin.times("/key")
    assert {(record.kbps, *record.flags) for record in records_of(sink.items["main"])} == {(200, "encrypted")}


@stepped
async def test_a_picture_in_front_of_a_segment_and_tables_in_an_init_section():
    answers = {
        "/live.m3u8": playlist(['#EXT-X-MAP:URI="init.ts"', 0, 1], ended=True),
        "/init.ts": segment(0)[:376],
        "*": lambda request: b"\x89PNG" + bytes(9000) + numbered_segment(request)[376:],
    }
    async with serving(answers) as origin:
        assert [frame.data for frame in (await read(origin.url())).frames] == gop() * 2


@stepped
async def test_video_that_vanishes_from_a_live_stream_is_a_stall():
    answers = {"*": lambda request: SOUND if 4 <= number_in(request) < 10 else numbered_segment}
    async with serving(answers) as origin:
        sink = await read(origin.url(), seconds=25)
    assert sink.segments()[:6] == [0, 1, 2, 3, 10, 11]
    assert sink.stalled_s == pytest.approx(12)
    assert all("video" in stall.reason for stall in sink.of(Stall))


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"/live.m3u8": 404}, r"the playlist was not found \(HTTP 404"),
        ({"/live.m3u8": 401}, "login for the playlist is missing or was refused"),
        ({"/live.m3u8": "<html><body>Welcome"}, "HTML page, not a playlist"),
        ({"/live.m3u8": master({"a": 'CODECS="mp4a.40.2"'})}, "audio only"),
        ({"/live.m3u8": "#EXTM3U\n"}, "lists no segment"),
        ({"/live.m3u8": playlist([], ended=True)}, "lists no segment"),
        ({"*": SOUND}, "audio only"),
        ({"*": b"ID3\4" + bytes(500)}, "audio only"),
        ({"*": "WEBVTT\n"}, "subtitles"),
        ({"*": 403}, "access to a segment was refused"),
        ({"*": "nonsense"}, "neither MPEG-TS nor MP4"),
        ({"*": b"\0\0\0\x08moof"}, "MP4"),
        ({"/live.m3u8": playlist([KEY_TAG, 0]), "/key": "denied"}, "the key has 6 bytes"),
        ({"/live.m3u8": playlist([KEY_TAG, 0]), "/key": KEY, "*": bytes(4096)}, "cannot be decrypted"),
        ({"/live.m3u8": playlist([f"#EXT-X-BYTERANGE:{1 << 30}@0", 0])}, "limit of 128 MB"),
        ({"/live.m3u8": playlist(["#EXT-X-BYTERANGE:900000@0", 0])}, "shorter than its byte range"),
        ({"/live.m3u8": playlist(["http://[bad/s0.ts"])}, "not a valid URL"),
    ],
)
@stepped
async def test_a_stream_that_cannot_start_names_the_cause(answers, message):
    async with serving(answers) as origin:
        with pytest.raises(SourceError, match=message) as raised:
            await read(origin.url("/live.m3u8?token=hunter2"))
    assert "hunter2" not in str(raised.value)


@stepped
async def test_a_segment_with_too_many_frames_is_refused(monkeypatch):
    monkeypatch.setattr(segments, "MAX_SEGMENT_FRAMES", 5)
    async with serving({}) as origin:
        with pytest.raises(SourceError, match="more than 5 frames"):
            await read(origin.url())


@pytest.mark.parametrize("place", ["segment", "variant", "key", "init"])
@pytest.mark.parametrize("form", ["file://{}", "FILE:{}", "{}"])
@stepped
async def test_a_remote_playlist_cannot_name_a_local_file(tmp_path, place, form):
    contents = {"segment": segment(0), "variant": window(0, ended=True).encode(), "key": KEY, "init": b"x"}
    (tmp_path / "local").write_bytes(contents[place])
    (tmp_path / "s0.ts").write_bytes(segment(0))
    uri = form.format(tmp_path / "local")
    text = {
        "segment": playlist([uri], ended=True),
        "variant": master({uri: "BANDWIDTH=1"}),
        "key": playlist([f'#EXT-X-KEY:METHOD=AES-128,URI="{uri}"', 0], ended=True),
        "init": playlist([f'#EXT-X-MAP:URI="{uri}"', 0], ended=True),
    }[place]
    async with serving({"/live.m3u8": text}) as origin:
        with pytest.raises(SourceError, match=r"not http:// or https://|HTTP 404"):
            await read(origin.url())


async def test_local_files_with_awkward_names(tmp_path):
    (tmp_path / "in").mkdir()
    for number, name in enumerate(["50% #1.ts", "a b.ts", "in/c.ts"]):
        (tmp_path / name).write_bytes(segment(number))
    (tmp_path / "v.m3u8").write_text(playlist(["50% #1.ts", "a%20b.ts?token=1", "in\\c.ts"], ended=True))
    (tmp_path / "in/master.m3u8").write_text(master({"../v.m3u8": "BANDWIDTH=1"}))
    assert (await read(tmp_path / "in/master.m3u8")).segments() == [0, 1, 2]
    with pytest.raises(SourceError, match="there is no file"):
        await read(tmp_path / "absent.m3u8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
async def test_a_local_playlist_finds_its_files_in_any_encoding(tmp_path, encoding):
    (tmp_path / "télé.ts").write_bytes(segment(0))
    (tmp_path / "v.m3u8").write_text(playlist(["télé.ts"], ended=True), encoding, newline="\r\n")
    assert (await read(tmp_path / "v.m3u8")).segments() == [0]


async def test_an_old_local_playlist_without_end_tag_is_read_whole(tmp_path):
    for number in range(6):
        (tmp_path / f"s{number}.ts").write_bytes(segment(number))
    (path := tmp_path / "cut.m3u8").write_text(window(0, 6))
    os.utime(path, (0, 0))
    assert (await read(path)).segments() == list(range(6))


async def test_a_step_of_the_clock_does_not_end_a_local_playlist_that_is_live(tmp_path, monkeypatch):
    (path := tmp_path / "live.m3u8").write_text(window(0))
    loader, wall = Loader(None, 10), time.time
    assert not (await loader.playlist(str(path))).ended
    monkeypatch.setattr(time, "time", lambda: wall() + 3600)
    assert not (await loader.playlist(str(path))).ended


@stepped
async def test_an_endless_transport_stream_that_loses_its_video_is_given_up():
    async def stuffing(request):
        response = web.StreamResponse()
        await response.prepare(request)
        await response.write(segment(0))
        while True:
            await response.write((b"\x47\x1f\xff\x10" + bytes(184)) * 7)
            await asyncio.sleep(0.25)

    async with Origin({"/tv": stuffing}) as origin:
        with pytest.raises(SourceError, match="goes on, but holds no video"):
            await read(origin.url("/tv"), seconds=20, timeout_s=5)


@stepped
async def test_an_endless_transport_stream():
    async def endless(request):
        response, muxer = web.StreamResponse(), Muxer()
        await response.prepare(request)
        for number in range(100):
            await response.write(segment(number, muxer=muxer))
            await asyncio.sleep(2)

    async with Origin({"/tv": endless}) as origin:
        sink = await read(origin.url("/tv"), seconds=45, timeout_s=5)
    assert sink.renditions["main"].pace == "live"
    assert sink.segments() == list(range(23))


@pytest.mark.parametrize("muxer", ["mpegts", "mp4", "matroska", "flv"])
async def test_a_media_file_in_place_of_a_playlist(tmp_path, muxer):
    media.clip(tmp_path / "clip", 1, width=96, height=64, muxer=muxer)
    async with Origin({"*": files_in(tmp_path)}) as origin:
        assert len((await read(origin.url("/clip"))).frames) == 25
