from datetime import UTC, datetime
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gopwatch.probes.clock import RecordClock
from gopwatch.quality.record import GopRecord

T0 = 1_800_000_000.0


def starts(arrivals, backlog_s=0.0, clock=None, duration=2.0):
    """When records of `duration` begin, in seconds after T0, if they arrive at these times."""
    clock = clock or RecordClock()
    found = []
    for index, arrived in enumerate(arrivals):
        record = GopRecord(channel="a", offset_s=index * duration, duration_s=duration)
        clock.stamp(record, T0 + arrived, backlog_s, backlog_s)
        found.append(record.time.timestamp() - T0)
    return found


def test_jitter_does_not_move_media_time():
    assert starts([2, 4.3, 5.9, 8.4]) == pytest.approx([0, 2, 4, 6])


def test_a_burst_of_segments_lies_in_the_past():
    assert starts([0, 0.1, 0.2, 1.5, 3.5], backlog_s=6) == pytest.approx([-6, -4, -2, 0, 2])


def stamped(clock, index, arrived, backlog_s):
    record = GopRecord(channel="a", offset_s=2 * index, duration_s=2)
    return clock.stamp(record, T0 + arrived, backlog_s, 18) - T0


def test_segments_of_several_gops_keep_their_pace_when_joined_at_the_live_edge():
    clock = RecordClock()
    found = [stamped(clock, index, 6 * (index // 3), 6) for index in range(12)]
    assert found == pytest.approx(range(-6, 18, 2))


def test_a_new_connection_does_not_overlap_the_last_record():
    clock = RecordClock()
    assert stamped(clock, 0, 6, 6) == 0
    clock.reset()
    assert stamped(clock, 0, 7, 6) == 2


def test_a_slow_camera_clock_is_pulled_along():
    arrivals = [2 + 2.002 * index for index in range(5000)]
    assert all(abs(a - 2 - s) <= 2.01 for a, s in zip(arrivals, starts(arrivals), strict=True))


def test_a_step_forward_is_followed():
    assert starts([2, 4, 3606, 3608]) == pytest.approx([0, 2, 3604, 3606])


def test_after_a_step_back_time_crawls_until_the_clock_has_caught_up():
    found = starts([2, 4, *range(-54, 20, 2)])
    assert found[-1] == pytest.approx(16, abs=2)


def test_time_goes_on_behind_the_last_stored_record():
    assert starts([0], backlog_s=6, clock=RecordClock(datetime.fromtimestamp(T0 - 3, UTC)))[0] > -3


def test_a_long_step_back_is_followed_at_once():
    assert starts([2, 4, -3594, -3592]) == pytest.approx([0, 2, -3596, -3594])


def test_a_record_that_was_stored_under_a_wrong_clock_holds_nothing_up():
    next_year = datetime.fromtimestamp(T0 + 365 * 86400, UTC)
    assert starts([2, 4], clock=RecordClock(next_year)) == pytest.approx([0, 2])


@given(st.lists(st.floats(-250, 250), min_size=2), st.sampled_from([0, 6, 30]), st.floats(0.01, 10))
def test_time_rises_through_any_small_steps(arrivals, backlog_s, duration):
    assert all(a < b for a, b in pairwise(starts(arrivals, backlog_s, duration=duration)))
