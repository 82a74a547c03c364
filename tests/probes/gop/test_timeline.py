from dataclasses import replace

import pytest

from gopwatch.probes.frames import Stall
from support.metering import measure, notices_in, records_in, records_of, shifted, total


def assert_rebased_once(outputs, detail):
    records = records_in(outputs)
    assert [notice.kind for notice in notices_in(outputs)] == ["timestamp_jump"]
    assert detail in notices_in(outputs)[0].detail
    assert [record.frames for record in records] == [25] * 4
    assert [record.duration_s for record in records] == pytest.approx([1] * 4, abs=0.001)
    assert total(records, "frames_lost") == total(records, "freeze_s") == 0


def test_h6_an_untagged_jump_between_segments_is_rebased(stream):
    setup, frames = stream()
    outputs = measure(setup + frames[:50] + shifted(frames[50:], 600))
    assert_rebased_once(outputs, "forward by 600.0 s")
    assert records_in(outputs) == records_of(setup + frames)


@pytest.mark.parametrize("seconds", [-3, 3, -95443.7])
@pytest.mark.parametrize("at", [37, 38, 39, 40, 50])
def test_r6_a_step_of_the_clock_is_recorded_once(stream, seconds, at):
    setup, frames = stream()
    way = "back" if seconds < 0 else "forward"
    in_decode_order = frames[:at] + shifted(frames[at:], seconds)
    assert_rebased_once(measure(setup + in_decode_order, depth="headers"), way)
    # A camera stamps pictures before it reorders them, so old and new times alternate for a while.
    at_capture = [shifted([frame], seconds * (frame.pts > at / 25 - 0.01))[0] for frame in frames]
    assert_rebased_once(measure(setup + at_capture, depth="headers"), way)


def test_timestamps_in_milliseconds_give_the_true_rate(stream):
    setup, frames = stream(gop=30, fps=30)
    rounded = [replace(frame, pts=round(frame.pts * 1.001, 3)) for frame in frames]
    assert [record.fps for record in records_of(setup + rounded)] == pytest.approx([29.97] * 4, abs=0.03)


@pytest.mark.parametrize("stamp", [0.0, float("nan"), float("inf")])
def test_a_clock_that_stands_still_is_replaced_by_the_frame_rate(stream, stamp):
    setup, frames = stream()
    records = records_of(setup + [replace(frame, pts=stamp, dts=None) for frame in frames])
    assert [(record.duration_s, record.frames) for record in records] == [(1, 25)] * 4


def test_frames_without_a_time_among_timed_ones(stream):
    setup, frames = stream()
    sparse = [
        replace(frame, pts=None, dts=None) if index % 5 else frame for index, frame in enumerate(frames)
    ]
    outputs = measure(setup + sparse, depth="headers")
    assert total(records_in(outputs), "duration_s") == pytest.approx(4, abs=0.2)
    assert (total(records_in(outputs), "frames_lost"), notices_in(outputs)) == (0, [])


def test_a_variable_rate_may_pause_for_seconds(stream):
    setup, frames = stream(bf=0)
    times = [0.04 * index + 0.3 * (index // 6) + 4 * (index >= 60) for index in range(100)]
    outputs = measure(setup + [replace(frame, pts=time) for frame, time in zip(frames, times, strict=True)])
    assert total(records_in(outputs), "duration_s") == pytest.approx(times[-1] + 0.04)
    assert (total(records_in(outputs), "frames_lost"), notices_in(outputs)) == (0, [])


def test_a_time_lapse_is_no_run_of_jumps(stream):
    setup, frames = stream(1, bf=0)
    outputs = measure(setup + [replace(frame, pts=15.0 * index) for index, frame in enumerate(frames)])
    assert len(notices_in(outputs)) <= 1
    assert [record.duration_s for record in records_in(outputs)[-10:]] == [15] * 10


def test_time_is_either_stall_or_lost_frames(stream):
    setup, frames = stream(8, bf=0, gop=200)
    resumed = [replace(frames[125], packets_lost=80), *frames[126:]]  # 3 s are missing
    records = records_of([*setup, *frames[:50], Stall(2.0, "silent"), *resumed])
    assert (total(records, "stall_s"), total(records, "frames_lost")) == (2, 25)
    assert total(records, "duration_s") == pytest.approx(8)
    records = records_of([*setup, *frames[:50], Stall(3.0, "silent"), *resumed])
    assert (total(records, "stall_s"), total(records, "frames_lost")) == (3, 0)
    assert total(records, "frames_damaged") == 75


def test_a_sender_that_paused_lost_nothing(stream):
    setup, frames = stream()
    outputs = measure([*setup, *frames[:50], Stall(2.0, "silent"), *shifted(frames[50:], 2.7)])
    assert [record.fps for record in records_in(outputs)] == [25, 25, None, 25, 25]
    assert (total(records_in(outputs), "frames_lost"), notices_in(outputs)) == (0, [])


def test_a_steady_stream_that_slows_to_a_crawl_has_a_low_rate_and_not_a_jump_at_each_frame(stream):
    setup, frames = stream(bf=0)
    crawl = [replace(frame, pts=2 + 1.5 * index, dts=None) for index, frame in enumerate(frames[50:])]
    outputs = measure(setup + frames[:50] + crawl)
    assert len(notices_in(outputs)) == 1
    assert records_in(outputs)[-1].fps == pytest.approx(1 / 1.5, rel=0.2)
