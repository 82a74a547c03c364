"""Presentations that others made: ffmpeg's, and those of the reference data."""

import csv

import pytest

from gopwatch.probes.frames import Discontinuity, Notice
from support import media, needs
from support.hls import Origin, encrypted, ffmpeg_hls, files_in, playlist, read
from support.metering import items_of, mean_qp, records_of, total
from support.net import eventually

FMP4 = ("-hls_segment_type", "fmp4")


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return media.clip(tmp_path_factory.mktemp("clip") / "clip.mp4", 4, width=160, height=96)


@pytest.fixture(scope="module")
def as_a_file(clip):
    return features(items_of(clip))


def features(items):
    return [
        (each.frames, each.frames_b, each.qp, each.mv_norm, each.si13, round(each.duration_s, 3))
        for each in records_of(items, depth="full")
    ]


@pytest.mark.parametrize("options", [(), FMP4], ids=["ts", "fmp4"])
async def test_live_from_ffmpeg_gives_the_features_of_the_file(tmp_path, clip, as_a_file, options):
    with ffmpeg_hls(clip, tmp_path, "-hls_list_size", "5", *options):
        await eventually((tmp_path / "live.m3u8").exists)
        async with Origin({"*": files_in(tmp_path)}) as origin:
            sink = await read(origin.url())
    assert features(sink.items["main"]) == as_a_file
    assert not sink.of(Discontinuity | Notice)


@pytest.mark.parametrize(
    "options",
    [
        ("-hls_flags", "single_file"),
        ("-hls_flags", "single_file", *FMP4),
        ("-hls_key_info_file", "key.info"),
        ("-hls_time", "0.3", "-hls_flags", "split_by_time"),
    ],
    ids=" ".join,
)
async def test_recordings_from_ffmpeg(tmp_path, monkeypatch, clip, as_a_file, options):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "key").write_bytes(bytes(range(16)))
    (tmp_path / "key.info").write_text("key\nkey\n")
    with ffmpeg_hls(clip, tmp_path, "-hls_list_size", "0", *options, real_time=False) as ffmpeg:
        assert ffmpeg.wait() == 0
    async with Origin({"*": files_in(tmp_path)}) as origin:
        items = (await read(origin.url())).items["main"]
    assert sum(frames for frames, *_ in features(items)) == 100
    if "split_by_time" not in options:
        assert features(items) == as_a_file


async def test_an_encrypted_init_section_and_a_change_of_container(tmp_path, clip):
    for options in ((), FMP4):
        with ffmpeg_hls(clip, tmp_path, *options, real_time=False) as ffmpeg:
            assert ffmpeg.wait() == 0
    key = bytes(range(16))
    (tmp_path / "key").write_bytes(key)
    for name in ("init.mp4", "live1.m4s"):
        (tmp_path / name).write_bytes(encrypted((tmp_path / name).read_bytes(), key, 5))
    entries = ["live0.ts", "#EXT-X-DISCONTINUITY", '#EXT-X-KEY:METHOD=AES-128,URI="key",IV=0x05']
    entries += ['#EXT-X-MAP:URI="init.mp4"', "live1.m4s"]
    (tmp_path / "mixed.m3u8").write_text(playlist(entries, duration=1, ended=True))
    records = records_of((await read(tmp_path / "mixed.m3u8")).items["main"], depth="full")
    assert [(record.frames, record.qp_source) for record in records] == [(25, "macroblock")] * 2


@pytest.mark.parametrize("folder", ["aes128", "ts_", "fmp4_"])
@pytest.mark.long
async def test_reference_presentations(folder):
    streams = needs.data("streams")
    with (streams / "expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["file"].startswith(f"hls/{folder}")]
    assert rows
    for row in rows:
        async with Origin({"*": files_in(streams)}) as origin:
            (items,) = (await read(origin.url(f"/{row['file']}"))).items.values()
        records = records_of(items, depth="full" if row["mean_qp"] else "headers")
        assert (records[0].codec, records[0].width, records[0].height) == (
            row["codec"],
            int(row["width"]),
            int(row["height"]),
        )
        counts = [
            total(records, name) for name in ("frames", "keyframes", "frames_i", "frames_p", "frames_b")
        ]
        assert counts == [
            int(row[name]) for name in ("frames", "keyframes", "i_frames", "p_frames", "b_frames")
        ]
        # The reference adds up EXTINF, which packagers round; the records add up frames.
        assert total(records, "duration_s") == pytest.approx(float(row["duration_s"]), abs=0.04)
        assert total(records, "packets_lost") == total(records, "frames_lost") == 0, row["file"]
        if row["mean_qp"]:
            assert mean_qp(records) == pytest.approx(float(row["mean_qp"]), abs=0.1), row["file"]
