import csv
import io
import json
import wave

import av
import pytest

from gopwatch import GopwatchError, analyze
from gopwatch.quality.record import RECORD_FIELDS
from support.collector import gopwatch
from support.media import clip
from support.net import free_port
from support.origins import endless_hls


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return clip(tmp_path_factory.mktemp("analyze") / "=sum.mp4", 4, qp=30, bf=0, i_qfactor=1)


def test_json_lines_hold_the_encoders_settings(video):
    result = gopwatch("analyze", video, "--format", "jsonl")
    records = [json.loads(line) for line in result.stdout.splitlines()]
    assert (result.returncode, result.stderr, tuple(records[0])) == (0, "", RECORD_FIELDS)
    assert [(r["offset_s"], r["frames"], r["time"]) for r in records] == [(s, 25, None) for s in range(4)]
    assert all(r["qp"] == pytest.approx(30, abs=0.2) and (r["width"], r["fps"]) == (320, 25) for r in records)


def test_csv_stops_at_the_duration_and_keeps_a_name_text(video):
    rows = list(
        csv.DictReader(io.StringIO(gopwatch("analyze", video, "--format=csv", "--duration=2").stdout))
    )
    assert [(row["channel"], row["frames"], row["packets"]) for row in rows] == [("'=sum", "25", "")] * 2


def test_the_table_ends_in_a_summary(video):
    table = gopwatch("analyze", video).stdout
    assert table.count("320x180") == 5
    assert "4.0 s, 100 frames, 4 GOPs" in table
    assert table.endswith("--display native\n")


def test_no_other_display_is_suggested_for_an_hd_picture_or_a_chosen_display(video, tmp_path):
    full_hd = clip(tmp_path / "hd.mp4", 0.2, width=1920, height=1080, crf=45)
    for arguments in ([full_hd], [video, "--display", "hd"]):
        table = gopwatch("analyze", *arguments).stdout
        assert ("Summary" in table, "--display" in table) == (True, False)


def test_a_starved_encoder_scores_lower_on_every_score(tmp_path):
    rich, starved = (
        next(analyze(clip(tmp_path / f"{crf}.mp4", 1, crf=crf), display="native")) for crf in (20, 44)
    )
    for score in ("mos", "nrb_mos", "ries_mos"):
        assert getattr(starved, score) < getattr(rich, score) - 1


def test_a_long_unreadable_stretch_of_a_file_is_damage(tmp_path):
    whole, holed = clip(tmp_path / "whole.mp4", 10, width=96, height=64, bf=0), tmp_path / "holed.mp4"
    with av.open(str(whole)) as source, av.open(str(holed), "w") as output:
        stream = output.add_stream_from_template(source.streams.video[0])
        for number, packet in enumerate(each for each in source.demux() if each.size):
            if 50 <= number < 225:
                packet.update(bytes(packet.size))
            packet.stream = stream
            output.mux(packet)
    records = list(analyze(holed))
    assert sum(record.frames_damaged for record in records) == 175
    assert records[-1].offset_s + records[-1].duration_s == pytest.approx(10)


def test_a_live_source_has_times_and_stops_at_the_duration():
    with endless_hls() as origin:
        records = list(analyze(f"{origin}/live.m3u8", duration=4))
    assert [record.duration_s for record in records] == [2, 2]
    assert (records[1].time - records[0].time).total_seconds() == pytest.approx(2)


async def test_the_python_api_works_inside_an_event_loop(video):
    assert len(list(analyze(video))) == 4
    with pytest.raises(GopwatchError):
        list(analyze(video.with_name("missing.mp4")))


def test_a_source_that_cannot_be_read_is_one_line(tmp_path):
    (tmp_path / "notes.mp4").write_text("not a video\n" * 100)
    with wave.open(str(tmp_path / "sound.wav"), "w") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(16000))
    causes = {
        tmp_path / "notes.mp4": "not video",
        tmp_path / "sound.wav": "audio",
        f"rtsp://me:hunter2@127.0.0.1:{free_port()}/1": "refused the connection",
    }
    for source, cause in causes.items():
        result = gopwatch("analyze", source)
        assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
        assert cause in result.stderr
        assert "hunter2" not in result.stderr
