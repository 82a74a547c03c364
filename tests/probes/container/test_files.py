import asyncio
import json
import os
import random
import socket
import subprocess

import psutil
import pytest

from gopwatch.probes.container import read_file, read_fragment
from gopwatch.probes.frames import OpaqueMedia, StreamInfo
from gopwatch.probes.transport import Source, SourceError
from support import media, needs
from support.net import eventually
from support.sink import RecordingSink

TONE = "-f lavfi -i sine=d=2"
ENCRYPT = f"-encryption_scheme cenc-aes-ctr -encryption_key {'1' * 32} -encryption_kid {'2' * 32}"


async def read(path, sink=None, **options):
    sink = sink or RecordingSink()
    await read_file(Source(url=str(path), **options), sink)
    return sink


def ffprobe_packets(path):
    command = [
        needs.program("ffprobe"),
        "-v",
        "error",
        "-select_streams",
        "V:0",
        "-show_packets",
        "-of",
        "json",
    ]
    return json.loads(subprocess.check_output([*command, path]))["packets"]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.flv", "a.nut", "a.ts", "a.m2ts"])
async def test_frames_and_times_are_ffprobes(clip, ffmpeg, name):
    path = ffmpeg(f"{TONE} -i {clip} -map 0 -map 1 -c:v copy -c:a aac {name}")
    shares = []
    sink = await read(path, on_progress=shares.append)
    expected = ffprobe_packets(path)
    assert [info.codec for info in sink.of(StreamInfo)] == ["h264"]
    assert sink.renditions["main"].pace == "stored"
    assert [frame.pts for frame in sink.frames] == pytest.approx(
        [float(packet["pts_time"]) for packet in expected], abs=1e-5
    )
    assert [len(frame.data) for frame in sink.frames] == pytest.approx(
        [int(packet["size"]) for packet in expected], abs=1
    )
    assert shares == sorted(shares) and shares[-1] == 1


async def test_a_raw_stream_has_no_times(clip, ffmpeg):
    sink = await read(ffmpeg(f"-i {clip} -c copy -f h264 no-suffix"))
    assert [(frame.pts, frame.dts) for frame in sink.frames] == [(None, None)] * 50
    assert sink.of(StreamInfo)[0].fps is None


async def test_pre_roll_of_an_edit_list_is_hidden(clip, ffmpeg):
    sink = await read(ffmpeg(f"-ss 0.6 -i {clip} -c copy cut.mp4"))  # frame 15; the keyframe is frame 10
    assert (len(sink.frames), sum(frame.hidden for frame in sink.frames)) == (40, 5)


async def test_a_lost_ts_packet_is_counted(clip, ffmpeg):
    path = ffmpeg(f"-i {clip} -c copy a.ts")
    data = path.read_bytes()
    path.write_bytes(data[: 188 * 6] + data[188 * 7 :])
    assert sum(frame.packets_lost for frame in (await read(path)).frames) == 1


async def test_the_largest_video_is_taken(clip, ffmpeg):
    path = ffmpeg(f"-i {clip} -map 0 -map 0 -c:v:0 mpeg4 -s:v:0 64x64 -c:v:1 copy two.mkv")
    assert [(info.codec, info.width) for info in (await read(path)).of(StreamInfo)] == [("h264", 160)]


async def test_encrypted_samples_are_opaque_and_summed_by_the_second(clip, ffmpeg):
    sink = await read(ffmpeg(f"-i {clip} -c copy {ENCRYPT} drm.mp4"))
    assert not sink.frames
    assert [item.duration_s for item in sink.of(OpaqueMedia)] == pytest.approx([1, 1])


@pytest.mark.parametrize("name", ["concat:a|b.mp4", "100%d.mp4", "-é 日本.mp4", "wrong.txt", "wrong.png"])
async def test_a_name_is_only_a_name(clip, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(clip.read_bytes())
    assert len((await read(name)).frames) == 50


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("a.mp4", None, "does not exist"),
        ("a.mp4", b"", "is empty"),
        ("a.mp4", b"<html><body>Not found</body></html>" * 20, "not video"),
        ("a.txt", b"Some notes.\n" * 500, "not video"),
        ("a.bin", bytes(4000), "not video"),
        ("a.ts", random.Random(1).randbytes(50000), "not video"),
        ("a.h264", b"Some notes.\n" * 500, "not video"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_what_is_no_video_is_named(tmp_path, name, content, reason):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(SourceError, match=reason):
        await read(tmp_path / name)


async def test_folders_and_pipes_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, reason in ((tmp_path, "folder"), (tmp_path / "pipe", "pipe")):
        with pytest.raises(SourceError, match=reason):
            await read(path)


async def test_sound_and_stills_are_not_video(ffmpeg):
    cover = ffmpeg("-f lavfi -i testsrc2 -frames:v 1 cover.png")
    with pytest.raises(SourceError, match="not video"):
        await read(cover)
    for arguments in (
        "a.wav",
        "a.ts",
        f"-i {cover} -map 0 -map 1 -c:v copy -disposition:v attached_pic a.m4a",
    ):
        with pytest.raises(SourceError, match="audio"):
            await read(ffmpeg(f"{TONE} {arguments}"))


@pytest.mark.parametrize(
    "output", ["-movflags faststart a.mp4", "-movflags frag_keyframe a.mp4", "a.mkv", "a.flv"]
)
async def test_a_cut_file_gives_its_frames_and_then_the_cause(clip, ffmpeg, output):
    path = ffmpeg(f"-i {clip} -c copy {output}")
    keyframe = ffprobe_packets(path)[30]
    path.write_bytes(path.read_bytes()[: int(keyframe["pos"]) + int(keyframe["size"]) // 2])
    sink = RecordingSink()
    with pytest.raises(SourceError, match=r"cut short: it breaks off after 3[01] frames"):
        await read(path, sink)
    assert sum(not frame.incomplete for frame in sink.frames) == 30


async def test_an_mp4_without_its_index_is_named(clip, tmp_path):
    (tmp_path / "a.mp4").write_bytes(clip.read_bytes()[:5000])
    with pytest.raises(SourceError, match="cut short or unfinished"):
        await read(tmp_path / "a.mp4")


async def test_a_trailer_and_an_open_ended_recording_are_not_cut_short(clip, ffmpeg, tmp_path):
    (tmp_path / "a.mp4").write_bytes(clip.read_bytes() + b"signed by the camera")
    for path in (tmp_path / "a.mp4", ffmpeg(f"-i {clip} -c copy -live 1 a.mkv")):
        assert len((await read(path)).frames) == 50


async def test_a_file_cannot_point_at_another_file_or_a_url(clip, ffmpeg, tmp_path):
    ffmpeg(f"-i {clip} -c copy other.ts")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{}\n#EXT-X-ENDLIST\n"
        for name, text in (
            ("a.avi", "ffconcat version 1.0\nfile other.ts\n"),
            ("a.m3u8", playlist.format("other.ts")),
            ("b.m3u8", playlist.format(url)),
        ):
            (tmp_path / name).write_text(text)
            with pytest.raises(SourceError, match="not video"):
                await read(tmp_path / name)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


async def test_a_slow_sink_holds_the_reader_and_cancelling_closes_the_file(tmp_path):
    path = media.clip(tmp_path / "long.mp4", 12, width=64, height=48)

    class StuckSink(RecordingSink):
        async def send(self, rendition, items):
            await super().send(rendition, items)
            await asyncio.Event().wait()

    def is_open():
        return str(path) in [file.path for file in psutil.Process().open_files()]

    sink = StuckSink()
    task = asyncio.create_task(read(path, sink))
    await eventually(lambda: sink.frames)
    assert is_open() and len(sink.frames) < 300
    task.cancel()
    await eventually(lambda: not is_open())


async def test_damaged_files_raise_only_source_errors(clip, ffmpeg, tmp_path):
    chance = random.Random(1)
    failures = 0
    for name in ("a.mp4", "a.mkv", "a.flv", "a.avi"):
        original = ffmpeg(f"-i {clip} -c copy -movflags faststart {name}").read_bytes()
        for _ in range(40):
            data = bytearray(original)
            for _ in range(20):
                data[chance.randrange(1500)] = chance.choice([0, 255, chance.randrange(256)])
            (tmp_path / name).write_bytes(data)
            try:
                await read(tmp_path / name)
            except SourceError:
                failures += 1
    assert 0 < failures < 160


def test_fragments_give_the_frames_of_the_whole(clip, ffmpeg, libav_frames, tmp_path):
    ffmpeg(f"{TONE} -i {clip} -c:v copy -hls_segment_type fmp4 -hls_time 0.8 a.m3u8")
    init = (tmp_path / "init.mp4").read_bytes()
    segments = [path.read_bytes() for path in sorted(tmp_path.glob("*.m4s"))]
    (tmp_path / "whole.mp4").write_bytes(init + b"".join(segments))
    fragments = [read_fragment(init, segment) for segment in segments]
    frames = [frame for fragment in fragments for frame in fragment.items]
    expected = libav_frames(tmp_path / "whole.mp4")
    assert len(fragments) == 3
    assert [frame.data for frame in frames] == [each[0] for each in expected]
    assert [frame.pts for frame in frames] == pytest.approx([each[1] for each in expected])
    assert {(each.info.codec, each.info.width, each.encrypted_bytes) for each in fragments} == {
        ("h264", 160, 0)
    }


def test_an_encrypted_fragment_says_so(clip, ffmpeg, libav_frames):
    fragment = read_fragment(b"", ffmpeg(f"-i {clip} -c copy {ENCRYPT} drm.mp4").read_bytes())
    assert not fragment.items
    assert fragment.encrypted_bytes == sum(len(each[0]) for each in libav_frames(clip))


def test_bad_fragments_are_named(ffmpeg):
    with pytest.raises(SourceError, match="not valid MP4"):
        read_fragment(b"<html>", b"</html>")
    with pytest.raises(SourceError, match="only audio"):
        read_fragment(b"", ffmpeg(f"{TONE} -movflags frag_keyframe+empty_moov a.mp4").read_bytes())
