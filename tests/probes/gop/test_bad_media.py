import tracemalloc
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gopwatch.probes.frames import CodedFrame, Discontinuity, OpaqueMedia, SegmentEnd, Stall, StreamInfo
from gopwatch.probes.gop import backlog
from gopwatch.probes.gop.meter import GopMeter
from gopwatch.probes.transport import SourceError
from gopwatch.quality.record import NUMERIC_FIELDS
from support.metering import records_in, records_of, shifted

ANNEX_B = StreamInfo(codec="h264")


def looped(frames, times, seconds):
    return [frame for turn in range(times) for frame in shifted(frames, turn * seconds)]


def without_sets(frames):
    """From an MP4, which keeps them apart, as an SDP file does."""
    return [replace(frame, data=b"\0\0\0\1" + frame.data[4:]) for frame in frames]


def test_missing_parameter_sets_are_named(stream):
    frames = looped(without_sets(stream()[1][25:]), 5, 3)
    meter = GopMeter("test")
    assert meter.feed([ANNEX_B, *frames[:150]]) == []
    with pytest.raises(SourceError, match=r"parameter sets are missing.*SDP file"):
        meter.feed(frames[150:])
    with pytest.raises(SourceError, match="parameter sets are missing"):
        records_of([ANNEX_B, *frames[:10]])


def test_a_stream_without_keyframes_is_named(stream):
    setup, frames = stream(bf=0)
    endless = looped(frames[1:25], 70, 0.96)
    with pytest.raises(SourceError, match="no keyframe"):
        GopMeter("test").feed(setup + endless)
    with pytest.raises(SourceError, match="no keyframe"):
        records_of(setup + endless[:5])


def test_data_that_is_not_of_its_codec_is_named():
    with pytest.raises(SourceError, match="cannot be read as vp9"):
        records_of([StreamInfo(codec="vp9"), CodedFrame(b"<html>" * 20, pts=0)])


@pytest.mark.parametrize("encoder", ["libx264", "libx265"])
@pytest.mark.parametrize("turns_to", ["zeros", "another codec"])
def test_a_running_stream_that_turns_unreadable_fails_and_is_not_scored(stream, encoder, turns_to):
    setup, frames = stream(suffix="ts", encoder=encoder)
    _, other = stream(suffix="ts", encoder="libx265" if encoder == "libx264" else "libx264")
    if turns_to == "zeros":
        other = [replace(frame, data=bytes(len(frame.data))) for frame in frames]
    meter = GopMeter("test", depth="headers")
    meter.feed(setup + frames + shifted(other, 4) + shifted(frames, 8))  # 4 s of it are only damage
    with pytest.raises(SourceError, match="cannot be read as h"):
        meter.feed(shifted(looped(other, 2, 4), 12))


def test_units_that_never_hold_a_picture_are_not_waited_out_for_ever():
    delimiters = [CodedFrame(b"\0\0\1\x09\xf0", pts=second) for second in range(70)]
    with pytest.raises(SourceError, match="parameter sets are missing"):
        GopMeter("test").feed([ANNEX_B, *delimiters])


def test_a_stream_with_no_frames_is_not_the_meters_to_refuse():
    assert records_of([ANNEX_B, SegmentEnd()]) == []


def test_a_picture_past_the_limit_is_refused_at_once(stream):
    setup, frames = stream(2, suffix="ivf", encoder="libvpx")
    huge = replace(frames[0], data=frames[0].data[:6] + b"\xff\x3f\xff\x3f" + frames[0].data[10:])
    with pytest.raises(SourceError, match="16383x16383 is over the limit"):
        GopMeter("test").feed([*setup, huge])
    with pytest.raises(SourceError, match="40000x30000 is over the limit"):
        GopMeter("test").feed([StreamInfo(codec="mjpeg", width=40000, height=30000)])
    # In a running stream, one such header is taken for corruption.
    running = [*frames[:25], replace(huge, pts=1.0), *frames[26:]]
    assert [record.frames_damaged for record in records_of(setup + running)] == [25]
    with pytest.raises(SourceError, match="over the limit"):
        records_of([*setup, *running, replace(huge, pts=2.0)])


def test_a_codec_without_a_decoder_still_has_a_bitrate():
    frames = [CodedFrame(bytes(500), pts=index / 25, keyframe=index == 0) for index in range(25)]
    (record,) = records_of([StreamInfo(codec="unheard_of", width=640, height=360), *frames])
    assert (record.kbps, record.height, record.qp, record.flags) == (100, 360, None, ["undecodable"])


@pytest.mark.parametrize("depth", ["full", "sampled", "headers"])
def test_memory_is_bounded_when_frames_are_large_and_no_keyframe_follows(stream, depth, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", 2**20)
    setup, frames = stream(23, gop=1000, fps=10, suffix="ts")
    filler = b"\0\0\1\x0c" + b"\xff" * 50_000 + b"\x80"
    meter = GopMeter("test", depth=depth)
    meter.feed(setup)
    tracemalloc.start()
    try:
        for frame in frames:
            meter.feed([replace(frame, data=frame.data + filler)])
            assert tracemalloc.get_traced_memory()[0] < 2.5 * 2**20
    finally:
        tracemalloc.stop()


MARKS = st.sampled_from(
    [SegmentEnd(), Stall(2, "late"), Discontinuity("gap", ""), OpaqueMedia(1, 9), ANNEX_B]
)
FAULTS = st.one_of(
    st.tuples(st.just("mark"), MARKS),
    st.tuples(st.just("drop"), st.integers(1, 30)),
    st.tuples(st.just("repeat"), st.integers(1, 30)),
    st.tuples(st.just("cut"), st.integers(0, 40)),
    st.tuples(st.just("flip"), st.integers(0, 80)),
    st.tuples(st.just("time"), st.none() | st.floats(-5, 5) | st.floats()),
    st.tuples(st.just("hide"), st.none()),
    st.tuples(st.just("depth"), st.sampled_from(["full", "sampled", "headers"])),
)


def spoil(meter, frames, faults):
    skipped = 0
    for index, frame in enumerate(frames):
        kind, value = faults.get(index, (None, None))
        data = frame.data
        if kind == "mark":
            yield value
        elif kind == "drop":
            skipped = value
        elif kind == "repeat":
            yield from frames[max(index - value, 0) : index]
        elif kind == "cut":
            frame = replace(frame, data=data[:value])
        elif kind == "flip" and value < len(data):
            frame = replace(frame, data=data[:value] + bytes([data[value] ^ 0x5A]) + data[value + 1 :])
        elif kind == "time":
            frame = replace(frame, pts=value, dts=None)
        elif kind == "hide":
            frame = replace(frame, hidden=True)
        elif kind == "depth":
            meter.depth = value
        if skipped:
            skipped -= 1
        else:
            yield frame


@pytest.mark.parametrize("encoder", ["libx264", "libx265", "mpeg2video"])
@settings(max_examples=40)
@given(faults=st.dictionaries(st.integers(0, 74), FAULTS, min_size=3, max_size=12))
def test_spoilt_media_gives_sound_records(stream, encoder, faults):
    setup, frames = stream(3, suffix="ts", encoder=encoder, width=96, height=64)
    meter = GopMeter("test", thumbnails=True)
    outputs = meter.feed(setup)
    with suppress(SourceError):
        outputs += meter.feed(spoil(meter, frames, faults))
        outputs += meter.flush()
    offset = 0
    for record in records_in(outputs):
        assert record.offset_s == pytest.approx(offset, abs=1e-4)
        assert 0 < record.duration_s < 200
        assert all(0 <= (getattr(record, name) or 0) < 1e9 for name in NUMERIC_FIELDS)
        assert (record.frames_damaged or 0) <= (record.frames or 0)
        assert (record.freeze_s or 0) + (record.black_s or 0) <= record.duration_s + 0.002
        offset += record.duration_s - record.stall_s
