import math
from dataclasses import replace

import pytest

from gopwatch.probes.frames import (
    CodedFrame,
    Discontinuity,
    Notice,
    OpaqueMedia,
    Outage,
    SegmentEnd,
    Stall,
    StreamInfo,
)
from gopwatch.probes.gop.meter import GopMeter
from support.metering import measure, notices_in, records_in, records_of, shifted, total


def shape(records):
    return [(record.offset_s, record.duration_s, record.frames, record.keyframes) for record in records]


def segmented(frames, length):
    pieces = [frames[start : start + length] for start in range(0, len(frames), length)]
    return [[*piece, SegmentEnd()] for piece in pieces]


def test_a_gop_runs_from_keyframe_to_keyframe(stream):
    setup, frames = stream()
    records = records_of(setup + frames)
    assert shape(records) == [(second, 1, 25, 1) for second in range(4)]
    for record in records:
        assert (record.codec, record.width, record.height, record.fps) == ("h264", 192, 112, 25)
        assert record.frames_i + record.frames_p + record.frames_b == 25
        assert record.kbps == pytest.approx(
            (record.bytes_i + record.bytes_p + record.bytes_b) / 125, abs=0.01
        )
        assert (record.time, record.packets, record.packets_lost, record.jitter_ms) == (None,) * 4
        assert (record.depth, record.flags) == ("full", [])
    assert total(records, "kbps") == pytest.approx(sum(len(frame.data) for frame in frames) / 125, abs=0.05)


def test_filler_is_no_part_of_the_bitrate(stream):
    setup, frames = stream(suffix="ts")
    filler = b"\0\0\1\x0c" + b"\xff" * 5000 + b"\x80"
    padded = [replace(frame, data=frame.data + filler) for frame in frames]
    assert records_of(setup + padded) == records_of(setup + frames)


def test_short_gops_are_merged(stream):
    setup, frames = stream(2, gop=1)
    assert [(record.frames, record.keyframes) for record in records_of(setup + frames)] == [
        (13, 13),
        (13, 13),
        (13, 13),
        (11, 11),
    ]


def test_a_long_gop_is_cut_into_pieces(stream):
    setup, frames = stream(23, gop=1000, fps=10)
    records = records_of(setup + frames)
    assert [record.keyframes for record in records] == [1, 0, 0]
    assert all(9.5 < record.duration_s <= 10 for record in records[:2])
    assert (total(records, "frames"), total(records, "frames_lost")) == (230, 0)
    assert {(record.fps, record.qp_source) for record in records} == {(10, "macroblock")}


def test_d2_the_lead_in_is_dropped(stream):
    setup, frames = stream(bf=0)
    lead_in = [replace(frame, packets=1, packets_lost=1) for frame in frames[5:25]]
    outputs = measure(setup + lead_in + frames[25:])
    records = records_in(outputs)
    assert shape(records) == [(second, 1, 25, 1) for second in range(3)]
    assert total(records, "frames_lost") == total(records, "frames_damaged") == 0
    assert records[0].packets_lost is None
    assert not notices_in(outputs)


@pytest.mark.parametrize("depth", ["full", "sampled", "headers"])
def test_d3_recovery_points_stand_in_for_keyframes(stream, depth):
    setup, frames = stream(8, bf=0, **{"intra-refresh": 1})
    whole = records_of(setup + frames)
    records = records_of(setup + frames[10:], depth=depth)
    assert shape(records) == [(second, 1, 25, 0) for second in range(7)]
    assert total(records, "frames_damaged") == 0
    # The picture is measured only once the refresh has swept it.
    assert records[1].si13 == pytest.approx(whole[2].si13, rel=0.05)
    assert all(record.si13 for record in records[1:])


def test_i_frames_that_are_never_marked_serve_in_the_end(stream):
    setup, frames = stream(14, suffix="h264", fps=10, gop=10, **{"x264-params": "open-gop=1"})
    recovery_point = b"\0\0\1\x06\x06\x01"
    assert sum(recovery_point in frame.data for frame in frames) >= 13
    unmarked = [
        replace(frame, data=frame.data.replace(recovery_point, b"\0\0\1\x06\x16\x01")) for frame in frames
    ]
    records = records_of(setup + unmarked[1:])
    assert total(records, "keyframes") == 0
    assert total(records, "frames") in range(28, 44)
    assert records[0].qp_source == "macroblock"


@pytest.mark.parametrize("depth", ["full", "sampled", "headers"])
def test_d4_a_new_size_starts_a_new_record(stream, depth):
    setup, large = stream(2, suffix="ts", width=320, height=180)
    _, small = stream(2, suffix="ts", width=160, height=90)
    outputs = measure(setup + large[:30] + shifted(small, 1.2), depth=depth)
    records = records_in(outputs)
    assert [(record.width, record.height) for record in records] == [(320, 180)] * 2 + [(160, 90)] * 2
    assert notices_in(outputs) == [Notice("size_change", "from 320x180 to 160x90")]
    assert records[2].si13 == records_of(setup + small, depth=depth)[0].si13
    assert "carried" not in records[2].flags


def test_a_change_of_codec_is_followed(stream):
    first, second = stream(2), stream(2, encoder="libx265")
    records = records_of([*first[0], *first[1], *second[0], *shifted(second[1], 2)])
    assert [record.codec for record in records] == ["h264", "h264", "hevc", "hevc"]
    assert [record.offset_s for record in records] == [0, 1, 2, 3]


@pytest.mark.parametrize("sets", [b"", b"\x01\x02garbage", b"\0\0\0\1\x67\xff\xff\0\0\0\1\x68"])
def test_r5_parameter_sets_in_band_win(stream, sets):
    setup, frames = stream(suffix="ts")
    records = records_of([StreamInfo(codec="h264", extradata=sets), *frames[10:]])
    assert [record.qp for record in records] == [record.qp for record in records_of(setup + frames)[1:]]


def test_a_raw_stream_with_no_timing_takes_the_assumed_rate(stream):
    _, frames = stream(2, suffix="ivf", encoder="libvpx")
    raw = [StreamInfo(codec="vp8"), *(CodedFrame(frame.data) for frame in frames)]
    assert {(record.fps, *record.flags) for record in records_of(raw)} == {(25, "assumed_fps")}
    assert total(records_of(raw, assumed_fps=10), "duration_s") == 5


def test_a_raw_stream_keeps_the_rate_that_it_declares(stream):
    setup, frames = stream(2, suffix="h264", fps=10, gop=10)
    assert [(record.fps, record.flags) for record in records_of(setup + frames)] == [(10, [])] * 2


def test_hidden_frames_are_decoded_but_not_counted(stream):
    setup, frames = stream(bf=0)
    records = records_of(setup + [replace(frame, hidden=True) for frame in frames[:10]] + frames[10:])
    assert shape(records)[:2] == [(0, 0.6, 15, 0), (0.6, 1, 25, 1)]
    assert (records[0].qp_source, records[0].frames_damaged) == ("macroblock", 0)
    assert records[0].kbps == pytest.approx(
        sum(len(frame.data) for frame in frames[10:25]) * 8 / 600, abs=0.01
    )


def test_counters_are_summed_and_the_position_is_that_of_the_last_frame(stream):
    setup, frames = stream(2)
    counted = [
        replace(
            frame,
            packets=3,
            packets_lost=0,
            jitter_ms=index // 25 + 1,
            position=f"p{index}",
            unusable_bytes=5,
        )
        for index, frame in enumerate(frames)
    ]
    first, second = records_of([*setup, *counted, CodedFrame(b"", packets=1, packets_lost=2)])
    assert (first.packets, first.packets_lost, first.jitter_ms, first.position) == (75, 0, 1, "p24")
    assert (second.packets, second.packets_lost, second.jitter_ms, second.position) == (76, 2, 2, "p49")
    assert first.packets_dropped is None
    assert first.kbps == pytest.approx(records_of(setup + frames)[0].kbps + 1)


CODINGS = {
    "b_frames": {},
    "open_gop": {"x264-params": "open-gop=1"},
    "hevc_open_gop": {"encoder": "libx265", "x265-params": "log-level=none:scenecut=0"},
    "mpeg2": {"encoder": "mpeg2video", "bf": 2, "sc_threshold": 10**9},
}


@pytest.mark.parametrize("depth", ["full", "sampled"])
@pytest.mark.parametrize("coding", CODINGS)
def test_a_clip_gives_the_same_records_however_it_comes(stream, coding, depth):
    setup, frames = stream(3.8, suffix="ts", **CODINGS[coding])
    as_file = records_of(setup + frames, depth=depth)

    live = GopMeter("test", depth=depth)
    one_by_one = [output for item in setup + shifted(frames, 4711.5) for output in live.feed([item])]
    assert records_in(one_by_one + live.flush()) == as_file

    segments, start = GopMeter("test", depth=depth), 0
    segments.feed(setup)
    for record in as_file:
        end = start + record.frames
        assert records_in(segments.feed([*frames[start:end], SegmentEnd()])) == [record]
        start = end
    assert start == len(frames)


def test_segments_that_ignore_keyframes_stop_cutting_gops(stream):
    setup, frames = stream(bf=0)
    records = records_of(setup + [item for segment in segmented(frames, 35) for item in segment])
    assert [record.frames for record in records] == [25, 25, 25, 25]
    records = records_of(setup + [item for segment in segmented(frames, 20) for item in segment])
    assert [record.frames for record in records] == [20, 30, 25, 25]


def test_one_segment_without_its_keyframe_does_not_delay_records_for_ever(stream):
    setup, frames = stream(bf=0)
    meter = GopMeter("test", depth="headers")
    meter.feed([*setup, *frames[:25], SegmentEnd(), *frames[26:50], SegmentEnd()])
    for second in range(2, 14):
        meter.feed(shifted(frames[:25], second))
        closed = records_in(meter.feed([SegmentEnd()]))
    assert [record.offset_s for record in closed] == [13]


def test_a_codec_with_no_parser_does_not_inherit_the_size_before_it(stream):
    first, second = stream(2), stream(1, suffix="avi", encoder="mjpeg", pix_fmt="yuvj420p", width=96)
    records = records_of([*first[0], *first[1], *second[0], *shifted(second[1], 2)])
    assert [record.width for record in records] == [192, 192, 96, 96]


def test_a_stall_closes_the_gop_and_is_a_record_of_its_own(stream):
    setup, frames = stream(2, bf=0)
    records = records_of([*setup, *frames[:35], Stall(2.0, "late"), Stall(0.5, "late"), *frames[35:]])
    assert shape(records) == [
        (0, 1, 25, 1),
        (1, 0.4, 10, 1),
        (1.4, 2, 0, 0),
        (1.4, 0.5, 0, 0),
        (1.4, 0.6, 15, 0),
    ]
    assert [record.stall_s for record in records] == [0, 0, 2, 0.5, 0]
    assert (records[2].qp, records[2].kbps, records[2].height) == (None, None, 112)
    assert (records[4].qp_source, total(records, "frames_damaged")) == ("macroblock", 0)


def test_media_that_cannot_be_read_gives_its_bitrate_and_declared_size():
    info = StreamInfo(codec=None, width=1280, height=720, fps=50)
    first, second = records_of([info, OpaqueMedia(4, 1_000_000, "s1"), OpaqueMedia(2, 250_000, "s2")])
    assert (first.kbps, first.height, first.fps, first.position) == (2000, 720, 50, "s1")
    assert (second.kbps, second.offset_s, second.flags) == (1000, 4, ["encrypted"])
    assert (first.frames, first.qp, first.freeze_s) == (None, None, None)


@pytest.mark.parametrize("fps", [math.nan, math.inf, -25, 90000])
def test_a_declared_rate_that_cannot_be_is_null(fps):
    (record,) = records_of([StreamInfo(codec=None, fps=fps), OpaqueMedia(4, 1000)])
    assert record.fps is None


def test_marks_come_out_as_notices_in_their_place(stream):
    setup, frames = stream(2)
    marks = [Discontinuity("restart", "the encoder restarted"), Outage("gone"), Notice("odd", "a BOM")]
    outputs = measure(setup + frames + marks + frames)
    assert outputs[2:4] == [Notice("restart", "the encoder restarted"), Notice("odd", "a BOM")]
    assert shape(records_in(outputs)) == [(second, 1, 25, 1) for second in range(4)]
    assert len(outputs) == 6
